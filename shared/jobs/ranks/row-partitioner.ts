import { Condition } from '../../base/async/condition.ts';
import { sliceChunk, type Chunk } from '../../data/frame/chunk.ts';
import { keepRows, type ChunkSource } from '../../data/frame/chunks.ts';
import { encodeChunk } from '../../data/frame/ipc.ts';

/** A stream waits once a rank is this many chunks behind. */
const MOST_HELD = 16;
const MOST_ROWS = 2 ** 16;

/** Gives each rank its rows as it asks for them. Row `i` goes to rank `i % worldSize`. */
export class RowPartitioner {
  private readonly passes = new Map<string, AsyncIterator<Chunk>>();
  private readonly held: Chunk[][];
  private readonly condition = new Condition();
  private stream?: AsyncIterator<Chunk[]>;
  private reading = false;
  private ended = false;
  private run = -1;

  constructor(
    private readonly rows: ChunkSource,
    private readonly worldSize: number,
    private readonly epochs: number,
  ) {
    this.held = Array.from({ length: worldSize }, () => []);
  }

  /** Nothing at the end of the pass. */
  async next(run: number, rank: number, pass: number): Promise<Uint8Array | null> {
    if (run !== this.run) this.close();
    this.run = run;
    const chunk = await (this.rows.stream ? this.fromStream(run, rank) : this.fromTable(rank, pass));
    return chunk ? encodeChunk(chunk) : null;
  }

  close(): void {
    for (const items of this.passes.values()) items.return?.().catch(() => undefined);
    this.passes.clear();
    this.run = -1;
    this.condition.notify();
  }

  /** For each chunk, a function that gives a rank's rows of it. */
  private async *parts(): AsyncIterable<(rank: number) => Chunk> {
    for (let epoch = 0; epoch < this.epochs; epoch++) {
      let end = 0;
      for await (const whole of this.rows.chunks()) {
        for (let start = 0; start < Math.max(1, whole.rowCount); start += MOST_ROWS) {
          const chunk = sliceChunk(whole, start, start + MOST_ROWS);
          const first = end;
          end += chunk.rowCount;
          yield (rank) => keepRows(chunk, (row) => (first + row) % this.worldSize === rank);
        }
      }
    }
  }

  private async *ofRank(rank: number): AsyncGenerator<Chunk> {
    for await (const share of this.parts()) yield share(rank);
  }

  private async *ofAll(): AsyncGenerator<Chunk[]> {
    for await (const share of this.parts()) yield this.held.map((_, rank) => share(rank));
  }

  /** Each pass reads the table by itself, so no rank ever waits for another. */
  private async fromTable(rank: number, pass: number): Promise<Chunk | undefined> {
    const key = `${rank} ${pass}`;
    const items = this.passes.get(key) ?? this.ofRank(rank);
    this.passes.set(key, items);
    const next = await items.next();
    if (next.done) this.passes.delete(key);
    return next.done ? undefined : next.value;
  }

  private async fromStream(run: number, rank: number): Promise<Chunk | undefined> {
    const { held } = this;
    const own = this.held[rank];
    const served = (): boolean => own.length > 0 || this.ended || this.run !== run;
    for (;;) {
      await this.condition.until(
        () => served() || (!this.reading && held.every(({ length }) => length < MOST_HELD)),
      );
      if (served()) break;
      if (this.reading) continue;
      this.reading = true;
      this.stream ??= this.ofAll();
      const next = await this.stream.next();
      if (next.done) this.ended = true;
      else next.value.forEach((chunk, other) => chunk.rowCount > 0 && held[other].push(chunk));
      this.reading = false;
      this.condition.notify();
    }
    const chunk = this.run === run ? own.shift() : undefined;
    this.condition.notify();
    return chunk;
  }
}
