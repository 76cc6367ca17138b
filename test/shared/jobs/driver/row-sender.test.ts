import { describe, expect, test } from 'vitest';
import { deriveKey, Stream } from '../../../../shared/base/random.ts';
import { range } from '../../../../shared/base/tensor.ts';
import {
  ImageHFlip,
  ImageRandomCrop,
  ImageRandomPreprocessing,
  ImageResize,
} from '../../../../shared/data/preprocess/image-steps.ts';
import { ChainedPreprocessing } from '../../../../shared/data/preprocess/preprocessing.ts';
import { mayVary } from '../../../../shared/data/preprocess/stored-steps.ts';
import { Cursor } from '../../../../shared/data/rows/cursor.ts';
import { byteLengthOf } from '../../../../shared/data/rows/packing.ts';
import { decodeRows } from '../../../../shared/data/rows/rows.ts';
import { RowSender } from '../../../../shared/jobs/driver/row-sender.ts';
import { toWorkerSchema } from '../../../../shared/mesh/protocol/messages.ts';
import { decodePacket, encodePacket, ProtocolError } from '../../../../shared/mesh/protocol/wire.ts';
import { RowReceiver } from '../../../../shared/mesh/worker/row-receiver.ts';
import { dice } from '../../../support/dice.ts';

const JOB = 7;
const AMPLE = 2 ** 24;

/** Features, a label and perhaps a weight. The features are bytes, unless a row from `floatsFrom` on is taken. */
function sourceOf({ rowCount, width, salt = 0, floatsFrom = Infinity, augmented = false, weighted = false }) {
  const cell = (row, at, key) =>
    (row + at) % 2 === 0 ? 0 : ((31 * row + 7 * at + salt + key) % 256) + (row < floatsFrom ? 0 : 0.25);
  const weight = (row) => 1 + (row % 3);
  const column = (rows, value) => ({
    shape: [rows.length],
    dtype: 'float32',
    data: Float32Array.from(rows, value),
  });
  return {
    rowCount,
    take(indices, key = 0) {
      const rows = Array.from(indices);
      const cells = rows.flatMap((row) => range(width).map((at) => cell(row, at, augmented ? key >>> 8 : 0)));
      const data = (rows.every((row) => row < floatsFrom) ? Uint8Array : Float32Array).from(cells);
      const features = { shape: [rows.length, width], dtype: 'float32', data };
      return [features, column(rows, (row) => row), ...(weighted ? [column(rows, weight)] : [])];
    },
    varies: (training) => augmented && training,
    weightOf: weighted ? (rows) => Array.from(rows, weight).reduce((a, b) => a + b) : undefined,
  };
}

const overTheWire = (message) => decodePacket(toWorkerSchema, encodePacket([message]))[0];
const valuesOf = (columns) => columns.map((column) => [...column]);

function jobOf(data, { validation, feed, ...batching } = {}) {
  const cursor = new Cursor({
    rowCount: data.rowCount,
    batchSize: 20,
    microBatch: 5,
    epochs: 100,
    localSteps: 1,
    seed: 3,
    shuffle: true,
    ...batching,
  });
  const sender = new RowSender({ id: JOB, data, validation, feed, cursor, sample: data.take([0]) });
  const join = (id, bound, info = {}) => {
    sender.hear({ type: 'joined', member: { id, local: false, features: ['row-cache'], ...info } });
    sender.hear({ type: 'message', id, message: { type: 'ready', job: JOB, rowCacheBytes: bound } });
    return new RowReceiver(bound);
  };
  const send = (id, pieces) =>
    overTheWire({ type: 'rows', generation: 0, step: 0, pieces, ...sender.microBatches(pieces, id) });
  const epoch = (number) =>
    range(cursor.stepsPerEpoch).flatMap((step) =>
      cursor.microBatchesAt(number * cursor.stepsPerEpoch + step),
    );
  return { cursor, sender, join, send, epoch };
}

function expectedInputs(data, cursor, piece) {
  const key = deriveKey(3, Stream.augment, Math.floor(piece.step / cursor.stepsPerEpoch));
  const columns = data.take(cursor.rowsOf(piece), key).map((tensor) => tensor.data);
  if (data.weightOf) {
    const rows = cursor.rowsAt(piece.step);
    const factor = rows / data.weightOf(cursor.rowsOf({ step: piece.step, position: 0, rows }));
    columns[2] = columns[2].map((weight) => weight * factor);
  }
  return valuesOf(columns);
}

