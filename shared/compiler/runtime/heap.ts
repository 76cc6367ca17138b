import { isShared, MOST_PAGES, PAGE_BYTES } from '../assembler/module.ts';
import { ProgramError } from '../program/program.ts';

/** Floats at a byte address of a heap. */
export interface Span {
  readonly address: number;
  readonly length: number;
}

/** A phone may refuse to reserve the whole address space that a shared memory must declare. */
function sharedMemory(maximum: number): WebAssembly.Memory {
  try {
    return new WebAssembly.Memory({ initial: 0, maximum, shared: true });
  } catch (error) {
    if (maximum <= 4096) throw error;
    return sharedMemory(maximum / 2);
  }
}

/**
 * The wasm memory that kernels work on. Allocation is `memory.grow`, which is atomic, so threads
 * that share a heap need no lock. Nothing is ever freed: a heap lives as long as its job.
 */
export class Heap {
  constructor(readonly memory = new WebAssembly.Memory({ initial: 0 })) {}

  static shared(): Heap {
    return new Heap(sharedMemory(MOST_PAGES));
  }

  get isShared(): boolean {
    return isShared(this.memory);
  }

  allocate(length: number): Span {
    // A kernel may read, and ignore, up to one panel row past its last element.
    const pages = Math.ceil((4 * length + 64) / PAGE_BYTES);
    try {
      return { address: this.memory.grow(pages) * PAGE_BYTES, length };
    } catch {
      const megabytes = Math.ceil((4 * length) / 2 ** 20);
      throw new ProgramError(`it needs ${megabytes} MiB more memory than WebAssembly has`);
    }
  }

  /** Valid until the next allocation. */
  floats({ address, length }: Span): Float32Array {
    return new Float32Array(this.memory.buffer, address, length);
  }

  integers({ address, length }: Span): Int32Array {
    return new Int32Array(this.memory.buffer, address, length);
  }
}

export function subspan({ address }: Span, start: number, length: number): Span {
  return { address: address + 4 * start, length };
}
