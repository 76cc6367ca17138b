import { formatCount, formatDuration } from '../../shared/base/format.ts';
import type { Transport } from '../../shared/mesh/protocol/transport.ts';
import {
  NO_BLAS,
  sampleRate,
  startTraining,
  startWorker,
  type Command,
  type Flags,
  type Launch,
} from '../command.ts';
import { startTorch, type Torch } from '../rivals/pytorch.ts';
import { interleaved, percent, SAMPLE, terminal, times, twiceAtOnce } from '../setting.ts';

const BATCH = 512;
const CNN = ['--model', 'cnn'];

export async function scaling(): Promise<void> {
  const alone = startTorch();
  const pair = startTorch(2);
  const ours = (workers: number, launch?: Launch) => (): Promise<number> =>
    sampleRate(BATCH, [...CNN, '--workers', workers], 4, launch);
  const theirs = (torch: Torch) => async (): Promise<number> =>
    (await torch.measure({ model: 'cnn', mode: 'train', batch: BATCH, seconds: 3, tuned: false }))
      .rowsPerSecond;
  const rates = await interleaved(3, {
    'gradmesh, BLAS 1': ours(1),
    'gradmesh, BLAS 2': ours(2),
    'gradmesh, wasm alone 1': ours(1, NO_BLAS),
    'gradmesh, wasm alone 2': ours(2, NO_BLAS),
    apart: twiceAtOnce(ours(1)),
    'PyTorch DDP on gloo 1': theirs(alone),
    'PyTorch DDP on gloo 2': theirs(pair),
  });
  for (const torch of [alone, pair]) torch.close();
  const rows = (['gradmesh, BLAS', 'gradmesh, wasm alone', 'PyTorch DDP on gloo'] as const).map((name) => {
    const one = rates[`${name} 1`];
    const two = rates[`${name} 2`];
    return [name, formatCount(one), formatCount(two), times(two / one)];
  });
  terminal.table([['cnn, batch 512, rows a second', 'one worker', 'two workers', 'ratio'], ...rows]);
  terminal.say(
    `Two separate one-worker jobs at once make ${times(rates.apart / rates['gradmesh, BLAS 1'])}.`,
  );
}

export async function transports(): Promise<void> {
  const rateWith = (flags: Flags) => (): Promise<number> => sampleRate(BATCH, [...CNN, ...flags], 4);
  const twoOver = (transport: Transport): Flags => ['--workers', 2, '--transport', transport];
  const rates = await interleaved(5, {
    'one worker': rateWith([]),
    'two workers, TLS': rateWith(twoOver('tls')),
    'two workers, WebRTC': rateWith(twoOver('webrtc')),
    'two separate jobs': twiceAtOnce(rateWith([])),
  });
  terminal.table([
    ['cnn, batch 512', 'rows a second', 'against one worker', 'of two separate jobs'],
    ...Object.entries(rates).map(([name, rate]) => [
      name,
      formatCount(rate),
      times(rate / rates['one worker']),
      percent(rate / rates['two separate jobs']),
    ]),
  ]);
}

/** Without its optimising compiler and its BLAS, a worker is about ten times slower. */
const HOBBLED: Launch = {
  ...NO_BLAS,
  nodeArgs: ['--liftoff-only', '--no-enable-avx', '--wasm-bounds-checks', '--wasm-enforce-bounds-checks'],
};

export async function slowWorker(): Promise<void> {
  let reason = '';
  const attend = async (job: Command): Promise<() => Promise<void>> => {
    const worker = startWorker((await job.waitFor('listening')).join, HOBBLED);
    await job.waitFor('notice', ({ message = '' }) => message.includes('no BLAS'));
    return () => {
      reason = job.events.findLast(({ event }) => event === 'notice')?.message ?? '';
      return worker.kill();
    };
  };
  const { without, within, slow } = await interleaved(5, {
    without: () => sampleRate(BATCH, CNN, 3),
    within: () => sampleRate(BATCH, CNN, 3, undefined, attend),
    slow: () => sampleRate(64, CNN, 1, HOBBLED),
  });
  terminal.say(
    `cnn, batch 512: ${formatCount(without)} rows a second alone, and ${formatCount(within)} with a worker ${times(without / slow)} slower.`,
  );
  terminal.say(`That costs ${percent(1 - within / without, 1)}. ${reason}`);
}

export async function recovery(): Promise<void> {
  const longestGap = (signal: NodeJS.Signals) => async (): Promise<number> => {
    const job = startTraining(SAMPLE, ['--model', 'lenet', '--epochs', 1e6, '--workers', 3, '--use-all']);
    const victim = startWorker((await job.waitFor('listening')).join);
    const { step: entered } = await job.waitFor('step', ({ workers }) => workers === 4);
    await job.waitFor('step', ({ step }) => step > entered + 10);
    const struckAt = performance.now();
    victim.child.kill(signal);
    const { at } = await job.waitFor('step', ({ step, workers }) => step > entered && workers === 3);
    await Promise.all([job.kill(), victim.kill()]);
    return (at - struckAt) / 1000;
  };
  const { kill, hang } = await interleaved(3, { kill: longestGap('SIGKILL'), hang: longestGap('SIGSTOP') });
  terminal.say(
    `With one of four workers struck, the next step commits ${formatDuration(kill)} after a kill and ${formatDuration(hang)} after a hang.`,
  );
}