test('workers get the right rows through retries, rejoins, full caches and changes of type', () => {
  const seen = { held: 0, sent: 0 };
  for (let seed = 0; seed < 200; seed++) {
    const d = dice(seed);
    const width = d.pick(1, 5, 20);
    const table = (rowCount) => ({ rowCount, width, floatsFrom: d.pick(0, rowCount - 2, Infinity) });
    const data = sourceOf({ ...table(d.int(3, 90)), augmented: d.next() < 0.2, weighted: d.next() < 0.3 });
    const validation = sourceOf({ ...table(d.int(3, 40)), salt: 5 });
    const job = jobOf(data, { validation, batchSize: d.int(1, 30), microBatch: d.int(1, 8) });
    const bound = () => d.pick(0, d.int(1, 200), d.int(200, 3000), AMPLE);
    const receivers = range(2).map((id) => job.join(id, bound()));
    for (let turn = 0; turn < 40; turn++) {
      const id = d.int(0, 1);
      const roll = d.next();
      let packed;
      if (roll < 0.05) {
        job.sender.hear({ type: 'left', id });
        receivers[id] = job.join(id, bound());
        continue;
      } else if (roll < 0.35) {
        const first = d.int(0, validation.rowCount - 1);
        const tensors = validation.take(range(d.int(1, validation.rowCount - first)).map((at) => first + at));
        const encoded = job.sender.partition(tensors, first, id);
        ({ packed } = overTheWire({ type: 'predict', ticket: 0, partition: 0, ...encoded }));
        expect(valuesOf(receivers[id].partition(packed).columns), `seed ${seed}`).toEqual(
          valuesOf(tensors.map((tensor) => tensor.data)),
        );
      } else {
        const all = job.epoch(d.int(0, 3));
        const pieces = all.slice(d.int(0, all.length - 1)).filter((_, at) => at === 0 || d.next() < 0.3);
        ({ packed } = job.send(id, pieces));
        const batches = receivers[id].microBatches(packed, pieces);
        expect(batches.map(valuesOf), `seed ${seed}`).toEqual(
          pieces.map((piece) => expectedInputs(data, job.cursor, piece)),
        );
        // What a worker does with a batch must not reach its cache.
        for (const column of batches.flat()) column.fill(99);
      }
      seen.sent += packed.sentRows;
      seen.held += packed.rowCount - packed.sentRows;
    }
  }
  expect(Math.min(seen.held, seen.sent)).toBeGreaterThan(10_000);
});

