import type { Batching } from './cursor.ts';
import type { RowSource } from './rows.ts';

/**
 * Rows that a job cannot take at will: those of a stream, or those that the workers hold. A step may
 * then have fewer real rows than its batch. The rest repeat those with a weight of zero.
 */
export interface Feed {
  readonly batching: Batching;
  /** What the cursor's rows are taken from, unless the workers have them. */
  readonly rows?: RowSource;
  readonly streamed?: StreamedSteps & {
    /** `wake` is called when there is news. It must be given before the job asks for rows. */
    open(wake: () => void): void;
    /** The job will never go back before this step. */
    release(step: number): void;
    close(): void;
  };
  /** Tells the workers how to make their own rows. */
  readonly shardPlan?: Uint8Array;
}

/** The steps of a stream, as their rows come in. */
export interface StreamedSteps {
  /** How many there are rows for. */
  readonly steps: number;
  readonly ended: boolean;
  /** Why it ended, if something went wrong. */
  readonly failure?: Error;
  /** Rows are kept until a snapshot covers them, so one is needed now and then. */
  wantsSnapshot(step: number): boolean;
}
