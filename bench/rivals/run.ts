/** One JavaScript rival in a process of its own. Usage: RIVAL MODEL train|infer SECONDS. Prints rows a second. */
import { readData } from '../../node/io/read-data.ts';
import { prepareProcess } from '../../node/worker/process-setup.ts';
import { readColumn } from '../../shared/frame/column.ts';
import { SAMPLE } from '../setting.ts';
import { BATCH, rateOf, type Contender } from './contender.ts';

prepareProcess();
const [rival, model, mode, seconds] = process.argv.slice(2);
const frame = await readData(SAMPLE, console.error);
const pixels = Float32Array.from(
  readColumn(frame, 'image').values.slice(0, BATCH * 784) as Uint8Array,
  (byte) => byte / 255,
);
const labels = Int32Array.from(readColumn(frame, 'label').values.slice(0, BATCH) as Float64Array);

async function contender(): Promise<Contender> {
  if (rival === 'jax-js') return (await import('./jax.ts')).jaxJs(model, pixels, labels);
  const [tf] = await Promise.all([import('@tensorflow/tfjs'), import('@tensorflow/tfjs-backend-wasm')]);
  tf.enableProdMode();
  await tf.setBackend(rival === 'TF.js wasm' ? 'wasm' : 'cpu');
  return (await import('./stock-tfjs.ts')).stockTfjs(model, pixels, labels);
}

const steps = await contender();
try {
  console.log(await rateOf(() => (mode === 'train' ? steps.train() : steps.infer()), Number(seconds)));
} catch (error) {
  if (!/Kernel '\w+' not registered/.test(String(error))) throw error;
  console.log(NaN);
}
process.exit();
