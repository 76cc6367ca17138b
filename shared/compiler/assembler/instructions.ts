/** The WebAssembly instructions that the kernels use, as typed expressions of bytes. */

export type ValueType = 'i32' | 'v128';

/** Code that leaves one value of type `T` on the stack, or none for a statement. */
export interface Code<T extends ValueType | 'statement'> {
  readonly type: T;
  readonly bytes: readonly number[];
}
export type I32 = Code<'i32'>;
export type V128 = Code<'v128'>;
export type Statement = Code<'statement'>;

/** A base address, and a constant that the instruction adds for free. */
export interface Address {
  readonly base: I32;
  readonly offset: number;
}

export function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [(value % 0x80) | 0x80, ...unsigned(Math.floor(value / 0x80))];
}

function signed(value: number): number[] {
  return value >= -0x40 && value < 0x40 ? [value & 0x7f] : [(value & 0x7f) | 0x80, ...signed(value >> 7)];
}

function code<T extends ValueType | 'statement'>(type: T, ...parts: readonly (readonly number[])[]): Code<T> {
  return { type, bytes: ([] as number[]).concat(...parts) };
}

const simd = (opcode: number): number[] => [0xfd, ...unsigned(opcode)];

function memory(opcode: readonly number[], { base, offset }: Address, value?: V128): number[] {
  const address = offset < 0 ? i32.add(base, i32.constant(offset)) : base;
  return [...address.bytes, ...(value?.bytes ?? []), ...opcode, 2, ...unsigned(Math.max(offset, 0))];
}

const scalarOp =
  (opcode: number) =>
  (a: I32, b: I32): I32 =>
    code('i32', a.bytes, b.bytes, [opcode]);

export const i32 = {
  constant: (value: number): I32 => code('i32', [0x41], signed(value | 0)),
  load: (address: Address): I32 => code('i32', memory([0x28], address)),
  notEqual: scalarOp(0x47),
  lessUnsigned: scalarOp(0x49),
  add: scalarOp(0x6a),
  mul: scalarOp(0x6c),
};

const vectorOp =
  (opcode: number) =>
  (...args: readonly V128[]): V128 =>
    code('v128', ...args.map((arg) => arg.bytes), simd(opcode));

const shiftOp =
  (opcode: number) =>
  (value: V128, bits: number): V128 =>
    code('v128', value.bytes, i32.constant(bits).bytes, simd(opcode));

const constant = (lanes: Float32Array | Int32Array): V128 =>
  code('v128', simd(12), [...new Uint8Array(lanes.buffer)]);

const shuffleBytes = (a: V128, b: V128, bytes: readonly number[]): V128 =>
  code('v128', a.bytes, b.bytes, simd(13), bytes);

export const v128 = {
  load: (address: Address): V128 => code('v128', memory(simd(0), address)),
  loadSplat: (address: Address): V128 => code('v128', memory(simd(9), address)),
  loadOne: (address: Address): V128 => code('v128', memory(simd(92), address)),
  loadTwo: (address: Address): V128 => code('v128', memory(simd(93), address)),
  loadLane: (address: Address, into: V128, lane: number): V128 =>
    code('v128', memory(simd(86), address, into), [lane]),
  store: (address: Address, value: V128): Statement => code('statement', memory(simd(11), address, value)),
  storeTwo: (address: Address, value: V128): Statement =>
    code('statement', memory(simd(91), address, value), [0]),
  storeLane: (address: Address, value: V128, lane: number): Statement =>
    code('statement', memory(simd(90), address, value), [lane]),
  shuffleBytes,
  /** Lanes 0 to 3 come from `a`, 4 to 7 from `b`. */
  shuffle: (a: V128, b: V128, lanes: readonly number[]): V128 =>
    shuffleBytes(
      a,
      b,
      lanes.flatMap((lane) => [0, 1, 2, 3].map((at) => 4 * lane + at)),
    ),
  and: vectorOp(78),
  andNot: vectorOp(79),
  xor: vectorOp(81),
  /** (then, otherwise, mask) */
  select: vectorOp(82),
};

export const i32x4 = {
  constant: (value: number): V128 => constant(new Int32Array(4).fill(value)),
  equal: vectorOp(55),
  less: vectorOp(57),
  lessEqual: vectorOp(61),
  shiftLeft: shiftOp(171),
  shiftRight: shiftOp(172),
  shiftRightUnsigned: shiftOp(173),
  add: vectorOp(174),
  sub: vectorOp(177),
  mul: vectorOp(181),
  toFloat: vectorOp(250),
};

export const f32x4 = {
  constant: (value: number): V128 => constant(new Float32Array(4).fill(value)),
  equal: vectorOp(65),
  less: vectorOp(67),
  lessEqual: vectorOp(69),
  ceil: vectorOp(103),
  floor: vectorOp(104),
  round: vectorOp(106),
  abs: vectorOp(224),
  neg: vectorOp(225),
  sqrt: vectorOp(227),
  add: vectorOp(228),
  sub: vectorOp(229),
  mul: vectorOp(230),
  div: vectorOp(231),
  /** These two give NaN for a NaN on either side, at the price of several machine instructions. */
  strictMin: vectorOp(232),
  strictMax: vectorOp(233),
  min: vectorOp(234),
  max: vectorOp(235),
  toInteger: vectorOp(248),
  /** a * b + c, rounded once or twice as the machine likes. */
  relaxedMultiplyAdd: vectorOp(0x105),
};
