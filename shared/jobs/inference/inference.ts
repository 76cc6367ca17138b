import { mapAhead } from '../../base/async/ahead.ts';
import { host } from '../../base/host.ts';
import { CHUNK_BYTES } from '../../base/limits.ts';
import { FUNCTION, SIGNAL, type OptionTable } from '../../base/options.ts';
import { sizeOf, totalSize } from '../../base/tensor.ts';
import type { TrainedModel } from '../../compiler/program/program.ts';
import { createWasmExecutor } from '../../compiler/wasm/executor.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { named, namesOf, sliceChunk, type Chunk, type NamedData } from '../../data/frame/chunk.ts';
import type { ChunkSource } from '../../data/frame/chunks.ts';
import { noticeTo } from '../../data/frame/read-options.ts';
import { chunkRows, type Encoder } from '../../data/preprocess/encoder.ts';
import type { GapCounter } from '../../data/preprocess/gaps.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import type { Update } from '../../mesh/protocol/updates.ts';
import { computeHost } from '../../mesh/replica/compute-host.ts';
import { openMesh } from '../driver/mesh-connection.ts';
import { resultWidth } from '../driver/partitions.ts';
import { predictorHere, predictorOn, type Predictor } from '../driver/predict.ts';
import { PLACEMENT_OPTIONS, type Placement } from '../settings/placement.ts';

/** The first batch is small, so that `show` answers at once. */
const FIRST_ROWS = 256;
/** Below this many computed values, threads would take longer to start than they save. */
const WORTH_THREADS = 1e8;

/** Where predictions are computed, and who hears of them. */
export interface InferenceOptions extends Placement {
  /** Aborts the predictions. */
  readonly signal?: AbortSignal;
  /** Hears of unseen categories, and of a mesh that has no workers yet. By default that goes to `console.warn`. */
  readonly onNotice?: (text: string) => void;
}

export const INFERENCE_OPTIONS: OptionTable<InferenceOptions> = {
  ...PLACEMENT_OPTIONS,
  signal: SIGNAL,
  onNotice: FUNCTION,
};

export interface Inferred {
  readonly chunk: Chunk;
  /** The second tensor of each row, if the encoder is `labelled`. */
  readonly labels?: Float32Array;
  readonly results: Float32Array;
}

export interface InferenceSetup {
  readonly model: TrainedModel;
  readonly encoder: Encoder;
  readonly labelled?: boolean;
  readonly gaps?: GapCounter;
  /** Throws if the results cannot stand. */
  readonly check?: (chunk: Chunk, rows: RowSource, results: Float32Array) => void;
  /** Gives a chunk's rows as the encoder takes them, in order and in pieces. */
  readonly decode?: (chunk: Chunk) => AsyncIterable<Chunk>;
}

/** Rows as they were given, and as the encoder takes them. */
interface Batch {
  readonly chunk: Chunk;
  readonly decoded: Chunk;
}

async function* batchesOf(chunk: Chunk, { decode }: InferenceSetup): AsyncIterable<Batch> {
  let start = 0;
  for await (const decoded of decode?.(chunk) ?? [chunk]) {
    yield { chunk: sliceChunk(chunk, start, start + decoded.rowCount), decoded };
    start += decoded.rowCount;
  }
}

async function openPredictor(
  model: TrainedModel,
  sample: RowSource,
  frame: ChunkSource,
  expected: number,
  options: InferenceOptions,
): Promise<Predictor> {
  const { inference, parameters } = model;
  const perRow =
    (totalSize(inference.values.map(({ shape }) => shape)) + 8 * parameters.length) / inference.rows;
  const { mesh, backend, threads = host().cores } = options;
  if (mesh === undefined && backend !== 'webgpu' && (threads === 1 || expected * perRow < WORTH_THREADS)) {
    const blas = await computeHost().blas();
    return predictorHere(model, (programs, buffers) => createWasmExecutor(programs, buffers, { blas }));
  }
  const onUpdate = (update: Update): void => {
    if (update.type === 'paused') noticeTo(options)(update.reason);
    else if (update.type === 'notice' && update.warning) noticeTo(options)(update.text);
    else if (update.type === 'notice' && mesh !== undefined) options.onNotice?.(update.text);
  };
  const connection = await openMesh(options);
  const predictor = await predictorOn(connection, {
    title: `predict ${frame.source.split(/[\\/]/).at(-1) ?? ''}`,
    model,
    sample,
    onUpdate,
  });
  return {
    predict: (data) => predictor.predict(data),
    close: () => predictor.close().finally(() => connection.close()),
  };
}

