import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import { lowerProgram } from '../../../../shared/compiler/lower/program.ts';
import { WASM_RULES } from '../../../../shared/compiler/lower/rules.ts';
import { dice } from '../../../support/dice.ts';
import { expectClose, oracle, recordProgram, replay } from '../../../support/oracle.ts';
import { cases, stockCases } from './cases.ts';

/** A shader compiles slowly in software, so WebGPU gets fewer draws. */
const DRAWS = { wasm: 25, unoptimised: 8, blas: 4, webgpu: 2 };
const SLOW = /large$|wide|groups/;

describe.each(Object.entries({ ...cases, ...stockCases }))('%s', (name, draw) => {
  test.each(Object.keys(DRAWS))('matches TF.js cpu on %s', async (backend) => {
    for (let seed = 0; seed < Math.min(DRAWS[backend], SLOW.test(name) ? 3 : Infinity); seed++) {
      const { inputs, run } = draw(dice(1000 * backend.length + seed));
      const context = `seed ${seed}, ${JSON.stringify(inputs.map((input) => input.shape))}`;
      const expected = oracle(run, inputs);
      const { program, outputs } = recordProgram(run, inputs);
      expectClose(outputs, expected, 1e-4, `eager, ${context}`);
      expectClose(
        await replay(program, inputs, backend),
        expected,
        backend === 'webgpu' ? 1e-3 : 1e-4,
        context,
      );
    }
  });
});

test('the cases run on our own wasm kernels, not on the oracle', () => {
  const stock = Object.values(cases).flatMap((draw) => {
    const { inputs, run } = draw(dice(1));
    return lowerProgram(recordProgram(run, inputs).program, WASM_RULES).filter(
      (step) => step.kind === 'stock',
    );
  });
  expect(stock.map((step) => step.op)).toEqual(['MaxPoolGrad']);
});

const floats = (values) => ({ shape: [values.length], dtype: 'float32', data: Float32Array.from(values) });

test.each([
  ['exp', -87, 88],
  ['log', 1e-30, 1e-28],
  ['log', 0.5, 2],
  ['tanh', -10, 10],
  ['tanh', -0.001, 0.001],
  ['sigmoid', -80, 30],
])('%s is good to a few units in the last place from %d to %d', async (name, low, high) => {
  const inputs = [dice(7).floats([4001], low, high)];
  const exact = name === 'sigmoid' ? (x) => 1 / (1 + Math.exp(-x)) : Math[name];
  const actual = await replay(recordProgram((x) => tf[name](x), inputs).program, inputs, 'wasm');
  const errors = Array.from(inputs[0].data, (x, index) => Math.abs(actual[index] / exact(x) - 1));
  expect(Math.max(...errors)).toBeLessThan(6e-7);
});

test('infinities and NaN pass through as in TF.js', async () => {
  const inputs = [floats([NaN, Infinity, -Infinity, 0, -1, 200, -200])];
  const run = (x) => [
    ...['exp', 'log', 'tanh', 'sigmoid', 'relu', 'max'].map((name) => tf[name](x)),
    tf.maximum(0, x),
  ];
  expectClose(await replay(recordProgram(run, inputs).program, inputs, 'wasm'), oracle(run, inputs));
});

test('an index outside an embedding is named', async () => {
  const indices = (index) => ({ shape: [2], dtype: 'int32', data: Int32Array.of(0, index) });
  const { program } = recordProgram(tf.gather, [floats([1, 2, 3]), indices(1)]);
  await expect(replay(program, [floats([1, 2, 3]), indices(7)], 'wasm')).rejects.toThrow(
    'the index 7 is outside a table of 3 entries',
  );
});
