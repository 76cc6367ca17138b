/** One worker's speed. Usage: npm run bench -- [PART...] */
import { prepareProcess } from '../node/worker/process-setup.ts';
import { formatCount } from '../shared/base/format.ts';
import { NO_BLAS, sampleRate } from './command.ts';
import { interleaved, runParts, terminal, times, twiceAtOnce } from './setting.ts';
import { memory, startUp } from './speed/footprint.ts';
import { importedModels } from './speed/imported.ts';
import { againstRivals, MODELS } from './speed/rivals.ts';
import { joinInTab } from './tab.ts';

async function browser(): Promise<void> {
  const rows = [['rows a second, wasm alone', 'Node', 'Chromium', 'ratio']];
  for (const model of MODELS) {
    const { node, tab } = await interleaved(3, {
      node: () => sampleRate(64, ['--model', model], 2, NO_BLAS),
      tab: () => sampleRate(64, ['--model', model, '--workers', 0], 3, NO_BLAS, joinInTab),
    });
    rows.push([model, formatCount(node), formatCount(tab), times(tab / node)]);
  }
  terminal.table(rows);
}

async function threads(): Promise<void> {
  const rows = [['cnn, batch 256', 'one thread', 'two threads', 'ratio', 'ratio for two separate jobs']];
  for (const [name, launch] of [
    ['BLAS', undefined],
    ['wasm alone', NO_BLAS],
  ] as const) {
    const on = (count: number) => (): Promise<number> =>
      sampleRate(256, ['--model', 'cnn', '--threads', count], 2.5, launch);
    const { one, two, apart } = await interleaved(5, { one: on(1), two: on(2), apart: twiceAtOnce(on(1)) });
    rows.push([name, formatCount(one), formatCount(two), times(two / one), times(apart / one)]);
  }
  terminal.table(rows);
}

prepareProcess();
await runParts({
  train: () => againstRivals('train'),
  infer: () => againstRivals('infer'),
  imported: importedModels,
  browser,
  threads,
  start: startUp,
  memory,
});
