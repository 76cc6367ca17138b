import { breather } from '../../base/async/pause.ts';
import { concatBytes } from '../../base/bytes.ts';
import { InputError, JobError } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import { loadHasher } from '../../base/hash.ts';
import { bytesOf } from '../../base/tensor.ts';
import { encodeProgram } from '../../compiler/program/codec.ts';
import { NO_RANDOMNESS, type TrainedModel } from '../../compiler/program/program.ts';
import { Replay, type ExecutorFactory } from '../../compiler/wasm/replay.ts';
import { encodeRows, type RowSource } from '../../data/rows/rows.ts';
import { PredictionMachine } from '../../mesh/coordinator/prediction-machine.ts';
import { sketchOf } from '../../mesh/protocol/sketch.ts';
import { downloadOf, newJobId } from '../../mesh/protocol/spec.ts';
import type { Update } from '../../mesh/protocol/updates.ts';
import { predictRows } from '../../mesh/replica/predict-rows.ts';
import { startComputeJob } from './compute-job.ts';
import type { MeshConnection } from './mesh-connection.ts';
import { Partitions } from './partitions.ts';

/** Gives an inference Program's results for one batch of rows after another. Calls may overlap. */
export interface Predictor {
  predict(data: RowSource): Promise<Float32Array>;
  close(): Promise<void>;
}

/** Computes in this thread. */
export async function predictorHere(
  model: TrainedModel,
  createExecutor?: ExecutorFactory,
): Promise<Predictor> {
  const replay = await Replay.create(model.inference, createExecutor);
  replay.setParameters(model.parameters);
  const breathe = breather();
  const run = async (data: RowSource): Promise<Float32Array> => {
    const partitions = new Partitions(data, model.inference);
    const results: Uint8Array[] = [];
    for (let partition = 0; partition < partitions.count; partition++) {
      const inputs = partitions.take(partition);
      const rows = { rowCount: inputs[0].shape[0], columns: inputs.map((input) => input.data) };
      const outputs = await predictRows(model.inference, rows, (batch) => replay.run(batch)).catch(
        (error: unknown) => {
          throw error instanceof RangeError
            ? new InputError(`The data does not fit the model: ${error.message}; check its values.`)
            : error;
        },
      );
      results.push(bytesOf(outputs));
      await breathe();
    }
    return new Float32Array(concatBytes(results).buffer);
  };
  let queue: Promise<unknown> = Promise.resolve();
  return {
    predict(data) {
      const result = queue.then(() => run(data));
      queue = result.catch(() => undefined);
      return result;
    },
    close: () => queue.then(() => replay.dispose()),
  };
}

export interface PredictionJob {
  readonly title: string;
  readonly model: TrainedModel;
  /** Some rows for the probe that workers are checked with. */
  readonly sample: RowSource;
  readonly onUpdate: (update: Update) => void;
}

interface Request {
  readonly first: number;
  readonly partitions: Partitions;
  readonly results: Uint8Array[];
  resolve(results: Float32Array): void;
  reject(error: unknown): void;
}

/** The same results, computed by the workers of a mesh. Its job stays open for more rows until `close`. */
export async function predictorOn(connection: MeshConnection, job: PredictionJob): Promise<Predictor> {
  const { model, sample } = job;
  const { rows, inputs } = model.inference;
  const probe = sample
    .take(Array.from({ length: rows }, (_, row) => row % sample.rowCount))
    .slice(0, inputs.length);
  const here = await predictorHere(model);
  const reference = sketchOf(await here.predict({ rowCount: rows, take: () => probe }));
  await here.close();
  const state = bytesOf(model.parameters);
  const id = newJobId();
  const weights = { step: 0, epoch: { loss: 0, rows: 0 }, state, hash: (await loadHasher())(state), own: [] };

  const requests: Request[] = [];
  const requestOf = (partition: number): Request | undefined =>
    requests.findLast(({ first }) => first <= partition);
  // A straggler may answer for a partition that another worker has long since finished.
  const sizeOf = (partition: number): number | undefined => {
    const request = requestOf(partition);
    return request?.partitions.bytesOf(partition - request.first);
  };
  const work = { count: 0, open: true, bytesOf: sizeOf };
  const stop = new AbortController();
  const spec = {
    id,
    training: null,
    inference: encodeProgram(model.inference),
    probe: { parameters: state, arrow: encodeRows(probe), ...NO_RANDOMNESS },
    parallelism: 256,
    profile: false,
  };
  const running = startComputeJob({
    ...job,
    mesh: connection.mesh,
    signal: stop.signal,
    machine: new PredictionMachine(
      { id, reference, minWorkers: 1, localWorkers: connection.localWorkers },
      weights,
      work,
    ),
    spec,
    about: {
      summary: `Predicts with a model of ${plural(model.parameters.length, 'parameter')}.`,
      downloadBytes: downloadOf(spec) + state.length,
      runsCode: false,
    },
    encodeMicroBatches: () => ({ arrow: new Uint8Array() }),
    encodePartition(partition) {
      const request = requestOf(partition);
      return { arrow: encodeRows(request?.partitions.take(partition - request.first) ?? []) };
    },
    interpret(event) {
      const request = requests.at(0);
      if (event.type === 'outputs' && request?.results.push(event.outputs) === request?.partitions.count)
        requests.shift()?.resolve(new Float32Array(concatBytes(request?.results ?? []).buffer));
      return event.type === 'publish' ? [event.update] : [];
    },
  });
  const failure = running.ended.then(
    () => new JobError('The job was stopped before every row was predicted; run it again.'),
    (error: unknown) => error,
  );
  let ended: { readonly error: unknown } | undefined;
  const settled = failure.then((error) => {
    ended = { error };
    for (const request of requests.splice(0)) request.reject(error);
  });
  return {
    predict: (data) =>
      new Promise((resolve, reject) => {
        const partitions = new Partitions(data, model.inference);
        const request: Request = { first: work.count, partitions, results: [], resolve, reject };
        if (ended) request.reject(ended.error);
        else requests.push(request);
        work.count += partitions.count;
        running.wake();
      }),
    close() {
      work.open = false;
      if (requests.length > 0) stop.abort();
      running.wake();
      return settled;
    },
  };
}
