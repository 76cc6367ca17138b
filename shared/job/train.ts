import type { Ending, Snapshot } from '../coordinator/effects.ts';
import { TrainingMachine } from '../coordinator/training-machine.ts';
import { wireBytes } from '../exchange/wire-bytes.ts';
import { encodeProgram } from '../program/codec.ts';
import { bytesOf, totalSize } from '../program/tensor.ts';
import type { MeshPort } from '../protocol/mesh-port.ts';
import type { Metrics, Update } from '../protocol/updates.ts';
import type { Cursor } from './cursor.ts';
import { drive, type Finding } from './driver.ts';
import { loadHasher } from './hash.ts';
import { Partitions } from './partitions.ts';
import type { PreparedModel } from './prepare.ts';
import { encodeRows, type RowSource } from './rows.ts';
import { sketchOf } from './sketch.ts';
import { newJobId, sharedSlots, TRAILER, type JobSpec, type TrainingSpec } from './spec.ts';

export interface TrainingJob {
  readonly title: string;
  readonly model: PreparedModel;
  readonly data: RowSource;
  readonly cursor: Cursor;
  readonly method: Pick<TrainingSpec, 'optimizer' | 'compression' | 'powerSgdRank' | 'outer'>;
  readonly staffing: { readonly minWorkers: number; readonly localWorkers: number; readonly useAll: boolean };
  readonly validation?: {
    readonly data: RowSource;
    readonly everySteps?: number;
    score(results: Float32Array): Metrics;
  };
  readonly checkpoints?: { readonly everySteps?: number; save(snapshot: Snapshot): void };
  readonly resumeFrom?: Snapshot;
  readonly profile: boolean;
  readonly onUpdate: (update: Update) => void;
  readonly onTiming?: (timing: Extract<Finding, { type: 'timing' }>) => void;
  readonly signal?: AbortSignal;
}

export interface TrainingResult extends Ending {
  /** Of the final weights. */
  readonly validation?: Metrics;
}

function specFor({
  model,
  cursor,
  method,
  profile,
}: TrainingJob): JobSpec & { readonly training: TrainingSpec } {
  const { seed, localSteps } = cursor.pacing;
  const [{ trial }] = model.training;
  return {
    id: newJobId(),
    training: {
      ...method,
      programs: model.training.map(({ program }) => encodeProgram(program)),
      weightShapes: model.weightShapes.map((shape) => [...shape]),
      seed,
      localSteps,
    },
    inference: encodeProgram(model.inference),
    probe: { parameters: bytesOf(trial.parameters), arrow: encodeRows(trial.inputs), ...trial.random },
    parallelism: cursor.piecesAt(0).length,
    profile,
  };
}

/** Trains on a mesh until the last step, or until a stop. Every front end ends here. */
export async function train(mesh: MeshPort, job: TrainingJob): Promise<TrainingResult> {
  const { model, cursor, data, validation } = job;
  const hash = await loadHasher();
  const spec = specFor(job);
  const initial = bytesOf(model.parameters);
  const weights = totalSize(model.weightShapes);
  const stateBytes = initial.length + 4 * weights * sharedSlots(spec.training);
  const partitions = validation && new Partitions(validation.data, model.inference);
  const machine = new TrainingMachine({
    ...job.staffing,
    id: spec.id,
    reference: sketchOf(model.training[0].outputs),
    cursor,
    workload: {
      piecesPerStep: spec.parallelism,
      steps: cursor.roundAt(0),
      bytes: wireBytes(spec.training, model.parameters.length + TRAILER.length),
    },
    start: job.resumeFrom ?? {
      step: 0,
      epoch: { loss: 0, rows: 0 },
      state: initial,
      hash: hash(initial),
      own: [],
    },
    isWhole: (state, claimed) => state.length === stateBytes && hash(state) === claimed,
    validation: partitions && {
      count: partitions.count,
      bytesOf: (index) => partitions.bytesOf(index),
      everySteps: validation.everySteps,
    },
    checkpoints: job.checkpoints,
  });

  let latest: { readonly step: number; readonly metrics: Metrics } | undefined;
  const metricsAt = (step: number): Metrics | undefined =>
    latest?.step === step ? latest.metrics : undefined;
  const interpret = (finding: Finding): Update[] => {
    if (finding.type === 'publish') {
      const { update } = finding;
      return [
        update.type === 'epoch'
          ? { ...update, validation: metricsAt(update.epoch * cursor.stepsPerEpoch) }
          : update,
      ];
    }
    if (finding.type === 'outputs') partitions?.store(finding.partition, finding.outputs);
    else if (finding.type === 'checkpoint') job.checkpoints?.save(finding.snapshot);
    else if (finding.type === 'timing') job.onTiming?.(finding);
    else if (partitions) {
      latest = { step: finding.step, metrics: validation.score(partitions.results) };
      return [{ type: 'validation', ...latest }];
    }
    return [];
  };
  const ending = await drive({
    ...job,
    mesh,
    machine,
    spec,
    encodePieces: (pieces) => encodeRows(data.take(pieces.flatMap((piece) => [...cursor.rowsOf(piece)]))),
    encodePartition: (partition) => encodeRows(partitions?.take(partition) ?? []),
    interpret,
  });
  return { ...ending, validation: metricsAt(ending.snapshot.step) };
}
