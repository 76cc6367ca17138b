import { PredictionMachine } from '../coordinator/prediction-machine.ts';
import { JobError } from '../errors.ts';
import { Replay, type ExecutorFactory } from '../kernels/replay.ts';
import { encodeProgram } from '../program/codec.ts';
import { NO_RANDOMNESS, type Program } from '../program/program.ts';
import { bytesOf } from '../program/tensor.ts';
import type { MeshPort } from '../protocol/mesh-port.ts';
import type { Update } from '../protocol/updates.ts';
import { predictRows } from '../replica/predict-rows.ts';
import { drive } from './driver.ts';
import { loadHasher } from './hash.ts';
import { Partitions } from './partitions.ts';
import { encodeRows, type RowSource } from './rows.ts';
import { sketchOf } from './sketch.ts';
import { newJobId } from './spec.ts';

export interface TrainedModel {
  readonly inference: Program;
  readonly parameters: Float32Array;
}

/** The inference Program's results for every row, computed in this thread. */
export async function predictHere(
  model: TrainedModel,
  data: RowSource,
  createExecutor?: ExecutorFactory,
): Promise<Float32Array> {
  const replay = await Replay.create(model.inference, createExecutor);
  replay.setParameters(model.parameters);
  const partitions = new Partitions(data, model.inference);
  for (let partition = 0; partition < partitions.count; partition++) {
    const inputs = partitions.take(partition);
    const rows = { rowCount: inputs[0].shape[0], columns: inputs.map((input) => input.data) };
    partitions.store(
      partition,
      bytesOf(await predictRows(model.inference, rows, (batch) => replay.run(batch))),
    );
  }
  replay.dispose();
  return partitions.results;
}

export interface PredictionJob {
  readonly title: string;
  readonly model: TrainedModel;
  readonly data: RowSource;
  readonly onUpdate: (update: Update) => void;
  readonly signal?: AbortSignal;
}

/** The same results, computed by the workers of a mesh. */
export async function predictOnMesh(mesh: MeshPort, job: PredictionJob): Promise<Float32Array> {
  const { model, data } = job;
  const { rows } = model.inference;
  const probeRows = {
    ...data,
    rowCount: rows,
    take: () => data.take(Array.from({ length: rows }, (_, row) => row % data.rowCount)),
  };
  const [state, id] = [bytesOf(model.parameters), newJobId()];
  const settings = {
    id,
    reference: sketchOf(await predictHere(model, probeRows)),
    minWorkers: 1,
    localWorkers: 0,
  };
  const weights = { step: 0, epoch: { loss: 0, rows: 0 }, state, hash: (await loadHasher())(state), own: [] };
  const partitions = new Partitions(data, model.inference);
  const { stopped } = await drive({
    ...job,
    mesh,
    machine: new PredictionMachine(settings, weights, partitions),
    spec: {
      id,
      training: null,
      inference: encodeProgram(model.inference),
      probe: { parameters: state, arrow: encodeRows(probeRows.take()), ...NO_RANDOMNESS },
      parallelism: partitions.count,
      profile: false,
    },
    encodePieces: () => new Uint8Array(),
    encodePartition: (partition) => encodeRows(partitions.take(partition)),
    interpret: (finding) => {
      if (finding.type === 'outputs') partitions.store(finding.partition, finding.outputs);
      return finding.type === 'publish' ? [finding.update] : [];
    },
  });
  if (stopped) throw new JobError('The job was stopped before every row was predicted; run it again.');
  return partitions.results;
}
