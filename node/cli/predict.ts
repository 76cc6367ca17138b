import { quote } from '../../shared/errors.ts';
import { evaluateWith, transformWith } from '../../shared/estimator/apply.ts';
import { loadStages } from '../../shared/estimator/storage.ts';
import { formatMetrics, plural } from '../../shared/format.ts';
import { formatOfName, isTextFormat } from '../../shared/frame/write/formats.ts';
import { withoutPixels } from '../../shared/image/image-row.ts';
import { requireWritable } from '../io/files.ts';
import type { EvaluateFlags, PredictFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { readData } from './read-data.ts';
import { Terminal } from './terminal.ts';

export async function runPredict(model: string, path: string, flags: PredictFlags): Promise<void> {
  const { out, mesh, threads, backend } = flags;
  const text = isTextFormat(formatOfName(out).format);
  await requireWritable(out, 'file');
  const terminal = new Terminal();
  const [stages, frame] = [await loadStages(model), await readData(path, flags, terminal)];
  const signal = onInterrupt();
  const predicted = transformWith(frame, stages, {
    mesh,
    threads,
    backend,
    signal,
    onNotice: (notice) => terminal.say(notice),
  });
  let rows = 0;
  const counted = predicted.mapChunks(predicted.columns, (chunk) => {
    rows += chunk.rowCount;
    return text ? withoutPixels(chunk) : chunk;
  });
  await counted.write(out).catch((error: unknown) => {
    throw signal.aborted ? new Interrupted('Stopped; nothing was written.', signal.reason as number) : error;
  });
  terminal.say(`Wrote ${plural(rows, 'row')} to ${quote(out)}.`);
}

export async function runEvaluate(model: string, path: string, flags: EvaluateFlags): Promise<void> {
  const { json, mesh, threads, backend, metrics: names } = flags;
  const terminal = new Terminal(json);
  const [stages, frame] = [await loadStages(model), await readData(path, flags, terminal)];
  const { rows, metrics } = await evaluateWith(frame, stages, {
    mesh,
    threads,
    backend,
    metrics: names,
    onNotice: (notice) => terminal.say(notice),
  });
  if (json) console.log(JSON.stringify(metrics));
  else terminal.say(`${plural(rows, 'row')}: ${formatMetrics(metrics)}`);
}
