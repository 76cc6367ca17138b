/** Batch inference as `predict` does it, in a process of its own. Usage: MODEL_FOLDER SECONDS. Prints rows a second. */
import { useNodeHost } from '../../node/host.ts';
import { prepareProcess } from '../../node/worker/process-setup.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { inMemory } from '../../shared/data/frame/chunks.ts';
import { transformWith } from '../../shared/jobs/inference/apply.ts';
import { loadStages } from '../../shared/model/saved/storage.ts';
import { SAMPLE } from '../setting.ts';

prepareProcess();
useNodeHost();
const stages = await loadStages(process.argv[2]);
const [sample] = await (await DataFrame.read(SAMPLE)).gather();

async function rateOn(rowCount: number): Promise<number> {
  const copies = Array.from({ length: Math.ceil(rowCount / sample.rowCount) }, () => sample);
  const frame = new DataFrame(inMemory(SAMPLE, copies)).limit(rowCount);
  const start = performance.now();
  await transformWith(frame, stages, { threads: 1 }).gather();
  return (1000 * rowCount) / (performance.now() - start);
}

console.log(await rateOn(Math.ceil(Number(process.argv[3]) * (await rateOn(3000)))));
