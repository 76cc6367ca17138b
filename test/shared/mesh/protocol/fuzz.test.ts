import { readFileSync } from 'node:fs';
import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { packageFile } from '../../../../node/package-files.ts';
import { decodeProgram, encodeProgram } from '../../../../shared/compiler/program/codec.ts';
import { NO_RANDOMNESS, ProgramError } from '../../../../shared/compiler/program/program.ts';
import { Replay } from '../../../../shared/compiler/wasm/replay.ts';
import { EXACT } from '../../../../shared/mesh/exchange/codec.ts';
import { decodeChunk, newChunkFrame } from '../../../../shared/mesh/exchange/frame.ts';
import { fromWorkerSchema, toWorkerSchema } from '../../../../shared/mesh/protocol/messages.ts';
import { decodePacket, ProtocolError } from '../../../../shared/mesh/protocol/wire.ts';
import { WorkerMachine } from '../../../../shared/mesh/worker/machine.ts';
import { dice } from '../../../support/dice.ts';
import { recordProgram, withGradients } from '../../../support/oracle.ts';

const stored = (name) => new Uint8Array(readFileSync(packageFile('test', 'fixtures', 'protocol-v1', name)));

function mutate(bytes, d) {
  const changed = bytes.slice(0, d.next() < 0.1 ? d.int(0, bytes.length) : undefined);
  for (let edits = d.int(1, 3); edits > 0; edits--)
    changed[d.int(0, bytes.length - 1)] = d.pick(0, 1, 2, 255, 0xdd, d.int(0, 255));
  return changed;
}

/** Gives how many inputs were refused. Any error but `Refusal` fails the test. */
async function fuzz(runs, Refusal, attempt) {
  let refused = 0;
  for (let seed = 0; seed < runs; seed++) {
    try {
      await attempt(dice(seed));
    } catch (error) {
      if (!(error instanceof Refusal)) throw new Error(`seed ${seed}`, { cause: error });
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(runs / 20);
  expect(refused).toBeLessThan(runs);
}

test.each([
  ['from-worker.msgpack', fromWorkerSchema],
  ['to-worker.msgpack', toWorkerSchema],
])(
  'the messages of version 1 in %s all decode, and damage to them is refused cleanly',
  async (name, schema) => {
    const types = decodePacket(schema, stored(name)).map(({ type }) => type);
    expect(types).toEqual(schema.def.options.map((option) => option.shape.type.def.values[0]));
    await fuzz(3000, ProtocolError, (d) => decodePacket(schema, mutate(stored(name), d)));
  },
);

test('a few bytes cannot ask for deep nesting or long arrays', () => {
  expect(() => decodePacket(fromWorkerSchema, new Uint8Array(1000).fill(0x91))).toThrow(/nested too deeply/);
  expect(() => decodePacket(fromWorkerSchema, Uint8Array.of(0xdd, 255, 255, 255, 255))).toThrow(
    /too many items/,
  );
});

function workerInStep() {
  const memory = new Float32Array(30).fill(7);
  const sums = memory.subarray(10, 20);
  const phases = [{ buffer: sums, start: 0, end: 10, codec: EXACT, needs: 0 }];
  const machine = new WorkerMachine({ id: 1, sums, scheme: { phases }, hash: () => '' });
  const plan = { generation: 1, step: 2, steps: 1, ring: [1, 2] };
  machine.receiveRows(plan, []);
  machine.plan(plan);
  machine.computed(plan, {}, 0);
  return { machine, memory };
}

test('a damaged frame is dropped, held or blamed, and never writes outside the buffer', async () => {
  expect(decodeChunk(stored('chunk.bin'))).toMatchObject({
    generation: 1,
    step: 2,
    bucket: 0,
    hop: 0,
    offset: 5,
  });
  expect(workerInStep().machine.chunk(2, decodeChunk(stored('chunk.bin')), 0)).toMatchObject([
    { kind: 'frame' },
  ]);
  await fuzz(5000, ProtocolError, (d) => {
    const { machine, memory } = workerInStep();
    const effects = machine.chunk(2, decodeChunk(mutate(stored('chunk.bin'), d)), 0);
    expect([...memory.slice(0, 10), ...memory.slice(20)]).toEqual(Array(20).fill(7));
    if (effects.some(({ kind }) => kind === 'blame')) throw new ProtocolError();
  });
});

test('chunks from the future are held only up to a limit', () => {
  const { machine } = workerInStep();
  const early = decodeChunk(
    newChunkFrame({ generation: 9, step: 0, bucket: 0, hop: 0, offset: 0 }, 60_000).frame,
  );
  const effects = Array.from({ length: 20 }, () => machine.chunk(2, early, 0)).flat();
  expect(effects).toMatchObject([{ kind: 'blame', peer: 2 }]);
});

function smallProgram() {
  const d = dice(1);
  const inputs = [d.floats([2, 5, 5, 2]), d.floats([2, 2, 2, 3]), d.floats([4, 3]), d.ints([3], 0, 3)];
  const run = withGradients((x, filter, table, ids) => {
    const pooled = tf.reshape(tf.maxPool(tf.relu(tf.conv2d(x, filter, 1, 'same')), 2, 2, 'same'), [-1, 3]);
    return tf.softmax(tf.concat(tf.split(tf.matMul(pooled, tf.gather(table, ids)), 2), 1));
  });
  return { program: recordProgram(run, inputs).program, inputs: inputs.map(({ data }) => data) };
}

test('damaged Program bytes are refused cleanly', async () => {
  const bytes = encodeProgram(smallProgram().program);
  await fuzz(2000, ProgramError, (d) => decodeProgram(mutate(bytes, d)));
});

test('a well-formed Program with wrong shapes, ops or attributes is refused, or runs within its own memory', async () => {
  const { program, inputs } = smallProgram();
  const odd = (d) =>
    d.pick(
      0,
      -1,
      1,
      3,
      2.5,
      1e9,
      NaN,
      Infinity,
      'same',
      'constructor',
      null,
      true,
      [],
      [1e9, 2],
      [-1, 0],
      [[0, 9]],
    );
  await fuzz(700, ProgramError, async (d) => {
    const changed = structuredClone(program);
    const node = d.pick(...changed.nodes);
    const value = d.pick(...changed.values);
    d.pick(
      () => {
        node.op = d.pick(...changed.nodes).op;
      },
      () => {
        node.attributes[d.pick('axis', ...Object.keys(node.attributes))] = odd(d);
      },
      () => {
        node.inputs[d.pick(...Object.keys(node.inputs))] = d.int(0, node.outputs[0]);
      },
      () => {
        value.shape[d.int(0, value.shape.length)] = d.int(0, 9);
      },
      () => {
        value.dtype = d.pick('int32', 'float32', 'bool');
      },
    )();
    const replay = await Replay.create(decodeProgram(encodeProgram(changed)));
    await replay.run({ rows: 1, inputs, random: NO_RANDOMNESS });
  });
});
