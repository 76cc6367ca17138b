import { quote } from '../../base/errors.ts';
import { floatsOf, sizeOf } from '../../base/tensor.ts';
import type { Node, Program } from '../../compiler/program/program.ts';
import { outputNamesOf } from '../../data/preprocess/outputs.ts';
import type { SavedNetwork } from '../saved/saved.ts';
import { settingsOf, TRANSLATIONS } from './kernels.ts';
import { Inexpressible, mixesRows, PortableBuilder, type Port, type PortableGraph } from './portable.ts';
import { remaindersOf, type LabelScaling, type Preprocessing, type Scaling } from './scaling.ts';
import { storedWeights } from './weights.ts';

/** An inference Program ends by joining the model's outputs and the loss. This is all that the outputs need. */
function withoutLoss({ nodes, outputs }: Program): { nodes: Node[]; results: number[] } {
  const last = nodes.find((node) => node.outputs[0] === outputs[0].value);
  const results = Object.values(last?.inputs ?? {}).slice(0, -1);
  const needed = new Set(results);
  const kept = nodes.toReversed().filter((node) => {
    if (!node.outputs.some((value) => needed.has(value))) return false;
    for (const value of Object.values(node.inputs)) needed.add(value);
    return true;
  });
  return { nodes: kept.reverse(), results };
}

/** As in training, a missing value becomes the mean, and so does one outside its bounds. */
function scaled(builder: PortableBuilder, x: Port, { means, factors, bounds }: Scaling): Port {
  const withEach = (op: string, port: Port, values: readonly number[], result = port): Port =>
    builder.map(op, [port, builder.constant(values, [values.length])], {}, result);
  const remainders = remaindersOf(means);
  const near = withEach('Sub', x, means);
  const centred = remainders.some(Boolean) ? withEach('Sub', near, remainders) : near;
  const flags: Port = { ...x, dtype: 'bool' };
  // NaN fails every comparison.
  const known = bounds
    ? builder.map('LogicalAnd', [
        withEach('GreaterEqual', x, bounds.lows, flags),
        withEach('LessEqual', x, bounds.highs, flags),
      ])
    : builder.map('Equal', [x, x], {}, flags);
  return builder.map(
    'Select',
    [known, withEach('Multiply', centred, factors), builder.constant([0], [])],
    {},
    x,
  );
}

/** `start` is where this output lies among all. */
function inLabelUnits(
  builder: PortableBuilder,
  result: Port,
  { means, scales }: LabelScaling,
  start: number,
): Port {
  const shape = result.shape.slice(1);
  const own = (values: readonly number[]): Port =>
    builder.constant(values.slice(start, start + sizeOf(shape)), shape);
  return builder.map('Add', [builder.map('Multiply', [result, own(scales)]), own(means)]);
}

/** From raw numbers to probabilities, or to predictions in the label's units. */
export function portableGraphOf(
  network: SavedNetwork,
  { scaling, labels }: Pick<Preprocessing, 'scaling' | 'labels'>,
): PortableGraph {
  const { inference: program, recipe, names } = network;
  const { rows, values } = program;
  if (rows === 1) throw new Inexpressible('was trained with a micro-batch of one row by an earlier version');
  const { nodes, results } = withoutLoss(program);
  const lacking = [...new Set(nodes.map(({ op }) => op))].filter((op) => !TRANSLATIONS.has(op));
  if (lacking.length > 0) throw new Inexpressible(`uses ${lacking.map(quote).join(', ')}`);

  const builder = new PortableBuilder(rows);
  const input: Port = {
    name: 'features',
    shape: [rows, ...recipe.inputShape],
    dtype: 'float32',
    batch: { axis: 0, inner: 1 },
  };
  const flat = builder.reshape(input, values[program.inputs[0].value].shape);
  const ports = new Map([[program.inputs[0].value, scaling ? scaled(builder, flat, scaling) : flat]]);
  storedWeights(network).forEach(({ name, shape, data }, index) =>
    ports.set(program.parameters[index].value, {
      name: `${name.replace(/[^\w./-]/g, '_')}_${index}`,
      shape,
      dtype: 'float32',
      data,
    }),
  );
  for (const { value, bytes } of program.constants) {
    const { shape, dtype } = values[value];
    const stored = dtype === 'int32' ? new Int32Array(floatsOf(bytes).buffer) : floatsOf(bytes);
    ports.set(
      value,
      builder.constant(
        stored.length === 1 ? new Float64Array(sizeOf(shape)).fill(stored[0]) : stored,
        shape,
        dtype,
      ),
    );
  }
  const portOf = (value: number): Port => {
    const port = ports.get(value);
    if (!port) throw new Inexpressible('reads its labels');
    return port;
  };
  for (const { op, inputs: given, attributes, outputs } of nodes) {
    const inputs = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, portOf(value)]));
    const use = { op, inputs, attributes, results: outputs.map((value) => values[value]) };
    [TRANSLATIONS.get(op)?.(use, builder, settingsOf(attributes)) ?? []]
      .flat()
      .forEach((port, index) => ports.set(outputs[index], port));
  }
  const outputNames =
    recipe.target.task === 'classify' ? [names.probability] : outputNamesOf(recipe.target, names);
  let start = 0;
  const outputs = results.map((value, index) => {
    let port = portOf(value);
    if (recipe.target.task === 'classify') port = builder.map('Softmax', [port]);
    else if (labels) port = inLabelUnits(builder, port, labels, start);
    start += sizeOf(port.shape.slice(1));
    if (port.batch?.axis !== 0) throw mixesRows();
    return builder.add(
      'Identity',
      [port],
      {},
      { ...port, name: outputNames[index].replace(/[^\w.-]/g, '_') },
    );
  });
  return { input, outputs, nodes: builder.nodes };
}
