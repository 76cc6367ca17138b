import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Terminal } from '../node/cli/terminal.ts';
import { packageFile } from '../node/package-files.ts';

export const SAMPLE = packageFile('sample', 'train-images-idx3-ubyte.gz');
export const SAMPLE_ROWS = 6000;
const FULL_SET = process.env.FASHION_MNIST ?? '/usr/share/datasets/fashion-mnist';
export const [FULL_TRAIN, FULL_TEST] = ['train', 't10k'].map((part) =>
  join(FULL_SET, `${part}-images-idx3-ubyte.gz`),
);

export const PYTHON = process.env.GRADMESH_PYTHON ?? 'python3';
export const terminal = new Terminal();

let folder: string | undefined;

export function scratch(name: string): string {
  if (folder === undefined) {
    const made = mkdtempSync(join(tmpdir(), 'gradmesh-bench-'));
    folder = made;
    process.on('exit', () => rmSync(made, { recursive: true, force: true }));
  }
  return join(folder, name);
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const times = (ratio: number): string => `${ratio >= 10 ? ratio.toFixed(0) : ratio.toFixed(2)}x`;
export const percent = (share: number, digits = 0): string => `${(100 * share).toFixed(digits)}%`;

/** Medians, with the implementations taking turns, so that the machine's moods hit them all alike. */
export async function interleaved<Name extends string>(
  rounds: number,
  implementations: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<number>>(implementations);
  const samples = entries.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, [, measure]] of entries.entries()) samples[index].push(await measure());
  }
  return Object.fromEntries(entries.map(([name], index) => [name, median(samples[index])])) as Record<
    Name,
    number
  >;
}

/** Runs the parts named on the command line, or all of them. */
export async function runParts(
  parts: Record<string, () => Promise<void>>,
  names = process.argv.slice(2),
): Promise<void> {
  const chosen = names.length > 0 ? names : Object.keys(parts);
  if (!chosen.every((name) => Object.hasOwn(parts, name)))
    throw new Error(`The parts are ${Object.keys(parts).join(', ')}.`);
  terminal.say(`${cpus()[0].model}, ${cpus().length} cores, Node ${process.versions.node}`);
  for (const name of chosen) {
    terminal.say('');
    terminal.say(`== ${name}`);
    await parts[name]();
  }
  process.exit();
}

/** The summed rate of two copies that share nothing: the most that two cores of this machine give. */
export function twiceAtOnce(measure: () => Promise<number>): () => Promise<number> {
  return async () => (await Promise.all([measure(), measure()])).reduce((a, b) => a + b);
}
