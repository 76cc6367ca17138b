/** Batch inference as `predict` does it, in a process of its own. Usage: MODEL_FOLDER SECONDS. Prints rows a second. */
import { loadModel } from '../../node/io/model-folder.ts';
import { readData } from '../../node/io/read-data.ts';
import { loadBlas } from '../../node/worker/blas.ts';
import { prepareProcess } from '../../node/worker/process-setup.ts';
import { predictHere } from '../../shared/job/predict.ts';
import { createWasmExecutor } from '../../shared/kernels/wasm/executor.ts';
import { encodeRowsOf } from '../../shared/preprocess/encode.ts';
import { SAMPLE } from '../setting.ts';

prepareProcess();
const [model, blas] = [await loadModel(process.argv[2]), await loadBlas()];
const sample = encodeRowsOf(await readData(SAMPLE, console.error), model.recipe);

async function rateOn(rowCount: number): Promise<number> {
  const data = {
    rowCount,
    take: (rows: ArrayLike<number>) => sample.take(Array.from(rows, (row) => row % sample.rowCount)),
  };
  const start = performance.now();
  await predictHere(model, data, (programs, buffers) => createWasmExecutor(programs, buffers, { blas }));
  return (1000 * rowCount) / (performance.now() - start);
}

console.log(await rateOn(Math.ceil(Number(process.argv[3]) * (await rateOn(3000)))));
