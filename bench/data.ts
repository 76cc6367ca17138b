/** Reading, and tables larger than memory. Usage: npm run bench:data -- [PART...] */
import { execFileSync } from 'node:child_process';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { packageFile } from '../node/package-files.ts';
import { formatCount, formatDuration, formatRate } from '../shared/base/format.ts';
import { uniformSource } from '../shared/base/random.ts';
import { Command, type Flags } from './command.ts';
import { interleaved, PYTHON, runParts, SAMPLE, scratch, terminal } from './setting.ts';
import { megabytes, memoryOf } from './speed/footprint.ts';

// The built library, since the loader that runs this file slows small functions down.
const built = pathToFileURL(packageFile('dist', 'library', 'node', 'index.js')).href;
const { DataFrame } = (await import(built)) as typeof import('../node/index.ts');

const CSV_BYTES = 6e7;
const PARQUET_ROWS = [1_200_000, 12_000_000];

async function csv(): Promise<void> {
  const next = uniformSource(1);
  const many = (count: number, cell: () => string | number): string =>
    Array.from({ length: count }, cell).join();
  const word = (): string => ['Oslo', 'São Paulo', '"Lima, Peru"', 'Zürich', ''][Math.floor(5 * next())];
  const day = (): string => new Date(2e12 * next()).toISOString().slice(0, 10);
  const pictures = (await (await DataFrame.read(SAMPLE)).limit(1000).collect()) as Record<
    string,
    number | number[]
  >[];
  const lines: Record<string, () => string> = {
    'numbers of six digits': () => many(20, () => (200 * next() - 100).toFixed(4)),
    'numbers as pandas writes them': () => many(20, () => next() / 3),
    'ids, words, dates and numbers': () =>
      `row-${Math.floor(1e9 * next())},${word()},${day()},${many(5, () => (1e4 * next()).toFixed(2))}`,
    'Fashion-MNIST pixels': () => Object.values(pictures[Math.floor(pictures.length * next())]).join(),
  };
  const rows = [['CSV of', 'read at']];
  for (const [name, line] of Object.entries(lines)) {
    const path = scratch('table.csv');
    const sample = line();
    const header = sample
      .replace(/"[^"]*"/g, '')
      .split(',')
      .map((_, index) => `c${index}`);
    writeFileSync(
      path,
      [header.join(), ...Array.from({ length: CSV_BYTES / sample.length }, line)].join('\n'),
    );
    const rate = async (): Promise<number> => {
      const start = performance.now();
      await (await DataFrame.read(path)).count();
      return (1000 * statSync(path).size) / (performance.now() - start);
    };
    rows.push([name, formatRate((await interleaved(3, { rate })).rate)]);
    rmSync(path);
  }
  terminal.table(rows);
}

/** From the command's start to its end, and the peaks of its processes added up. */
async function measured(args: Flags): Promise<string[]> {
  const command = new Command(args);
  let peak = 0;
  while (command.child.exitCode === null) {
    peak = Math.max(peak, memoryOf(command, 'VmHWM'));
    await sleep(200);
  }
  if (command.child.exitCode !== 0) await command.waitFor('a good end');
  return [formatDuration((performance.now() - command.startedAt) / 1000), megabytes(peak)];
}

async function parquet(): Promise<void> {
  const table = [['rows', 'file', 'train, one epoch', 'peak', 'predict', 'peak']];
  for (const rows of PARQUET_ROWS) {
    const [data, model, out] = ['table.parquet', 'model', 'out.parquet'].map(scratch);
    execFileSync(PYTHON, [packageFile('bench', 'data', 'make_parquet.py'), data, String(rows)]);
    const training = await measured([
      'train',
      data,
      '--out',
      model,
      '--hidden',
      64,
      '--batch-size',
      1024,
      '--epochs',
      1,
    ]);
    table.push([
      formatCount(rows),
      megabytes(statSync(data).size),
      ...training,
      ...(await measured(['predict', model, data, '--out', out])),
    ]);
    for (const path of [data, out]) rmSync(path);
  }
  terminal.table(table);
}

await runParts({ csv, parquet });
