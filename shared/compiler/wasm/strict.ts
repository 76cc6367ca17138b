import type { Shape } from '../../base/tensor.ts';
import type { LoopStep } from '../ir/step.ts';
import { newStorage, wholeView, type View } from '../ir/view.ts';
import { NO_RANDOMNESS } from '../program/program.ts';
import type { Heap, Span } from '../runtime/heap.ts';
import { packContractions } from './pack.ts';
import { Routine } from './routine.ts';

const WHOLE_HEAP: Span = { address: 0, length: 0 };

/** A span of the heap, for the steps of a strict routine. */
export function spanView({ address, length }: Span, shape: Shape = [length]): View {
  return wholeView(newStorage(length, false, { kind: 'parameter', offset: address / 4 }), shape);
}

/**
 * Compiles hand-written steps over spans, in their given order and with no fused multiply-add.
 * IEEE 754 rounds all that is left exactly, so every machine computes the same bits.
 */
export function strictRoutine(steps: readonly LoopStep[], heap: Heap): () => void {
  const body = packContractions(steps.filter(({ shape }) => !shape.includes(0)));
  const buffers = { heap, parameters: WHOLE_HEAP, outputs: WHOLE_HEAP };
  const routine = new Routine({ prologue: [], body }, buffers, { fma: false });
  return () => routine.runBody({ inputs: [], random: NO_RANDOMNESS });
}
