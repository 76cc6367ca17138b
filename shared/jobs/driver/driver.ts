import { JobError } from '../../base/errors.ts';
import type { MicroBatch } from '../../data/rows/cursor.ts';
import type { JobResult, JobEffect } from '../../mesh/coordinator/effects.ts';
import type { JobInput, JobMachine } from '../../mesh/coordinator/job-machine.ts';
import type { MeshPort } from '../../mesh/protocol/mesh-port.ts';
import { NO_BYTES, type ToWorker } from '../../mesh/protocol/messages.ts';
import type { JobSpec } from '../../mesh/protocol/spec.ts';
import type { About, Update } from '../../mesh/protocol/updates.ts';
import type { EncodedRows } from './row-sender.ts';

const TICK_MILLISECONDS = 250;

/** The effects that concern the job's owner and not its workers. */
export type DriverEvent = Extract<
  JobEffect,
  { type: 'outputs' | 'validated' | 'timing' | 'snapshot' | 'checkpoint' | 'publish' }
>;

export interface DriverOptions {
  readonly mesh: MeshPort;
  readonly title: string;
  readonly about: About;
  readonly machine: JobMachine;
  readonly spec: JobSpec;
  /** What these give is sent to that worker, in order. */
  readonly encodeMicroBatches: (microBatches: readonly MicroBatch[], workerId: number) => EncodedRows;
  readonly encodePartition: (partition: number, workerId: number) => EncodedRows;
  /** Hears each input before the machine does. */
  readonly onInput?: (input: JobInput) => void;
  /** Gives what the finding means for those who watch. */
  readonly interpret: (event: DriverEvent) => readonly Update[];
  readonly onUpdate: (update: Update) => void;
  /** Asks for a stop at the next step boundary. */
  readonly signal?: AbortSignal;
}

export interface RunningJob {
  readonly ended: Promise<JobResult>;
  /** Has the machine look again, after something that it reads has changed. */
  wake(): void;
}

/** Runs a job's machine on a mesh: it feeds it events and the time, and carries out its effects. */
export function drive(job: DriverOptions): RunningJob {
  const { machine, spec, signal } = job;
  let wake = (): void => undefined;
  const ended = new Promise<JobResult>((resolve, reject) => {
    const outgoing = new Map<number, ToWorker[]>();
    const queue = (id: number, messages: readonly ToWorker[]): void =>
      void outgoing.set(id, [...(outgoing.get(id) ?? []), ...messages]);
    const flush = (): void => {
      for (const [id, messages] of outgoing) command({ type: 'send', id, messages });
      outgoing.clear();
    };
    let settled = false;
    const settle = (outcome: JobResult | Error): void => {
      settled = true;
      clearInterval(timer);
      signal?.removeEventListener('abort', stop);
      command({
        type: 'release',
        outcome: outcome instanceof Error ? 'failed' : outcome.stopped ? 'stopped' : 'done',
        // Other errors may quote a cell, and those who only watch get no rows.
        error: outcome instanceof JobError ? outcome.message.slice(0, 2000) : undefined,
      });
      if (outcome instanceof Error) reject(outcome);
      else resolve(outcome);
    };

    /** Workers wait for commits and plans, so those leave before rows are encoded or anything is printed. */
    const carryOut = (effects: readonly JobEffect[]): void => {
      const events: DriverEvent[] = [];
      let outcome: JobResult | Error | undefined;
      for (const effect of effects) {
        if (['rows', 'partition', 'link', 'expel'].includes(effect.type)) flush();
        if (effect.type === 'send') queue(effect.id, effect.messages);
        else if (effect.type === 'offer') queue(effect.id, [{ type: 'job', spec }]);
        else if (effect.type === 'rows') {
          const { id, pieces, ...fields } = effect;
          const rows = pieces.length > 0 ? job.encodeMicroBatches(pieces, id) : { arrow: NO_BYTES };
          queue(id, [{ ...fields, pieces: [...pieces], ...rows }]);
        } else if (effect.type === 'partition') {
          const { ticket, partition } = effect;
          queue(effect.id, [
            { type: 'predict', ticket, partition, ...job.encodePartition(partition, effect.id) },
          ]);
        } else if (effect.type === 'link' || effect.type === 'expel' || effect.type === 'watch')
          command(effect);
        else if (effect.type === 'finish') outcome = effect;
        else if (effect.type === 'fail') outcome = new JobError(effect.reason);
        else events.push(effect);
      }
      flush();
      for (const update of events.flatMap(job.interpret)) {
        command({ type: 'publish', update });
        job.onUpdate(update);
      }
      if (outcome) settle(outcome);
      else if (events.some(({ type }) => type === 'validated')) wake();
    };

    let waiting = false;
    const feed = (input: JobInput): void => {
      if (settled) return;
      waiting = input.type === 'queued' || (waiting && input.type === 'tick');
      try {
        job.onInput?.(input);
        if (input.type === 'queued')
          job.onUpdate({ type: 'notice', text: `The job is queued behind ${input.ahead} more.` });
        if (!waiting) carryOut(machine.handle(input, performance.now()));
      } catch (error) {
        settle(error instanceof Error ? error : new Error(String(error)));
      }
    };
    const stop = (): void => feed({ type: 'stop' });
    wake = () => queueMicrotask(() => feed({ type: 'tick' }));
    const command = job.mesh.submit(job.title, feed);
    command({ type: 'publish', update: { type: 'about', ...job.about } });
    const timer = setInterval(() => feed({ type: 'tick' }), TICK_MILLISECONDS);
    if (signal?.aborted) stop();
    else signal?.addEventListener('abort', stop);
  });
  return { ended, wake };
}
