import { existsSync, writeFileSync } from 'node:fs';
import { packageFile } from '../../../node/package-files.ts';
import { deriveKey, uniformSource } from '../../../shared/base/random.ts';
import type { Flags } from '../../command.ts';
import { FULL_TEST, FULL_TRAIN, scratch } from '../../setting.ts';

export interface Job {
  readonly flags: Flags;
  readonly metric: 'accuracy' | 'r2';
  files(): { readonly train: string; readonly test: string };
}

/** Friedman's first problem: ten uniform features, of which five matter, and noise that caps R² at 0.96. */
function friedmanTable(rows: number): string {
  const file = scratch(`friedman-${rows}.csv`);
  if (existsSync(file)) return file;
  const random = uniformSource(deriveKey(rows));
  const names = Array.from({ length: 10 }, (_, index) => `x${index}`);
  const lines = Array.from({ length: rows }, () => {
    const x = names.map(() => random());
    const signal = 10 * Math.sin(Math.PI * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4];
    const noise = Math.sqrt(12) * (random() - 0.5);
    return [...x, signal + noise].map((value) => value.toFixed(4)).join();
  });
  writeFileSync(file, [[...names, 'label'].join(), ...lines, ''].join('\n'));
  return file;
}

function onFashionMnist(model: string, epochs: number, ...flags: Flags): Job {
  return {
    flags: ['--model', model, '--epochs', epochs, ...flags],
    metric: 'accuracy',
    files: () => ({ train: FULL_TRAIN, test: FULL_TEST }),
  };
}

export const JOBS = {
  cnn: onFashionMnist('cnn', 3),
  lenet: onFashionMnist('lenet', 12),
  mlp: onFashionMnist('mlp', 15),
  lstm: onFashionMnist('lstm', 4),
  'batch-norm': onFashionMnist(packageFile('bench', 'mesh', 'wifi', 'batch-norm.mjs'), 10, '--prepare'),
  regression: {
    flags: ['--model', 'mlp', '--epochs', 12],
    metric: 'r2',
    files: () => ({ train: friedmanTable(100_000), test: friedmanTable(10_000) }),
  },
} satisfies Record<string, Job>;

export type JobName = keyof typeof JOBS;
