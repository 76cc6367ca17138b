import { causeOf, quote } from '../../base/errors.ts';
import { floatsOf, sameShape, sizeOf, type TensorSpec } from '../../base/tensor.ts';
import { apply, isLiteral, load } from '../ir/expression.ts';
import type { Step } from '../ir/step.ts';
import {
  constantView,
  newStorage,
  scratchView,
  wholeView,
  type StorageLocation,
  type View,
} from '../ir/view.ts';
import { ProgramError, type Node, type Program } from '../program/program.ts';
import { StepBuilder } from './builder.ts';
import { Call } from './call.ts';
import type { RuleSet } from './rules.ts';

function mapValues<A, B>(record: Readonly<Record<string, A>>, change: (item: A) => B): Record<string, B> {
  return Object.fromEntries(Object.entries(record).map(([name, item]) => [name, change(item)]));
}

export function slotView({ shape, dtype }: TensorSpec, location: StorageLocation): View {
  return wholeView(newStorage(sizeOf(shape), dtype === 'int32', location), shape);
}

function addToOutput(builder: StepBuilder, view: View, target: View): void {
  const value = apply('toFloat', load(view));
  if (!isLiteral(value, 0)) builder.write(wholeView(target.storage, view.shape), value, true);
}

/**
 * For each value, the outputs that it is a term of. A weight used many times, as in a recurrent
 * layer, has a gradient that is a long sum. Each term is added to the output as soon as it
 * exists, so no partial sum is ever stored.
 */
function outputTerms(program: Program): Map<number, View[]> {
  const makers = new Map(program.nodes.map((node) => [node.outputs[0], node]));
  const uses = new Map<number, number>();
  const used = program.nodes.flatMap((node) => Object.values(node.inputs));
  for (const value of [...used, ...program.outputs.map((slot) => slot.value)]) {
    uses.set(value, (uses.get(value) ?? 0) + 1);
  }
  const terms = new Map<number, View[]>();
  let offset = 0;
  for (const { value: output } of program.outputs) {
    const { shape } = program.values[output];
    const target = slotView({ shape, dtype: 'float32' }, { kind: 'output', offset });
    offset += sizeOf(shape);
    const pending = [output];
    for (let value = pending.pop(); value !== undefined; value = pending.pop()) {
      const maker = makers.get(value);
      const parts = Object.values(maker?.inputs ?? {});
      const isSum =
        (maker?.op === 'Add' || maker?.op === 'Reshape') &&
        uses.get(value) === 1 &&
        parts.every((part) => sizeOf(program.values[part].shape) === sizeOf(shape));
      if (isSum) pending.push(...parts);
      else terms.set(value, [...(terms.get(value) ?? []), target]);
    }
  }
  return terms;
}

function lowerNode(
  builder: StepBuilder,
  rules: RuleSet,
  node: Node,
  program: Program,
  views: readonly View[],
): View[] {
  const call = new Call(
    mapValues(node.inputs, (value) => views[value]),
    node.attributes,
  );
  const declared = node.outputs.map((value) => program.values[value]);
  const lowered = rules.get(node.op)?.(call, builder);
  if (lowered) {
    const outputs = [lowered].flat();
    const agree = declared.every(
      ({ shape, dtype }, index) =>
        sameShape(shape, outputs[index].shape) && outputs[index].storage.integer === (dtype === 'int32'),
    );
    if (!agree) throw new ProgramError('its output is not of the declared shape and type');
    return outputs;
  }
  const inputs = mapValues(node.inputs, (value) => ({
    view: builder.compact(views[value]),
    dtype: program.values[value].dtype,
  }));
  const outputs = declared.map(({ shape, dtype }) => ({
    view: scratchView(shape, dtype === 'int32'),
    dtype,
  }));
  const { op, attributes } = node;
  builder.steps.push({ kind: 'stock', label: `${op} (TF.js)`, op, attributes, inputs, outputs });
  return outputs.map((output) => output.view);
}

/** Turns a Program's TF.js kernels into loops over strided views. */
export function lowerProgram(program: Program, rules: RuleSet): Step[] {
  const builder = new StepBuilder(program.rows);
  const terms = outputTerms(program);
  const views: View[] = [];
  const define = (value: number, view: View): void => {
    views[value] = view;
    builder.label = 'Accumulate';
    for (const target of terms.get(value) ?? []) addToOutput(builder, view, target);
  };

  let offset = 0;
  for (const { value } of program.parameters) {
    define(value, slotView(program.values[value], { kind: 'parameter', offset }));
    offset += sizeOf(program.values[value].shape);
  }
  program.inputs.forEach(({ value }, index) => {
    define(value, slotView(program.values[value], { kind: 'input', index }));
  });
  for (const { value, bytes } of program.constants) {
    const { shape, dtype } = program.values[value];
    const floats = floatsOf(bytes);
    define(value, constantView(dtype === 'int32' ? new Int32Array(floats.buffer) : floats, shape));
  }
  for (const node of program.nodes) {
    builder.label = node.op;
    try {
      const outputs = lowerNode(builder, rules, node, program, views);
      node.outputs.forEach((value, index) => {
        define(value, outputs[index]);
      });
    } catch (error) {
      throw new ProgramError(`the op ${quote(node.op)} is invalid: ${causeOf(error)}`, { cause: error });
    }
  }
  return builder.steps;
}
