import { InputError, quote } from '../../shared/base/errors.ts';
import { formatMetrics, plural } from '../../shared/base/format.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { withFirstChunk } from '../../shared/data/frame/chunks.ts';
import { evaluateWith, transformWith } from '../../shared/jobs/inference/apply.ts';
import type { SavedStage } from '../../shared/model/saved/saved.ts';
import type { EvaluateFlags, InferenceFlags, PredictFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { openModel } from './open-model.ts';
import { readData } from './read-data.ts';
import { Terminal } from './terminal.ts';
import { prepareOutput } from './write-data.ts';

type Paths = readonly (string | undefined)[];

async function openBoth(
  paths: Paths,
  flags: InferenceFlags,
  terminal: Terminal,
  signal?: AbortSignal,
): Promise<{ stages: SavedStage[]; frame: DataFrame; unnamedClasses: boolean }> {
  const named = [flags.model, ...paths].filter((path) => path !== undefined);
  if (named.length !== 2)
    throw new InputError('One model and one table are needed; name the model, and then the data.');
  const model = await openModel(named[0], flags, (text) => terminal.say(text));
  const reading = { ...flags, forModel: true, keepBlankRows: flags.keepBlankRows && model.takesBlankRows };
  const { first, rows } = await withFirstChunk((await readData(named[1], reading, terminal, signal)).rows);
  return {
    stages: await model.stagesFor(first),
    frame: new DataFrame(rows),
    unnamedClasses: model.unnamedClasses,
  };
}

export async function runPredict(paths: Paths, flags: PredictFlags): Promise<void> {
  const { out, mesh, threads, backend } = flags;
  const write = await prepareOutput(out, flags.format);
  const terminal = new Terminal(false, out === '-');
  const interrupt = onInterrupt();
  const { stages, frame } = await openBoth(paths, { ...flags, keepBlankRows: true }, terminal, interrupt);
  // Ctrl-C ends a stream in good order: the rows that were read are still predicted.
  const signal = frame.rows.stream ? undefined : interrupt;
  const predicted = transformWith(frame, stages, {
    mesh,
    threads,
    backend,
    signal,
    onNotice: (notice) => terminal.say(notice),
  });
  const shown = flags.onlyPredictions
    ? predicted.select(predicted.columns.slice(frame.columns.length))
    : predicted;
  const rows = await write(shown, frame).catch((error: unknown) => {
    throw signal?.aborted ? new Interrupted('Stopped; nothing was written.', signal.reason as number) : error;
  });
  if (out !== '-') terminal.say(`Wrote ${plural(rows, 'row')} to ${quote(out)}.`);
}

export async function runEvaluate(paths: Paths, flags: EvaluateFlags): Promise<void> {
  const { json, mesh, threads, backend, metrics: names } = flags;
  const terminal = new Terminal(json);
  const { stages, frame, unnamedClasses } = await openBoth(paths, flags, terminal);
  const { rows, metrics } = await evaluateWith(frame, stages, {
    mesh,
    threads,
    backend,
    metrics: names,
    unnamedClasses,
    onNotice: (notice) => terminal.say(notice),
  });
  if (json) console.log(JSON.stringify(metrics));
  else terminal.say(`${plural(rows, 'row')}: ${formatMetrics(metrics)}`);
}
