import { setImmediate as nextTurn } from 'node:timers/promises';
import { hasRelaxedFma } from '../../shared/compiler/assembler/module.ts';
import { RESULT } from '../../shared/compiler/ir/expression.ts';
import { mapStep } from '../../shared/compiler/ir/step.ts';
import { repeat, scratchView } from '../../shared/compiler/ir/view.ts';
import { NO_RANDOMNESS } from '../../shared/compiler/program/program.ts';
import { Heap } from '../../shared/compiler/runtime/heap.ts';
import { PANEL, TILE_ROWS } from '../../shared/compiler/wasm/gemm.ts';
import { Routine } from '../../shared/compiler/wasm/routine.ts';

const DEPTH = 512;
const REPEATS = 2000;

/** FLOP a second of the register tile alone, on packed operands that never leave the L1 cache. */
export async function wasmPeak(seconds: number): Promise<number> {
  const [a, b, out] = [
    [TILE_ROWS, DEPTH],
    [DEPTH, PANEL],
    [TILE_ROWS, PANEL],
  ].map((shape) => repeat(scratchView(shape), 0, REPEATS));
  const step = {
    ...mapStep('Peak', out, RESULT),
    source: { kind: 'contraction', batchRank: 1, a, b } as const,
  };
  const nothing = { address: 0, length: 0 };
  const routine = new Routine(
    { prologue: [], body: [step] },
    { heap: new Heap(), parameters: nothing, outputs: nothing },
    { fma: hasRelaxedFma() },
  );
  let best = Infinity;
  for (const end = performance.now() + 1000 * seconds; performance.now() < end;) {
    await nextTurn();
    const start = performance.now();
    routine.runBody({ inputs: [], random: NO_RANDOMNESS });
    best = Math.min(best, performance.now() - start);
  }
  return (2 * TILE_ROWS * PANEL * DEPTH * REPEATS) / (best / 1000);
}

/** The multiply-adds of each layer's forward pass, for one row. The first needs no input gradient. */
const PRODUCTS: Record<string, readonly number[]> = {
  mlp: [784 * 512, 512 * 256, 256 * 10],
  lenet: [784 * 25 * 6, 100 * 150 * 16, 400 * 120, 120 * 84, 84 * 10],
  cnn: [784 * 9 * 32, 196 * 288 * 64, 3136 * 128, 128 * 10],
  lstm: [28 * 28 * 512, 27 * 128 * 512, 128 * 10],
};

/** The FLOP in the matrix products of one training row. Nothing else counts as useful. */
export function trainingFlop(model: string): number {
  return PRODUCTS[model].reduce((total, products, layer) => total + 2 * products * (layer === 0 ? 2 : 3), 0);
}