/** The frame's chunks in order, each with its results. `prepare` gets the first chunk that has rows. */
export async function* infer(
  frame: ChunkSource,
  prepare: (first: Chunk) => Promise<InferenceSetup>,
  options: InferenceOptions,
  wanted?: readonly string[],
): AsyncIterable<Inferred> {
  let inferenceSetup: InferenceSetup | undefined;
  let predictor: Promise<Predictor> | undefined;
  let expected = frame.rowCount ?? 0;
  async function* batches(): AsyncIterable<Batch> {
    let most = FIRST_ROWS;
    let empty: Chunk | undefined;
    for await (const chunk of frame.chunks(wanted)) {
      if (chunk.rowCount === 0) empty = chunk;
      else inferenceSetup ??= await prepare(chunk);
      expected = Math.max(expected, chunk.rowCount);
      for (let start = 0; inferenceSetup && start < chunk.rowCount;) {
        const rows = Math.min(most, Math.ceil(CHUNK_BYTES / 4 / resultWidth(inferenceSetup.model.inference)));
        yield* batchesOf(sliceChunk(chunk, start, start + rows), inferenceSetup);
        start += rows;
        most = 8 * rows;
      }
    }
    if (!inferenceSetup && empty) yield { chunk: empty, decoded: empty };
  }
  const run = async ({ chunk, decoded }: Batch): Promise<Inferred> => {
    options.signal?.throwIfAborted();
    if (!inferenceSetup) return { chunk, results: new Float32Array() };
    const { encoder, labelled, gaps, check } = inferenceSetup;
    const plain = chunkRows(encoder, decoded);
    if (frame.stream) gaps?.report(true);
    const width = labelled ? sizeOf(encoder.tensors[1].shape) : 0;
    const labels = new Float32Array(chunk.rowCount * width);
    const take: RowSource['take'] = (indices) => {
      const tensors = plain.take(indices);
      for (let at = 0; at < indices.length * width; at++)
        labels[indices[Math.floor(at / width)] * width + (at % width)] = tensors[1].data[at];
      return tensors;
    };
    const rows = { ...plain, take };
    predictor ??= openPredictor(inferenceSetup.model, rows, frame, expected, options);
    const results = await (await predictor).predict(rows);
    check?.(decoded, plain, results);
    return { chunk, labels, results };
  };
  const close = async (): Promise<void> => (await predictor?.catch(() => undefined))?.close();
  const abort = (): void => void close();
  options.signal?.addEventListener('abort', abort);
  let whole = false;
  try {
    yield* mapAhead(batches(), run, 2);
    whole = true;
  } catch (error) {
    // An error is all that is said.
    inferenceSetup = undefined;
    options.signal?.throwIfAborted();
    throw error;
  } finally {
    options.signal?.removeEventListener('abort', abort);
    await close();
    inferenceSetup?.gaps?.report(!whole);
  }
}

/** An input column with one of our names is kept, under another. */
function renamed(inputs: readonly string[], added: readonly string[]): string[] {
  const taken = new Set([...inputs, ...added]);
  return inputs.map((own) => {
    let name = own;
    if (added.includes(name)) while (taken.has(name)) name = `input_${name}`;
    return name;
  });
}

/** The frame with more columns, which are computed whenever its rows are read. */
export function withInferred(
  frame: DataFrame,
  added: readonly string[],
  results: () => AsyncIterable<Inferred>,
  columnsOf: (inferred: Inferred) => NamedData[] | Promise<NamedData[]>,
): DataFrame {
  const { rows } = frame;
  return new DataFrame({
    source: rows.source,
    rowCount: rows.rowCount,
    stream: rows.stream,
    columns: [...renamed(rows.columns, added), ...added],
    async *chunks() {
      for await (const inferred of results()) {
        const { chunk } = inferred;
        const kept = renamed(namesOf(chunk), added).map((name, index): NamedData => {
          const { data, field, written } = chunk.columns[index];
          return { ...named(name, data, field.metadata), written: written && { ...written, verbatim: true } };
        });
        yield { ...chunk, columns: [...kept, ...(await columnsOf(inferred))] };
      }
    },
  });
}
