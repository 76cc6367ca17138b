import { makeData, Uint32 } from 'apache-arrow';
import { breather } from '../../base/async/pause.ts';
import { diskFor, host, type ScratchFile } from '../../base/host.ts';
import { RESIDENT_BYTES } from '../../base/limits.ts';
import { byteSizeOf, named, sliceChunk, type Chunk } from '../frame/chunk.ts';
import { decodeChunk, encodeChunk } from '../frame/ipc.ts';
import type { CacheLevel } from './level.ts';

/** A slice draws on at least this many places of the data, so that sorted data still mixes. */
const BLOCKS_IN_SLICE = 64;
const BLOCK_BYTES = 2 ** 21;
const SLICE_BYTES = BLOCKS_IN_SLICE * BLOCK_BYTES;

type Stored = Pick<Chunk, 'source' | 'firstRow' | 'rowCount'> & {
  readonly offset: number;
  readonly length: number;
  readonly picked: boolean;
};

/** Raw rows in blocks, in memory or in a file. Any block can be had at once. */
export class RowCache {
  private blocks: (Chunk | Stored)[] = [];
  private file?: ScratchFile;
  private bytes = 0;
  rowCount = 0;

  constructor(private readonly level: CacheLevel) {
    if (typeof level === 'object')
      this.file = diskFor(`the cache level ${level.kind}`, 'use DRAM').scratch(
        level.kind === 'PMEM' ? level.folder : undefined,
      );
  }

  get blockSizes(): number[] {
    return this.blocks.map(({ rowCount }) => rowCount);
  }

  get inMemory(): boolean {
    return !this.file;
  }

  /** One in this many blocks is in memory at a time. */
  get slices(): number {
    return this.file ? (this.askedSlices() ?? Math.ceil(this.bytes / SLICE_BYTES)) : 1;
  }

  add(chunk: Chunk): void {
    if (chunk.rowCount === 0) return;
    this.rowCount += chunk.rowCount;
    this.bytes += byteSizeOf(chunk);
    const { disk } = host();
    if (!this.file && disk && this.level === 'auto' && this.bytes > RESIDENT_BYTES) {
      const file = disk.scratch();
      this.file = file;
      for (const held of this.blocks.splice(0) as Chunk[]) this.spill(held, file);
    }
    if (this.file) this.spill(chunk, this.file);
    else this.blocks.push(chunk);
  }

  block(index: number): Chunk {
    const entry = this.blocks[index];
    if ('columns' in entry) return entry;
    const chunk = decodeChunk(this.file?.read(entry.offset, entry.length) ?? new Uint8Array(), entry);
    const picked = entry.picked ? (chunk.columns.at(-1)?.data.values as Uint32Array) : undefined;
    return { ...chunk, picked, columns: chunk.columns.slice(0, picked && -1) };
  }

  async *chunks(signal?: AbortSignal): AsyncIterable<Chunk> {
    const breathe = breather(signal);
    for (const index of this.blocks.keys()) {
      await breathe();
      yield this.block(index);
    }
  }

  close(): void {
    this.file?.remove();
    this.blocks = [];
  }

  private askedSlices(): number | undefined {
    const { level } = this;
    return typeof level === 'object' && level.kind === 'DISK_AND_DRAM' ? level.slices : undefined;
  }

  private spill(chunk: Chunk, file: ScratchFile): void {
    const bySize = Math.ceil(chunk.rowCount / Math.ceil((byteSizeOf(chunk) + 1) / BLOCK_BYTES));
    const rows = Math.min(bySize, Math.ceil(this.rowCount / (BLOCKS_IN_SLICE * (this.askedSlices() ?? 0))));
    for (let start = 0; start < chunk.rowCount; start += rows) {
      const { columns, picked, ...place } = sliceChunk(chunk, start, start + rows);
      const places = picked ? [named('', makeData({ type: new Uint32(), data: picked }))] : [];
      const bytes = encodeChunk({ ...place, columns: [...columns, ...places] });
      this.blocks.push({
        ...place,
        picked: picked !== undefined,
        offset: file.append(bytes),
        length: bytes.length,
      });
    }
  }
}
