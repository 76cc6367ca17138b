import {
  f32x4,
  i32,
  i32x4,
  v128,
  type Address,
  type I32,
  type V128,
} from '../../compiler/assembler/instructions.ts';
import { FunctionWriter, instantiate } from '../../compiler/assembler/module.ts';
import type { Codec } from './codec.ts';

/** Kernels work on whole blocks. For int8, a block shares one scale. */
const BLOCK = 128;
const VECTORS = Array.from({ length: BLOCK / 4 }, (_, index) => index);
/** A chunk's floats, then its encoded bytes, in a memory of the codec's own. */
const FLOATS_AT = 0;
const BYTES_AT = 4 * 65536;

type BlockKernel = (
  writer: FunctionWriter,
  floats: (vector: number) => Address,
  bytes: (offset: number) => Address,
) => void;

interface Format {
  readonly blockBytes: number;
  /** Bytes that a block has beside its elements. */
  readonly headerBytes: number;
  readonly encode: BlockKernel;
  readonly decode: BlockKernel;
}

/** Picks bytes of `value` into the front of a vector. -1 gives a zero. */
function pickBytes(value: V128, bytes: readonly number[]): V128 {
  const lanes = Array.from({ length: 16 }, (_, at) => ((bytes.at(at) ?? -1) < 0 ? 16 : bytes[at]));
  return v128.shuffleBytes(value, i32x4.constant(0), lanes);
}

/** The top half of a float, rounded to nearest even. */
const BF16: Format = {
  blockBytes: 2 * BLOCK,
  headerBytes: 0,
  encode(writer, floats, bytes) {
    for (const vector of VECTORS) {
      const bits = writer.let(v128.load(floats(vector)));
      const odd = v128.and(i32x4.shiftRightUnsigned(bits, 16), i32x4.constant(1));
      const rounded = i32x4.add(i32x4.add(bits, i32x4.constant(0x7fff)), odd);
      writer.run(v128.storeTwo(bytes(8 * vector), pickBytes(rounded, [2, 3, 6, 7, 10, 11, 14, 15])));
    }
  },
  decode(writer, floats, bytes) {
    const spread = [0, 1, 2, 3].flatMap((lane) => [-1, -1, 2 * lane, 2 * lane + 1]);
    for (const vector of VECTORS) {
      writer.run(v128.store(floats(vector), pickBytes(v128.loadTwo(bytes(8 * vector)), spread)));
    }
  },
};

/** A float scale, then each element as a signed byte times that scale. */
const INT8: Format = {
  blockBytes: 4 + BLOCK,
  headerBytes: 4,
  encode(writer, floats, bytes) {
    const peak = writer.let(f32x4.constant(1e-30));
    for (const vector of VECTORS) writer.set(peak, f32x4.max(peak, f32x4.abs(v128.load(floats(vector)))));
    writer.set(peak, f32x4.max(peak, v128.shuffle(peak, peak, [2, 3, 0, 1])));
    writer.set(peak, f32x4.max(peak, v128.shuffle(peak, peak, [1, 0, 3, 2])));
    writer.run(v128.storeLane(bytes(0), f32x4.div(peak, f32x4.constant(127)), 0));
    const inverse = writer.let(f32x4.div(f32x4.constant(127), peak));
    for (const vector of VECTORS) {
      // Adding 1.5 * 2^23 rounds to an integer, whose two's complement is then the low byte.
      const rounded = f32x4.add(f32x4.mul(v128.load(floats(vector)), inverse), f32x4.constant(12582912));
      writer.run(v128.storeLane(bytes(4 + 4 * vector), pickBytes(rounded, [0, 4, 8, 12]), 0));
    }
  },
  decode(writer, floats, bytes) {
    const scale = writer.let(v128.loadSplat(bytes(0)));
    const spread = [0, 1, 2, 3].flatMap((lane) => [-1, -1, -1, lane]);
    for (const vector of VECTORS) {
      const levels = i32x4.shiftRight(pickBytes(v128.loadOne(bytes(4 + 4 * vector)), spread), 24);
      writer.run(v128.store(floats(vector), f32x4.mul(i32x4.toFloat(levels), scale)));
    }
  },
};

/** A function of where the floats end. */
function overBlocks(kernel: BlockKernel, blockBytes: number): FunctionWriter {
  const writer = new FunctionWriter();
  const end = writer.parameter();
  const [floats, bytes] = [FLOATS_AT, BYTES_AT].map((start) => writer.let(i32.constant(start)));
  writer.repeat((): I32 => {
    kernel(
      writer,
      (vector) => ({ base: floats, offset: 16 * vector }),
      (offset) => ({ base: bytes, offset }),
    );
    writer.set(floats, i32.add(floats, i32.constant(4 * BLOCK)));
    writer.set(bytes, i32.add(bytes, i32.constant(blockBytes)));
    return i32.lessUnsigned(floats, end);
  });
  return writer;
}

function blockCodec({ blockBytes, headerBytes, ...kernels }: Format): Codec {
  const memory = new WebAssembly.Memory({ initial: 6 });
  const [encode, decode] = instantiate(
    [kernels.encode, kernels.decode].map((kernel) => overBlocks(kernel, blockBytes)),
    memory,
  );
  const floats = new Float32Array(memory.buffer, FLOATS_AT);
  const bytes = new Uint8Array(memory.buffer, BYTES_AT);
  return {
    chunkLength: BLOCK * Math.floor(65000 / blockBytes),
    bytesFor: (length) =>
      Math.ceil(length / BLOCK) * headerBytes + (length * (blockBytes - headerBytes)) / BLOCK,
    encode(values, _, payload) {
      floats.set(values);
      floats.fill(0, values.length, Math.ceil(values.length / BLOCK) * BLOCK);
      encode(FLOATS_AT + 4 * values.length);
      payload.set(bytes.subarray(0, payload.length));
    },
    decode(payload, length) {
      bytes.set(payload);
      decode(FLOATS_AT + 4 * length);
      return floats.subarray(0, length);
    },
  };
}

export const bf16Codec = (): Codec => blockCodec(BF16);
export const int8Codec = (): Codec => blockCodec(INT8);
