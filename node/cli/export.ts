import { quote } from '../../shared/base/errors.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { inputOrder } from '../../shared/model/export/description.ts';
import { exportTo } from '../../shared/model/export/export.ts';
import { loadStages } from '../../shared/model/saved/storage.ts';
import type { ExportFlags } from './flags.ts';
import { Terminal } from './terminal.ts';

export async function runExport(model: string, { to, out }: ExportFlags): Promise<void> {
  const terminal = new Terminal();
  const notes: string[] = [];
  useEagerBackend();
  const description = await exportTo(out, await loadStages(model), to, (text) => notes.push(text));
  if (description) notes.push(inputOrder(description));
  terminal.say([`Wrote ${quote(out)}.`, ...notes].join(' '));
}
