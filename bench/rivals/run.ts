/** One JavaScript rival in a process of its own. Usage: RIVAL MODEL train|infer SECONDS. Prints rows a second. */
import { useNodeHost } from '../../node/host.ts';
import { prepareProcess } from '../../node/worker/process-setup.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { readColumn } from '../../shared/data/frame/column.ts';
import { numbersOf } from '../../shared/data/preprocess/cells.ts';
import { SAMPLE } from '../setting.ts';
import { BATCH, rateOf, type Implementation } from './implementation.ts';

prepareProcess();
const [rival, model, mode, seconds] = process.argv.slice(2);
useNodeHost();
const [chunk] = await (await DataFrame.read(SAMPLE)).limit(BATCH).gather();
const pixels = Float32Array.from(numbersOf(readColumn(chunk, 'image')).values, (byte) => byte / 255);
const labels = Int32Array.from(numbersOf(readColumn(chunk, 'label')).values);

async function implementation(): Promise<Implementation> {
  if (rival === 'jax-js') return (await import('./jax.ts')).jaxJs(model, pixels, labels);
  const [tf] = await Promise.all([import('@tensorflow/tfjs'), import('@tensorflow/tfjs-backend-wasm')]);
  tf.enableProdMode();
  await tf.setBackend(rival === 'TF.js wasm' ? 'wasm' : 'cpu');
  return (await import('./stock-tfjs.ts')).stockTfjs(model, pixels, labels);
}

const steps = await implementation();
try {
  console.log(await rateOf(() => (mode === 'train' ? steps.train() : steps.infer()), Number(seconds)));
} catch (error) {
  if (!/Kernel '\w+' not registered/.test(String(error))) throw error;
  console.log(NaN);
}
process.exit();
