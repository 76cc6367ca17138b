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
  const ours = (flags: Flags, launch?: Launch) => (): Promise<number> =>
    sampleRate(BATCH, [...CNN, ...flags], 4, launch);
  const twoOver = (transport: Transport): Flags => ['--workers', 2, '--transport', transport];
  const theirs = (torch: Torch) => async (): Promise<number> =>
    (await torch.measure({ model: 'cnn', mode: 'train', batch: BATCH, seconds: 3, tuned: false }))
      .rowsPerSecond;
  const rates = await interleaved(5, {
    blas: ours([]),
    blasTls: ours(twoOver('tls')),
    blasWebRtc: ours(twoOver('webrtc')),
    apart: twiceAtOnce(ours([])),
    wasm: ours([], NO_BLAS),
    wasmWebRtc: ours(twoOver('webrtc'), NO_BLAS),
    torch: theirs(alone),
    torchPair: theirs(pair),
  });
  for (const torch of [alone, pair]) torch.close();
  const row = (name: string, one: number, two: number): string[] => [
    name,
    formatCount(one),
    formatCount(two),
    times(two / one),
  ];
  terminal.table([
    ['cnn, batch 512, rows a second', 'one worker', 'two workers', 'ratio'],
    row('gradmesh, BLAS, TLS', rates.blas, rates.blasTls),
    row('gradmesh, BLAS, WebRTC', rates.blas, rates.blasWebRtc),
    row('gradmesh, BLAS, two separate jobs', rates.blas, rates.apart),
    row('gradmesh, wasm alone, WebRTC', rates.wasm, rates.wasmWebRtc),
    row('PyTorch DDP on gloo', rates.torch, rates.torchPair),
  ]);
  terminal.say(`Two workers over TLS reach ${percent(rates.blasTls / rates.apart)} of two separate jobs.`);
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
