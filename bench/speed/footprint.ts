import { readFileSync } from 'node:fs';
import { formatDuration } from '../../shared/base/format.ts';
import { startTraining, type Command } from '../command.ts';
import { startTorch } from '../rivals/pytorch.ts';
import { interleaved, SAMPLE, terminal } from '../setting.ts';
import { MODELS } from './rivals.ts';

export const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`;

/** The coordinator and its workers together, as Linux reports them. Shared pages count in each. */
export function memoryOf({ child: { pid = 0 } }: Command, field: 'VmRSS' | 'VmHWM'): number {
  const read = (path: string): string => {
    try {
      return readFileSync(`/proc/${path}`, 'utf8');
    } catch {
      // The process has just ended.
      return '';
    }
  };
  const processes = [String(pid), ...read(`${pid}/task/${pid}/children`).split(' ').filter(Boolean)];
  const kilobytes = processes.map((each) =>
    Number(new RegExp(`${field}:\\s*(\\d+)`).exec(read(`${each}/status`))?.[1] ?? 0),
  );
  return 1024 * kilobytes.reduce((a, b) => a + b);
}

export async function startUp(): Promise<void> {
  const toFirstStep = async (): Promise<number> => {
    const job = startTraining(SAMPLE, ['--threads', 2]);
    const { at } = await job.waitFor('step');
    await job.kill();
    return (at - job.startedAt) / 1000;
  };
  terminal.say(
    `From the command to the first step of mlp: ${formatDuration((await interleaved(7, { toFirstStep })).toFirstStep)}`,
  );
}

export async function memory(): Promise<void> {
  const rows = [['peak memory', 'gradmesh', 'PyTorch']];
  for (const model of MODELS) {
    const job = startTraining(SAMPLE, ['--model', model, '--batch-size', 64, '--epochs', 1e6]);
    await job.stepRate(12);
    const ours = memoryOf(job, 'VmHWM');
    await job.kill();
    const torch = startTorch();
    const { peakBytes } = await torch.measure({ model, mode: 'train', batch: 64, seconds: 3, tuned: false });
    torch.close();
    rows.push([model, megabytes(ours), megabytes(peakBytes)]);
  }
  terminal.table(rows);

  const steps = [500, 1000, 1500, 2000, 2500, 5000];
  const job = startTraining(SAMPLE, [
    '--model',
    'lenet',
    '--batch-size',
    64,
    '--epochs',
    1e6,
    '--workers',
    2,
  ]);
  const sizes = [];
  for (const wanted of steps) {
    await job.waitFor('step', ({ step }) => step >= wanted);
    sizes.push(megabytes(memoryOf(job, 'VmRSS')));
  }
  await job.kill();
  terminal.table([
    ['lenet on two workers, at step', ...steps.map(String)],
    ['resident in all three processes', ...sizes],
  ]);
}
