import { JobError } from '../../base/errors.ts';
import type { MicroBatch } from '../../data/rows/cursor.ts';
import type { JobResult, JobEffect } from '../../mesh/coordinator/effects.ts';
import type { JobInput, JobMachine } from '../../mesh/coordinator/job-machine.ts';
import { NO_BYTES, type ToWorker } from '../../mesh/protocol/messages.ts';
import type { JobSpec } from '../../mesh/protocol/spec.ts';
import type { Update } from '../../mesh/protocol/updates.ts';
import { Driver, type DriverOptions } from './driver.ts';
import type { EncodedRows } from './row-sender.ts';

const TICK_MILLISECONDS = 250;

/** The effects that concern the job's owner and not its workers. */
export type DriverEvent = Extract<
  JobEffect,
  { type: 'outputs' | 'validated' | 'timing' | 'snapshot' | 'checkpoint' | 'publish' }
>;

export interface ComputeJob extends Omit<DriverOptions, 'tickMilliseconds'> {
  readonly machine: JobMachine;
  readonly spec: JobSpec;
  /** What these give is sent to that worker, in order. */
  readonly encodeMicroBatches: (microBatches: readonly MicroBatch[], workerId: number) => EncodedRows;
  readonly encodePartition: (partition: number, workerId: number) => EncodedRows;
  /** Hears each input before the machine does. */
  readonly onInput?: (input: JobInput) => void;
  /** Gives what the finding means for those who watch. */
  readonly interpret: (event: DriverEvent) => readonly Update[];
}

/** Runs a training or prediction job: it feeds the job's machine, and carries out the machine's effects. */
export function startComputeJob(job: ComputeJob): Driver<JobResult> {
  const { machine, spec } = job;
  const driver = new Driver<JobResult>({ ...job, tickMilliseconds: TICK_MILLISECONDS }, (event) => {
    try {
      job.onInput?.(event);
      carryOut(machine.handle(event, performance.now()));
    } catch (error) {
      fail(error);
    }
  });
  // A JobError quotes no cell, so those who watch may see it.
  const fail = (error: unknown): void =>
    driver.fail(error, {
      outcome: 'failed',
      error: error instanceof JobError ? error.message.slice(0, 2000) : undefined,
    });

  const outgoing = new Map<number, ToWorker[]>();
  const queue = (id: number, messages: readonly ToWorker[]): void =>
    void outgoing.set(id, [...(outgoing.get(id) ?? []), ...messages]);
  const flush = (): void => {
    for (const [id, messages] of outgoing) driver.command({ type: 'send', id, messages });
    outgoing.clear();
  };

  /** Workers wait for commits and plans, so those leave before rows are encoded or anything is printed. */
  const carryOut = (effects: readonly JobEffect[]): void => {
    const events: DriverEvent[] = [];
    let outcome: JobResult | JobError | undefined;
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
        driver.command(effect);
      else if (effect.type === 'finish') outcome = effect;
      else if (effect.type === 'fail') outcome = new JobError(effect.reason);
      else events.push(effect);
    }
    flush();
    for (const update of events.flatMap(job.interpret)) driver.publish(update);
    if (outcome instanceof JobError) fail(outcome);
    else if (outcome) driver.finish(outcome, outcome.stopped ? 'stopped' : 'done');
    else if (events.some(({ type }) => type === 'validated')) driver.wake();
  };
  return driver;
}
