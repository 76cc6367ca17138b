import { quote } from '../../shared/errors.ts';
import { loadStages } from '../../shared/estimator/storage.ts';
import { inputOrder } from '../../shared/export/description.ts';
import { exportTo } from '../../shared/export/export.ts';
import { useEagerBackend } from '../../shared/tfjs/eager-backend.ts';
import type { ExportFlags } from './flags.ts';
import { Terminal } from './terminal.ts';

export async function runExport(model: string, { to, out }: ExportFlags): Promise<void> {
  const [terminal, notes] = [new Terminal(), [] as string[]];
  useEagerBackend();
  const description = await exportTo(out, await loadStages(model), to, (text) => notes.push(text));
  if (description) notes.push(inputOrder(description));
  terminal.say([`Wrote ${quote(out)}.`, ...notes].join(' '));
}
