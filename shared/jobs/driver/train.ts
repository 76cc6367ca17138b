import { plural } from '../../base/format.ts';
import { loadHasher } from '../../base/hash.ts';
import { bytesOf, floatsOf, totalSize, type HostTensor } from '../../base/tensor.ts';
import { encodeProgram } from '../../compiler/program/codec.ts';
import type { PreparedModel } from '../../compiler/trace/prepare.ts';
import type { Metrics, Scorer } from '../../data/preprocess/metrics.ts';
import type { Cursor } from '../../data/rows/cursor.ts';
import type { Feed } from '../../data/rows/feed.ts';
import { encodeRows, type RowSource } from '../../data/rows/rows.ts';
import type { JobResult, Snapshot } from '../../mesh/coordinator/effects.ts';
import type { Recurring } from '../../mesh/coordinator/progress.ts';
import { TrainingMachine } from '../../mesh/coordinator/training-machine.ts';
import { wireBytes } from '../../mesh/exchange/wire-bytes.ts';
import { ROW_NUMBER_BYTES } from '../../mesh/protocol/packed-rows.ts';
import { requirementsOf } from '../../mesh/protocol/requirements.ts';
import { sketchOf } from '../../mesh/protocol/sketch.ts';
import {
  downloadOf,
  newJobId,
  sharedSlots,
  type JobSpec,
  type TrainingSpec,
} from '../../mesh/protocol/spec.ts';
import { transportOf } from '../../mesh/protocol/transport.ts';
import type { Update } from '../../mesh/protocol/updates.ts';
import { fixesExchange, type MeshSettings } from '../settings/options.ts';
import { startComputeJob, type DriverEvent } from './compute-job.ts';
import type { MeshConnection } from './mesh-connection.ts';
import { Partitions } from './partitions.ts';
import { RowSender } from './row-sender.ts';

export interface TrainingJob {
  readonly title: string;
  readonly model: PreparedModel;
  readonly data: RowSource;
  readonly feed?: Feed;
  readonly cursor: Cursor;
  readonly optimizer: TrainingSpec['optimizer'];
  readonly rateAt?: (step: number) => number;
  /** The spec and the machine get them all. Each reads those that its own type names. */
  readonly settings: MeshSettings;
  readonly until?: Recurring;
  readonly validation?: {
    readonly data: RowSource;
    readonly when: Recurring;
    /** Which of a row's tensors is its label. */
    readonly labelAt: number;
    scorer(): Scorer;
    /** Hears why a metric is undefined. */
    note(text: string): void;
    onScores(metrics: Metrics, snapshot: Snapshot): void;
  };
  readonly checkpoints?: { readonly when: Recurring; save(snapshot: Snapshot): void };
  /** Hears of the weights about every ten seconds. */
  readonly onSnapshot?: (snapshot: Snapshot) => void;
  readonly resumeFrom?: Snapshot;
  readonly profile: boolean;
  readonly onUpdate: (update: Update) => void;
  readonly onTiming?: (timing: Extract<DriverEvent, { type: 'timing' }>) => void;
  readonly signal?: AbortSignal;
}

export interface TrainingResult extends JobResult {
  /** Of the final weights. */
  readonly validation?: Metrics;
}

function specFor({
  model,
  cursor,
  optimizer,
  settings,
  profile,
  feed,
}: TrainingJob): JobSpec & { readonly training: TrainingSpec } {
  const { seed, localSteps } = cursor.batching;
  const [{ runInputs }] = model.training;
  return {
    id: newJobId(),
    training: {
      ...settings,
      optimizer,
      outer: { learningRate: settings.outerLearningRate, momentum: settings.outerMomentum },
      programs: model.training.map(({ program }) => encodeProgram(program)),
      weightShapes: model.weightShapes.map((shape) => [...shape]),
      seed,
      localSteps,
      shardPlan: feed?.shardPlan,
    },
    inference: encodeProgram(model.inference),
    probe: {
      parameters: bytesOf(runInputs.parameters),
      arrow: encodeRows(runInputs.inputs),
      ...runInputs.random,
    },
    parallelism: cursor.microBatchesAt(0).length,
    profile,
  };
}

