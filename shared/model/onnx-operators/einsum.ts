import { einsum as evaluate } from '../../compiler/ops/einsum.ts';
import type { Operator } from './call.ts';

export const einsum: Operator = (call) =>
  evaluate(
    call.text('equation', ''),
    call.inputs.map(({ tensor }) => tensor),
  );
