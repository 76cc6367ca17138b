import { formatCount } from '../../shared/base/format.ts';
import { NO_BLAS, runScript, sampleRate, startTraining, type Launch } from '../command.ts';
import { BATCH } from '../rivals/implementation.ts';
import { startTorch } from '../rivals/pytorch.ts';
import { interleaved, percent, SAMPLE, scratch, terminal, times } from '../setting.ts';
import { trainingFlop, wasmPeak } from './peak.ts';

export const MODELS = ['mlp', 'lenet', 'cnn', 'lstm'];
const JAVASCRIPT = ['TF.js cpu', 'TF.js wasm', 'jax-js'] as const;
const ROUNDS = 3;
const SECONDS = 2;
/** A rival this slow is measured once, since one of its steps outlasts the whole of a round. */
const CRAWLING = 50;

async function ours(model: string, mode: 'train' | 'infer'): Promise<(launch?: Launch) => Promise<number>> {
  const flags = ['--model', model];
  if (mode === 'train') return (launch) => sampleRate(BATCH, flags, SECONDS, launch);
  await startTraining(SAMPLE, [...flags, '--max-steps', 3]).waitFor('done');
  return async (launch) =>
    Number(await runScript('speed/infer.ts', [scratch('model'), SECONDS], launch?.env));
}

function javascriptRival(rival: string, model: string, mode: string): () => Promise<number> {
  let last = Infinity;
  return async () => {
    last =
      last >= CRAWLING ? Number(await runScript('rivals/run.ts', [rival, model, mode, SECONDS / 2])) : last;
    return last;
  };
}

const geometricMean = (values: readonly number[]): number =>
  values.reduce((a, b) => a * b) ** (1 / values.length);

/** Rows a second on one thread, batch 64, Adam. */
export async function againstRivals(mode: 'train' | 'infer'): Promise<void> {
  const torch = startTorch();
  let version = '';
  const results = [];
  for (const model of MODELS) {
    const pytorch = (tuned: boolean) => async (): Promise<number> => {
      const answer = await torch.measure({ model, mode, batch: BATCH, seconds: SECONDS, tuned });
      ({ version } = answer);
      return answer.rowsPerSecond;
    };
    const gradmesh = await ours(model, mode);
    results.push(
      await interleaved(ROUNDS, {
        'gradmesh, BLAS': () => gradmesh(),
        'gradmesh, wasm alone': () => gradmesh(NO_BLAS),
        PyTorch: pytorch(false),
        'PyTorch, tuned': pytorch(true),
        'TF.js cpu': javascriptRival('TF.js cpu', model, mode),
        'TF.js wasm': javascriptRival('TF.js wasm', model, mode),
        'jax-js': javascriptRival('jax-js', model, mode),
        peak: () => wasmPeak(0.3),
      }),
    );
  }
  torch.close();

  type Rates = (typeof results)[number];
  const all: readonly Rates[] = results;
  const rates = (name: keyof Rates): string[] => [
    name,
    ...all.map(({ [name]: rate }) =>
      Number.isNaN(rate) ? 'cannot' : rate < 10 ? rate.toFixed(1) : formatCount(rate),
    ),
    '',
  ];
  const ratios = (title: string, ratio: (of: Rates) => number): string[] => [
    title,
    ...[...all.map(ratio), geometricMean(all.map(ratio))].map(times),
  ];
  const native = 'gradmesh, BLAS';
  const wasm = 'gradmesh, wasm alone';
  // A busy host can only lower the peak, and a low one would flatter the shares.
  const peak = Math.max(...all.map((of) => of.peak));
  const shares = all.map((of, index) => percent((of[wasm] * trainingFlop(MODELS[index])) / peak));
  terminal.table([
    ['rows a second', ...MODELS, 'geometric mean'],
    ...([native, wasm, 'PyTorch', 'PyTorch, tuned', ...JAVASCRIPT] as const).map(rates),
    ratios('BLAS against PyTorch', (of) => of[native] / of.PyTorch),
    ratios('BLAS against tuned PyTorch', (of) => of[native] / of['PyTorch, tuned']),
    ratios('wasm against PyTorch', (of) => of[wasm] / of.PyTorch),
    ratios(
      'wasm against the best JavaScript rival',
      (of) => of[wasm] / Math.max(...JAVASCRIPT.map((rival) => of[rival] || 0)),
    ),
    ratios('wasm against TF.js cpu', (of) => of[wasm] / of['TF.js cpu']),
    ...(mode === 'train' ? [['wasm, share of the GEMM peak', ...shares, '']] : []),
  ]);
  terminal.say(`PyTorch ${version}. The wasm GEMM peak is ${(peak / 1e9).toFixed(1)} GFLOP/s.`);
}
