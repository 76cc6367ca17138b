/** WebGPU in Node. Usage: npm run bench:gpu */
import { nodeGpu } from '../node/worker/gpu.ts';
import { prepareProcess } from '../node/worker/process-setup.ts';
import { measureGpu } from './gpu/measure.ts';
import { terminal } from './setting.ts';

prepareProcess();
const gpu = await nodeGpu(true);
if (typeof gpu === 'string' || !(await gpu.requestAdapter())) {
  throw new Error(
    "There is no WebGPU adapter. For one in software, set VK_ICD_FILENAMES to Chromium's vk_swiftshader_icd.json.",
  );
}
const rows: (readonly string[])[] = [];
await measureGpu(gpu, (row) => rows.push(row));
terminal.table(rows);
process.exit();