describe('with 1,000 rows of 104 bytes', () => {
  const table = { rowCount: 1000, width: 100 };
  const sentIn = (job, epochs) => epochs.map((number) => job.send(1, job.epoch(number)).packed.sentRows);

  test('each crosses once, and again after a rejoin but not after a second `ready`', () => {
    const job = jobOf(sourceOf(table));
    job.join(1, AMPLE);
    expect(sentIn(job, [0, 1, 1, 0])).toEqual([1000, 0, 0, 0]);
    job.sender.hear({ type: 'message', id: 1, message: { type: 'ready', job: JOB, rowCacheBytes: AMPLE } });
    expect(sentIn(job, [2])).toEqual([0]);
    job.join(1, AMPLE);
    expect(sentIn(job, [2, 3])).toEqual([1000, 0]);
  });

  test('a cache keeps as many as fit beside its index', () => {
    const job = jobOf(sourceOf(table));
    job.join(1, 4 * 1000 + 104 * 300);
    expect(sentIn(job, [0, 1, 2])).toEqual([1000, 700, 700]);
  });

  test('those that vary cross each time', () => {
    const job = jobOf(sourceOf({ ...table, augmented: true }));
    job.join(1, AMPLE);
    expect(sentIn(job, [0, 1])).toEqual([1000, 1000]);
  });

  test.each([
    ['a local worker', { local: true }, 0],
    ['a worker without the feature', { features: undefined }, 108],
  ])('%s gets them all as Arrow', (_, info, rowBytes) => {
    const data = sourceOf({ ...table, weighted: true });
    const job = jobOf(data);
    job.join(1, AMPLE, info);
    const pieces = job.epoch(0).slice(2, 7);
    const expected = pieces.map((piece) => expectedInputs(data, job.cursor, piece));
    for (const { arrow, packed } of [job.send(1, pieces), job.send(1, pieces)]) {
      expect(packed).toBeUndefined();
      expect(valuesOf(decodeRows(arrow).columns)).toEqual(
        range(3).map((at) => expected.flatMap((columns) => columns[at])),
      );
    }
    expect(job.sender.rowBytes(1, 0)).toBe(20 * rowBytes);
  });

  test('a worker with its own shard gets none', () => {
    const job = jobOf(sourceOf(table), { feed: { shardPlan: new Uint8Array(1) } });
    job.join(1, AMPLE);
    expect(job.sender.microBatches(job.epoch(0), 1)).toEqual({ arrow: new Uint8Array() });
    expect(job.sender.rowBytes(1, 0)).toBe(0);
  });

  test('the estimate for a worker with half of each epoch is near the bytes that follow', () => {
    const job = jobOf(sourceOf(table));
    job.join(1, AMPLE);
    for (const number of range(3)) {
      const half = job.epoch(number).filter((_, at) => at % 2 === 0);
      for (const pieces of [half.slice(0, 50), half.slice(50)]) {
        const estimate = job.sender.rowBytes(1, pieces[0].step) / 20;
        const { sent, cache, rowCount } = job.send(1, pieces).packed;
        const bytes = byteLengthOf([...sent.flat(), ...cache.numbers]) / rowCount;
        expect(Math.abs(estimate / bytes - 1)).toBeLessThan(0.2);
      }
    }
  });

  test('a worker refuses rows after a message that it missed, and more than its bound', () => {
    const job = jobOf(sourceOf(table));
    const receiver = job.join(1, AMPLE);
    const [first, , third] = range(3).map((step) => job.send(1, job.cursor.microBatchesAt(step)));
    receiver.microBatches(first.packed, first.pieces);
    expect(() => receiver.microBatches(third.packed, third.pieces)).toThrow(/not those in the ledger/);
    expect(() => new RowReceiver(100_000).microBatches(first.packed, first.pieces)).toThrow(
      /beyond the bound/,
    );
    const vast = { ...first.packed, rowCount: 2 ** 30 };
    expect(() => receiver.partition(vast)).toThrow(/too many bytes/);
  });
});

test('a damaged message is refused as a breach of the protocol, or gives whole batches', () => {
  const job = jobOf(sourceOf({ rowCount: 12, width: 4, floatsFrom: 0, weighted: true }));
  job.join(1, 2000);
  const [first, second] = [job.epoch(0).slice(0, 1), job.epoch(1)].map((pieces) => job.send(1, pieces));
  let refused = 0;
  for (let seed = 0; seed < 2000; seed++) {
    const d = dice(seed);
    const receiver = new RowReceiver(2000);
    receiver.microBatches(first.packed, first.pieces);
    const bytes = encodePacket([second]);
    bytes[d.int(0, bytes.length - 1)] = d.pick(0, 1, 2, 127, d.int(0, 255));
    try {
      const [{ packed, pieces }] = decodePacket(toWorkerSchema, bytes);
      if (!packed) continue;
      expect(receiver.microBatches(packed, pieces).map(([features]) => features.length)).toEqual(
        pieces.map(({ rows }) => rows * packed.columns[0].width),
      );
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw new Error(`seed ${seed}`, { cause: error });
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(500);
});

test.each([
  ['fixed steps', [new ImageResize(4, 4), new ImageHFlip()], false, false],
  ['a random crop', [new ImageResize(4, 4), new ImageRandomCrop(2, 2)], true, false],
  ['a flip by chance', [new ImageRandomPreprocessing(new ImageHFlip(), 0.5)], true, false],
  ["a user's function", [(cell) => cell], true, true],
])('whether rows vary under %s, in training and outside it', (_, steps, ...expected) => {
  const chain = new ChainedPreprocessing(steps);
  expect([mayVary(chain, true), mayVary(chain, false)]).toEqual(expected);
});
