import type { Group } from 'h5wasm';
import { PROGRAM_LIMITS } from '../../base/limits.ts';
import { sizeOf } from '../../base/tensor.ts';
import type { NamedTensor } from '../files/safetensors.ts';

/** A group of an HDF5 file. */
export class Folder {
  constructor(private readonly group: Group) {}

  folder(path: string): Folder | undefined {
    const found = this.group.get(path);
    return found && 'keys' in found ? new Folder(found) : undefined;
  }

  tensor(path: string): NamedTensor | undefined {
    const found = this.group.get(path);
    if (!found || !('shape' in found)) return undefined;
    const { shape } = found;
    if (!shape || sizeOf(shape) > PROGRAM_LIMITS.elements)
      throw new RangeError('a weight has no shape, or is too large');
    const { value } = found;
    const data = ArrayBuffer.isView(value)
      ? Float32Array.from(value as Float32Array, Number)
      : Float32Array.of(Number(value));
    return { name: path, shape, data };
  }

  texts(attribute: string): string[] | undefined {
    if (!Object.hasOwn(this.group.attrs, attribute)) return undefined;
    return [this.group.attrs[attribute].value as unknown].flat().filter((text) => typeof text === 'string');
  }
}

let opened = 0;

/** This build of the library sees a file system in memory alone, so links in a file can lead nowhere. */
export async function withHdf5<Result>(bytes: Uint8Array, read: (root: Folder) => Result): Promise<Result> {
  const { default: h5wasm } = await import('h5wasm');
  const library = await h5wasm.ready;
  library.activate_throwing_error_handler();
  const path = `/${opened++}.h5`;
  library.FS.writeFile(path, bytes);
  try {
    const file = new h5wasm.File(path, 'r');
    try {
      return read(new Folder(file));
    } finally {
      file.close();
    }
  } finally {
    library.FS.unlink(path);
  }
}

/** The bytes of a file that `fill` has written. */
export async function writeHdf5(fill: (root: Group) => void): Promise<Uint8Array> {
  const { default: h5wasm } = await import('h5wasm');
  const library = await h5wasm.ready;
  library.activate_throwing_error_handler();
  const path = `/${opened++}.h5`;
  const file = new h5wasm.File(path, 'w');
  try {
    try {
      fill(file);
    } finally {
      file.close();
    }
    return library.FS.readFile(path);
  } finally {
    library.FS.unlink(path);
  }
}
