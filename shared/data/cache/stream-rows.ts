import { Condition } from '../../base/async/condition.ts';
import { gather } from '../../base/async/gather.ts';
import { deriveKey } from '../../base/random.ts';
import { totalSize, type HostTensor } from '../../base/tensor.ts';
import type { Chunk } from '../frame/chunk.ts';
import { batchFrom, type BoundRows, type Encoder } from '../preprocess/encoder.ts';
import type { Batching } from '../rows/cursor.ts';
import type { Feed } from '../rows/feed.ts';

/** Rows are kept until a snapshot covers them. At half of this, one is asked for. */
const HELD = { values: 2 ** 24, steps: 4096 };

/** Consecutive rows of a chunk. */
interface Part {
  readonly bound: BoundRows;
  readonly start: number;
  readonly rowCount: number;
}

interface Batch {
  readonly parts: readonly Part[];
  readonly rowCount: number;
  /** Its own rows, and then those before them, up to a full batch. Copies of its own would spoil batch norm. */
  readonly filled: readonly Part[];
}

async function* partsOf(chunks: AsyncIterable<Chunk>, encoder: Encoder): AsyncIterable<Part> {
  for await (const chunk of chunks)
    if (chunk.rowCount > 0) yield { bound: encoder.bind(chunk), start: 0, rowCount: chunk.rowCount };
}

const cut = (part: Part, rows: number): [Part, Part] => [
  { ...part, rowCount: rows },
  { ...part, start: part.start + rows, rowCount: part.rowCount - rows },
];

const rowsIn = (parts: readonly Part[]): number => parts.reduce((total, { rowCount }) => total + rowCount, 0);

function firstRows(parts: readonly Part[], most: number): Part[] {
  const kept: Part[] = [];
  let left = most;
  for (const part of parts) {
    if (left === 0) break;
    const rowCount = Math.min(left, part.rowCount);
    kept.push({ ...part, rowCount });
    left -= rowCount;
  }
  return kept;
}

function rowAt(parts: readonly Part[], place: number): [BoundRows, number] {
  let rest = place;
  for (const { bound, start, rowCount } of parts) {
    if (rest < rowCount) return [bound, start + rest];
    rest -= rowCount;
  }
  throw new RangeError('a row lies outside its batch');
}

/** A stream's rows as steps, each row in one. The encoder must give weights. */
export function streamFeed(
  chunks: AsyncIterable<Chunk>,
  encoder: Encoder,
  wanted: Batching,
  flushSeconds: number,
): Feed {
  const { batchSize } = wanted;
  // Rows are numbered in 32 bits, so the cursor goes round.
  const period = Math.floor(2 ** 32 / batchSize);
  const rowValues = totalSize(encoder.tensors.map(({ shape }) => shape));
  const room = Math.max(4, Math.min(HELD.steps, Math.floor(HELD.values / (batchSize * rowValues))));
  const batches = new Map<number, Batch>();
  const condition = new Condition();
  const state = {
    steps: 0,
    released: 0,
    ended: false,
    closed: false,
    failure: undefined as Error | undefined,
  };

  const read = async (wake: () => void): Promise<void> => {
    const groups = gather(partsOf(chunks, encoder), {
      most: batchSize,
      seconds: flushSeconds,
      weigh: ({ rowCount }) => rowCount,
      cut,
    });
    let filled: Part[] = [];
    for await (const parts of groups) {
      filled = firstRows([...parts, ...filled], batchSize);
      batches.set(state.steps % period, { parts, rowCount: rowsIn(parts), filled });
      state.steps++;
      wake();
      await condition.until(() => batches.size < room || state.closed);
      if (state.closed) return;
    }
  };

  const take = (indices: ArrayLike<number>, key = 0): HostTensor[] => {
    const groups = new Map<BoundRows, { rows: number[]; slots: number[]; keyOf: (row: number) => number }>();
    const repeats: number[] = [];
    for (let slot = 0; slot < indices.length; slot++) {
      const step = Math.floor(indices[slot] / batchSize);
      const place = indices[slot] % batchSize;
      const batch = batches.get(step);
      if (!batch) throw new Error('a step of the stream was asked for that is not held');
      const [bound, row] = rowAt(batch.filled, place % rowsIn(batch.filled));
      if (place >= batch.rowCount) repeats.push(slot);
      const group = groups.get(bound) ?? {
        rows: [],
        slots: [],
        keyOf: (own: number): number => deriveKey(key, step, own),
      };
      groups.set(bound, group);
      group.rows.push(row);
      group.slots.push(slot);
    }
    const tensors = batchFrom(encoder, indices.length, groups);
    for (const slot of repeats) tensors[tensors.length - 1].data[slot] = 0;
    return tensors;
  };
  const weightOf = (indices: ArrayLike<number>): number => {
    let total = 0;
    for (const { bound, start, rowCount } of batches.get(Math.floor(indices[0] / batchSize))?.parts ?? [])
      for (let row = start; row < start + rowCount; row++) total += bound.weights?.[row] ?? 1;
    return total;
  };

  const rowCount = period * batchSize;
  return {
    batching: {
      ...wanted,
      rowCount,
      shuffle: false,
      layout: undefined,
      realRows: ({ step, position, rows }) =>
        Math.max(0, Math.min(rows, (batches.get(step % period)?.rowCount ?? batchSize) - position)),
    },
    // A row's number goes to a new row when the cursor goes round.
    rows: { rowCount, take, weightOf, varies: () => true },
    streamed: {
      get steps(): number {
        return state.steps;
      },
      get ended(): boolean {
        return state.ended;
      },
      get failure(): Error | undefined {
        return state.failure;
      },
      wantsSnapshot: (step) => 2 * (step - state.released) >= room,
      open(wake) {
        void read(wake)
          .catch((error: unknown) => {
            state.failure = error as Error;
          })
          .finally(() => {
            state.ended = true;
            wake();
          });
      },
      release(step) {
        while (state.released < step) batches.delete(state.released++ % period);
        condition.notify();
      },
      close() {
        state.closed = true;
        condition.notify();
      },
    },
  };
}