/** Trains on a mesh until the last step, or until a stop. Every front end ends here. */
export async function train(
  { mesh, localWorkers }: MeshConnection,
  job: TrainingJob,
): Promise<TrainingResult> {
  const { model, cursor, validation, feed } = job;
  const hash = await loadHasher();
  const spec = specFor(job);
  const initial = bytesOf(model.parameters);
  const weights = totalSize(model.weightShapes);
  const stateBytes = initial.length + 4 * weights * sharedSlots(spec.training);
  const partitions = validation && new Partitions(validation.data, model.inference);
  const gradientBytes = wireBytes(spec.training, model.training[0].outputs.length);
  const sample = model.training[0].runInputs.inputs;
  const sender = new RowSender({
    id: spec.id,
    data: job.data,
    feed,
    cursor,
    validation: validation?.data,
    sample,
  });
  const machine = new TrainingMachine({
    ...job.settings,
    localWorkers,
    id: spec.id,
    reference: sketchOf(model.training[0].outputs),
    requirements: requirementsOf(spec.training),
    cursor,
    workload: {
      microBatchesPerStep: spec.parallelism,
      steps: cursor.roundAt(0),
      bytes: gradientBytes,
    },
    overlapSizes: fixesExchange(job.settings)
      ? undefined
      : { values: model.training[0].outputs.length, stateBytes },
    start: job.resumeFrom ?? {
      step: 0,
      epoch: { loss: 0, rows: 0 },
      state: initial,
      hash: hash(initial),
      own: [],
    },
    isWhole: (state, claimed) => state.length === stateBytes && hash(state) === claimed,
    validation: partitions && {
      ...validation.when,
      count: partitions.count,
      bytesOf: (index) => partitions.bytesOf(index),
    },
    checkpoints: job.checkpoints?.when,
    until: job.until,
    streamed: feed?.streamed,
    rateAt: job.rateAt,
    rowBytes: (workerId, step) => sender.rowBytes(workerId, step),
  });

  let scorer = validation?.scorer();
  const told = new Set<string>();
  const noteOnce = (text: string): void => {
    if (!told.has(text)) validation?.note(text);
    told.add(text);
  };
  const labels = new Map<number, HostTensor>();
  let latest: { readonly step: number; readonly metrics: Metrics } | undefined;
  const metricsAt = (step: number): Metrics | undefined =>
    latest?.step === step ? latest.metrics : undefined;
  const interpret = (event: DriverEvent): Update[] => {
    if (event.type === 'publish') {
      const { update } = event;
      return [
        update.type === 'epoch'
          ? { ...update, validation: metricsAt(update.epoch * cursor.stepsPerEpoch) }
          : update,
      ];
    }
    if (event.type === 'checkpoint') job.checkpoints?.save(event.snapshot);
    else if (event.type === 'snapshot') {
      feed?.streamed?.release(event.snapshot.step);
      job.onSnapshot?.(event.snapshot);
    } else if (event.type === 'timing') job.onTiming?.(event);
    else if (event.type === 'outputs') {
      const own = labels.get(event.partition);
      labels.delete(event.partition);
      if (own) scorer?.add(floatsOf(event.outputs), own.data, own.shape[0]);
    } else if (validation && scorer) {
      latest = { step: event.snapshot.step, metrics: scorer.finish(noteOnce) };
      scorer = validation.scorer();
      validation.onScores(latest.metrics, event.snapshot);
      return [{ type: 'validation', ...latest }];
    }
    return [];
  };
  const running = startComputeJob({
    ...job,
    mesh,
    machine,
    spec,
    transport: transportOf(job.settings),
    about: {
      summary: `Trains a model of ${plural(model.parameters.length, 'parameter')}, on ${plural(cursor.rowsAt(0), 'row')} a step.`,
      downloadBytes: downloadOf(spec) + stateBytes,
      rowBytes: Math.ceil(
        (spec.probe.arrow.length / model.training[0].program.rows + ROW_NUMBER_BYTES) * cursor.rowsAt(0),
      ),
      // A ring passes each value round twice: to sum it, and to hand out the sum.
      gradientBytes: Math.ceil((2 * gradientBytes) / cursor.batching.localSteps),
      runsCode: false,
    },
    onInput: (input) => sender.hear(input),
    encodeMicroBatches: (microBatches, workerId) => sender.microBatches(microBatches, workerId),
    encodePartition(partition, workerId) {
      const tensors = partitions?.take(partition) ?? [];
      labels.set(partition, tensors[validation?.labelAt ?? 0]);
      return sender.partition(tensors, partitions?.firstRowOf(partition) ?? 0, workerId);
    },
    interpret,
  });
  feed?.streamed?.open(() => running.wake());
  const ending = await running.ended.finally(() => feed?.streamed?.close());
  return { ...ending, validation: metricsAt(ending.snapshot.step) };
}
