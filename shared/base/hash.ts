import xxhash from 'xxhash-wasm';
import { bytesOf } from './tensor.ts';

/** XXH64 in hex. It finds accidents, not forgeries, and needs no secure context. */
export type Hasher = (...parts: readonly ArrayBufferView[]) => string;

/** Small enough to stay in cache between its copy into the hasher's memory and its use. */
const BLOCK = 32 * 1024;

export async function loadHasher(): Promise<Hasher> {
  const library = await xxhash();
  return (...parts) => {
    const state = library.create64();
    for (const part of parts.map(bytesOf)) {
      for (let start = 0; start < part.length; start += BLOCK)
        state.update(part.subarray(start, start + BLOCK));
    }
    return state.digest().toString(16).padStart(16, '0');
  };
}
