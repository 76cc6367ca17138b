import * as z from 'zod/mini';
import { concatBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { bytesOf, sizeOf, type Shape } from '../../base/tensor.ts';
import { readElements, STORED_TYPES } from './stored-elements.ts';

export interface NamedTensor {
  readonly name: string;
  readonly shape: Shape;
  readonly data: Float32Array;
}

const count = z.int().check(z.minimum(0));
const entrySchema = z.object({
  dtype: z.enum(STORED_TYPES),
  shape: z.array(count),
  data_offsets: z.tuple([count, count]),
});

/** The length of a JSON header, the header, and the tensors end to end. */
export function encodeSafetensors(tensors: readonly NamedTensor[]): Uint8Array {
  let end = 0;
  const entries = tensors.map(({ name, shape, data }) => {
    const start = end;
    end += data.byteLength;
    return [name, { dtype: 'F32', shape, data_offsets: [start, end] }] as const;
  });
  const json = new TextEncoder().encode(JSON.stringify(Object.fromEntries(entries)));
  const header = new Uint8Array(8 * Math.ceil(json.length / 8)).fill(' '.charCodeAt(0));
  header.set(json);
  return concatBytes([
    bytesOf(BigUint64Array.of(BigInt(header.length))),
    header,
    ...tensors.map(({ data }) => bytesOf(data)),
  ]);
}

/** In the order of their data. */
export function decodeSafetensors(bytes: Uint8Array, source: string): NamedTensor[] {
  try {
    const start = 8 + Number(new DataView(bytes.buffer, bytes.byteOffset, 8).getBigUint64(0, true));
    const header = JSON.parse(new TextDecoder().decode(bytes.subarray(8, start))) as object;
    const entries = Object.entries(header).flatMap(([name, entry]) =>
      name === '__metadata__' ? [] : [{ name, ...entrySchema.parse(entry) }],
    );
    return entries
      .sort((a, b) => a.data_offsets[0] - b.data_offsets[0])
      .map(({ name, shape, dtype, data_offsets: [from, to] }) => {
        const data = new Float32Array(readElements(bytes.subarray(start + from, start + to), dtype));
        if (data.length !== sizeOf(shape)) throw new RangeError('a tensor is cut short');
        return { name, shape, data };
      });
  } catch (error) {
    throw new InputError(`${quote(source)} is not a whole safetensors file; save it again.`, {
      cause: error,
    });
  }
}
