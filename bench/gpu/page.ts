import { messageOf } from '../../shared/base/errors.ts';
import { describeAdapter } from '../../shared/compiler/webgpu/adapter.ts';
import { measureGpu } from './measure.ts';

async function run(): Promise<string> {
  const { gpu } = navigator as { gpu?: GPU };
  const adapter = await gpu?.requestAdapter({ powerPreference: 'high-performance' });
  if (!gpu || !adapter) return 'This browser has no WebGPU adapter.';
  await measureGpu(gpu, (cells) => {
    const row = document.querySelector('table')?.insertRow();
    for (const cell of cells) row?.insertCell().append(cell);
  });
  return `Done, on ${describeAdapter(adapter).name}.`;
}

const outcome = await run().catch(messageOf);
document.querySelector('p')?.replaceChildren(outcome);
