import { quote } from '../../base/errors.ts';
import { NO_RANDOMNESS } from '../../compiler/program/program.ts';
import { Heap } from '../../compiler/runtime/heap.ts';
import { createWasmExecutor } from '../../compiler/wasm/executor.ts';
import { allocateBuffers } from '../../compiler/wasm/replay.ts';
import { DataFrame, type BatchedFunction } from '../../data/dataframe/data-frame.ts';
import type { Cell } from '../../data/frame/cells.ts';
import { named, namesOf, withColumns, type Chunk } from '../../data/frame/chunk.ts';
import { valueReader, type Row } from '../../data/frame/rows.ts';
import { chunkRows } from '../../data/preprocess/encoder.ts';
import { predictionColumns } from '../../data/preprocess/outputs.ts';
import { neededColumns } from '../../data/preprocess/schema.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { inferenceSetupFor, type ApplyOptions } from './apply.ts';
import { infer, type InferenceSetup } from './inference.ts';
import { needsFirstRows, networkFor } from './model-inputs.ts';

export async function rowFunctionOf(
  network: SavedNetwork,
  options: ApplyOptions,
): Promise<((row: Row) => Cell) & BatchedFunction> {
  const { inference: program, recipe, names } = network;
  const inferenceSetup = inferenceSetupFor(network, false, 'the rows', options);
  const buffers = allocateBuffers(program, new Heap());
  const executor = await createWasmExecutor([program], buffers);
  buffers.heap.floats(buffers.parameters).set(network.parameters);

  /** Shapes are static, so one row costs as much as a micro-batch. */
  const predict = (row: Row): Cell => {
    const [chunk] = DataFrame.fromRows([row]).rows.chunks() as Chunk[];
    neededColumns({ source: chunk.source, columns: namesOf(chunk) }, recipe, false);
    const rows = chunkRows(inferenceSetup.encoder, chunk);
    const inputs = rows.take(new Uint32Array(program.rows));
    executor.runNow([{ rows: program.rows, inputs: inputs.map(({ data }) => data), random: NO_RANDOMNESS }]);
    const outputs = buffers.heap.floats(buffers.outputs);
    const results = outputs.subarray(0, outputs.length / program.rows);
    inferenceSetup.check?.(chunk, rows, results);
    inferenceSetup.gaps?.report(true);
    return valueReader(predictionColumns(recipe.target, results, 1, names)[0])(0);
  };
  const inBatches = (frame: DataFrame, name: string): DataFrame => {
    const { rows } = frame;
    if (!needsFirstRows(recipe, rows.columns)) neededColumns(rows, recipe, false);
    const prepare = async (first: Chunk): Promise<InferenceSetup> =>
      inferenceSetupFor(await networkFor(network, first), false, quote(rows.source), options);
    return new DataFrame({
      ...rows,
      columns: [...new Set([...rows.columns, name])],
      async *chunks() {
        for await (const { chunk, results } of infer(rows, prepare, options))
          yield withColumns(chunk, [
            named(name, predictionColumns(recipe.target, results, chunk.rowCount, names)[0].data),
          ]);
      },
    });
  };
  return Object.assign(predict, { inBatches });
}
