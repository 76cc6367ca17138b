import { broadcast, broadcastShape, scratchView, selectAxes, type View } from '../ir/view.ts';
import { ProgramError } from '../program/program.ts';
import type { StepBuilder } from './builder.ts';
import type { Call, Rules } from './call.ts';
import { biasAndActivation } from './elementwise.ts';

function matrices(view: View, transposed: boolean): View {
  const rank = view.shape.length;
  if (rank < 2) throw new ProgramError('its operands are not matrices');
  const batch = [...view.shape.keys()].slice(0, -2);
  return transposed ? selectAxes(view, [...batch, rank - 1, rank - 2]) : view;
}

function multiply(call: Call, builder: StepBuilder): View | undefined {
  if (call.hasIntegerInput()) return undefined;
  const a = matrices(call.input('a'), call.flag('transposeA'));
  const b = matrices(call.input('b'), call.flag('transposeB'));
  const batch = broadcastShape([a.shape.slice(0, -2), b.shape.slice(0, -2)]);
  const [rows, depth] = a.shape.slice(-2);
  const [otherDepth, columns] = b.shape.slice(-2);
  if (depth !== otherDepth) throw new ProgramError('the inner sizes of its operands differ');
  // Against a single right-hand matrix, a batch is only more rows.
  const single = b.shape.slice(0, -2).every((length) => length === 1);
  const operands = {
    batchRank: single ? 0 : batch.length,
    a: broadcast(a, [...batch, rows, depth]),
    b: single ? builder.reshape(b, [depth, columns]) : broadcast(b, [...batch, depth, columns]),
  };
  return builder.contract(operands, scratchView([...batch, rows, columns]));
}

export const matmulRules: Rules = {
  BatchMatMul: multiply,
  _FusedMatMul: (call, builder) => {
    const product = multiply(call, builder);
    return product && biasAndActivation(call, builder, product);
  },
};
