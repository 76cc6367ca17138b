/** Runs ONNX's node test cases from a folder, and prints the failures as JSON. Without a folder, lists the operators. */
import { readdirSync, readFileSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { decodeOnnx } from '../../shared/model/onnx-graph/decode.ts';
import { tensorOf } from '../../shared/model/onnx-graph/elements.ts';
import { Value } from '../../shared/model/onnx-graph/value.ts';
import { OPERATORS, runNodes, unsupportedAmong } from '../../shared/model/onnx/run.ts';

/** Each file holds a case's inputs, and its expected outputs under "expected NAME", as stored tensors. */
function check({ graph, opset }) {
  const stored = new Map(graph.initializers.map((tensor) => [tensor.name, tensorOf(tensor)]));
  const run = (changed = []) => {
    const scope = new Map(
      [...stored, ...changed].map(([name, tensor]) => [name, new Value(tensor, undefined, true)]),
    );
    runNodes(graph.nodes, scope, { opset, training: true });
    return graph.outputs.map(({ name }) => scope.get(name).tensor);
  };
  const outputs = run();
  for (const [index, { name }] of graph.outputs.entries()) {
    const actual = outputs[index];
    const expected = stored.get(`expected ${name}`);
    if (`${actual.dtype} ${actual.shape}` !== `${expected.dtype} ${expected.shape}`)
      throw new Error(`${name} is ${actual.dtype} ${actual.shape}, not ${expected.dtype} ${expected.shape}`);
    const ours = actual.dataSync();
    const theirs = expected.dataSync();
    const far = theirs.findIndex(
      (value, at) =>
        !(Object.is(value, ours[at]) || Math.abs(value - ours[at]) <= 1e-5 + 1e-3 * Math.abs(value)),
    );
    if (far >= 0) throw new Error(`${name}[${far}] is ${ours[far]}, not ${theirs[far]}`);
  }
  // The cases have no gradients, so this shows only that one exists.
  const [
    {
      op,
      inputs: [first],
    },
  ] = graph.nodes;
  const x = stored.get(first);
  if (
    x?.dtype === 'float32' &&
    x.size > 0 &&
    outputs[0].dtype === 'float32' &&
    outputs[0].size > 0 &&
    op !== 'Range'
  )
    tf.grad((input) => tf.sum(run([[first, input]])[0]))(x);
}

const [folder] = process.argv.slice(2);
useEagerBackend();
const outcomes = (folder ? readdirSync(folder) : []).map((name) => {
  const model = decodeOnnx(readFileSync(`${folder}/${name}`));
  const [lacking] = unsupportedAmong(model.graph.nodes);
  try {
    if (!lacking) tf.tidy(() => check(model));
    return [name, lacking ? `refused: ${lacking}` : 'passed'];
  } catch (error) {
    return [name, error.message];
  }
});
console.log(JSON.stringify(folder ? Object.fromEntries(outcomes) : [...OPERATORS.keys()].sort()));
