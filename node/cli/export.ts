import { quote } from '../../shared/errors.ts';
import { loadStages } from '../../shared/estimator/storage.ts';
import { exportTo } from '../../shared/export/export.ts';
import { useEagerBackend } from '../../shared/tfjs/eager-backend.ts';
import type { ExportFlags } from './flags.ts';
import { Terminal } from './terminal.ts';

export async function runExport(model: string, { to, out }: ExportFlags): Promise<void> {
  const [terminal, notes] = [new Terminal(), [] as string[]];
  useEagerBackend();
  await exportTo(out, await loadStages(model), to, (text) => notes.push(text));
  terminal.say([`Wrote ${quote(out)}.`, ...notes].join(' '));
}
