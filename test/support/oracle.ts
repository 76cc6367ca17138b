import * as tf from '@tensorflow/tfjs';
import { expect } from 'vitest';
import { loadBlas } from '../../node/worker/blas.ts';
import { nodeGpu } from '../../node/worker/gpu.ts';
import { decodeProgram, encodeProgram } from '../../shared/compiler/program/codec.ts';
import { NO_RANDOMNESS } from '../../shared/compiler/program/program.ts';
import { record } from '../../shared/compiler/tfjs/record.ts';
import { createWasmExecutor } from '../../shared/compiler/wasm/executor.ts';
import { Replay } from '../../shared/compiler/wasm/replay.ts';
import { dice } from './dice.ts';

tf.env().set('PROD', true);
await tf.setBackend('cpu');

export const executors = {
  wasm: createWasmExecutor,
  unoptimised: (programs, buffers) => createWasmExecutor(programs, buffers, { unoptimised: true }),
  async blas(programs, buffers) {
    const blas = await loadBlas();
    expect(blas, 'these tests need a BLAS (Debian: libopenblas0)').toBeDefined();
    return createWasmExecutor(programs, buffers, { blas });
  },
  async webgpu(programs, buffers) {
    const adapter = await (await nodeGpu(true)).requestAdapter();
    const { createWebGpuExecutor } = await import('../../shared/compiler/webgpu/executor.ts');
    return createWebGpuExecutor(programs, buffers, adapter);
  },
};

export function expectClose(actual, expected, tolerance = 1e-4, context = '') {
  expect(actual.length, context).toBe(expected.length);
  const wrong = Array.from(expected).findIndex(
    (value, index) =>
      !Object.is(value + 0, actual[index] + 0) &&
      !(Math.abs(value - actual[index]) <= tolerance * (1 + Math.abs(value)) && Number.isFinite(value)),
  );
  expect(wrong, `${context}: ${actual[wrong]} should be ${expected[wrong]}`).toBe(-1);
}

export const flatten = (tensors) =>
  Float32Array.from(tensors.flatMap((tensor) => Array.from(tensor.dataSync())));
export const tensorsOf = (inputs) =>
  inputs.map(({ data, shape, dtype }) => tf.tensor(data.slice(), shape, dtype));

/** What TF.js's own cpu backend computes. */
export function oracle(run, inputs) {
  expect(tf.getBackend()).toBe('cpu');
  return tf.tidy(() => flatten([run(...tensorsOf(inputs))].flat()));
}

/** Records `run`, and passes the Program through its wire format. */
export function recordProgram(run, inputs) {
  const traceable = {
    parameters: [],
    run: (tensors) => [run(...tensors)].flat().map((tensor) => ['out', tensor]),
  };
  const { program, outputs } = record(traceable, {
    rows: 1,
    parameters: new Float32Array(),
    inputs,
    random: NO_RANDOMNESS,
  });
  return { program: decodeProgram(encodeProgram(program)), outputs };
}

/** Runs twice, so that a kernel which depends on zeroed memory shows. */
export async function replay(
  program,
  inputs,
  backend,
  { parameters = new Float32Array(), random = NO_RANDOMNESS } = {},
) {
  const replayed = await Replay.create(program, executors[backend]);
  replayed.setParameters(parameters);
  const batch = { rows: program.rows, inputs: inputs.map((input) => input.data), random };
  await replayed.run(batch);
  const outputs = (await replayed.run(batch)).slice();
  replayed.dispose();
  return outputs;
}

/** The function's value, then the gradient of a weighted sum of it for each float input. */
export function withGradients(run) {
  return (...inputs) => {
    const floats = inputs.filter((input) => input.dtype === 'float32');
    const call = (...given) => run(...inputs.map((input) => given[floats.indexOf(input)] ?? input));
    const value = run(...inputs);
    const weights = tf.tensor(dice(value.size).floats(value.shape).data, value.shape);
    return [value, ...tf.grads(call)(floats, weights)];
  };
}
