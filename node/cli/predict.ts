import { basename, extname } from 'node:path';
import { InputError, quote } from '../../shared/errors.ts';
import { formatMetrics, plural } from '../../shared/format.ts';
import { columnsOf, tableOf } from '../../shared/frame/table.ts';
import { WRITERS } from '../../shared/frame/write.ts';
import { predictHere, predictOnMesh } from '../../shared/job/predict.ts';
import type { RowSource } from '../../shared/job/rows.ts';
import { createWasmExecutor } from '../../shared/kernels/wasm/executor.ts';
import { encodeRowsOf, encodeTargets } from '../../shared/preprocess/encode.ts';
import { metricsOf, predictionColumns } from '../../shared/preprocess/outputs.ts';
import { connectToMesh } from '../client/admin.ts';
import { parseLink } from '../client/link.ts';
import { requireWritable, writeAtomically } from '../io/files.ts';
import { loadModel, type SavedModel } from '../io/model-folder.ts';
import { readData } from '../io/read-data.ts';
import { loadBlas } from '../worker/blas.ts';
import type { OutputFlags } from './flags.ts';
import { Terminal } from './terminal.ts';

async function infer(
  model: SavedModel,
  data: RowSource,
  title: string,
  terminal: Terminal,
  link?: string,
): Promise<Float32Array> {
  if (link === undefined) {
    const blas = await loadBlas();
    return predictHere(model, data, (programs, buffers) =>
      createWasmExecutor(programs, buffers, { blas }),
    ).catch((error: unknown) => {
      throw error instanceof RangeError
        ? new InputError(`The data does not fit the model: ${error.message}; check its values.`)
        : error;
    });
  }
  const mesh = await connectToMesh(parseLink(link));
  const results = predictOnMesh(mesh, {
    title,
    model,
    data,
    onUpdate(update) {
      if (update.type === 'notice' || update.type === 'paused')
        terminal.say(update.type === 'notice' ? update.text : update.reason);
    },
  });
  return results.finally(() => mesh.close());
}

export async function runPredict(
  folder: string,
  path: string,
  { out, mesh }: { out: string; mesh?: string },
): Promise<void> {
  const write = WRITERS.get(extname(out).toLowerCase());
  if (!write)
    throw new InputError(
      `Cannot tell a format from the name ${quote(out)}; end it with one of ${[...WRITERS.keys()].join(', ')}.`,
    );
  await requireWritable(out, 'file');
  const terminal = new Terminal();
  const model = await loadModel(folder);
  const frame = await readData(path, (text) => terminal.say(text));
  const results = await infer(
    model,
    encodeRowsOf(frame, model.recipe),
    `predict ${basename(path)}`,
    terminal,
    mesh,
  );
  const added = predictionColumns(model.recipe.target, results);
  // An input column with one of our names is kept, under another.
  const taken = new Set([...columnsOf(frame.table), ...added].map(([field]) => field.name));
  const kept = columnsOf(frame.table).map(([field, vector]) => {
    let { name } = field;
    if (added.some(([ours]) => ours.name === name)) while (taken.has(name)) name = `input_${name}`;
    return [field.clone({ name }), vector] as const;
  });
  await writeAtomically(out, write(tableOf([...kept, ...added])));
  terminal.say(`Wrote ${plural(frame.table.numRows, 'row')} to ${quote(out)}.`);
}

export async function runEvaluate(
  folder: string,
  path: string,
  { json, mesh }: OutputFlags & { mesh?: string },
): Promise<void> {
  const terminal = new Terminal(json);
  const model = await loadModel(folder);
  const frame = await readData(path, (text) => terminal.say(text));
  const targets = encodeTargets(frame, model.recipe.target);
  const results = await infer(
    model,
    encodeRowsOf(frame, model.recipe, targets),
    `evaluate ${basename(path)}`,
    terminal,
    mesh,
  );
  const metrics = metricsOf(model.recipe.target, results, targets);
  if (json) console.log(JSON.stringify(metrics));
  else terminal.say(`${plural(targets.length, 'row')}: ${formatMetrics(metrics)}`);
}
