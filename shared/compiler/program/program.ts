import { totalSize, type TensorSpec } from '../../base/tensor.ts';

export const PROGRAM_VERSION = 1;

export type Attribute = number | string | boolean | null | readonly Attribute[];
export type Attributes = Readonly<Record<string, Attribute>>;

/** One TF.js kernel call. A kernel that takes a list names its inputs "0", "1" and so on. */
export interface Node {
  readonly op: string;
  readonly inputs: Readonly<Record<string, number>>;
  readonly attributes: Attributes;
  readonly outputs: readonly number[];
}

/** Little-endian 32-bit elements, booleans as floats. A single element fills the whole shape. */
export interface Constant {
  readonly value: number;
  readonly bytes: Uint8Array;
}

export interface Slot {
  readonly name: string;
  readonly value: number;
}

/**
 * A traced function of parameters and inputs, as plain data. Numbers refer to `values`.
 * Parameters lie end to end in one flat buffer, and so do outputs. A run *adds* its outputs to
 * their buffer, which is how micro-batches sum their gradients.
 */
export interface Program {
  readonly version: typeof PROGRAM_VERSION;
  /** The rows in one run. Shapes are static, so each row count has its own Program. */
  readonly rows: number;
  readonly values: readonly TensorSpec[];
  readonly parameters: readonly Slot[];
  readonly inputs: readonly Slot[];
  readonly constants: readonly Constant[];
  readonly nodes: readonly Node[];
  readonly outputs: readonly Slot[];
}

/** What the `Random` op is keyed by, beside its own stream number. */
export interface RandomKey {
  /** Derived from the job's seed and the step. */
  readonly key: number;
  /** Where the run's first row stands in the global batch. */
  readonly position: number;
}

export const NO_RANDOMNESS: RandomKey = { key: 0, position: 0 };

/** A Program that is malformed, past a limit, or uses something that this version lacks. */
export class ProgramError extends Error {
  override name = 'ProgramError';
}

export function specsOf(program: Program, slots: readonly Slot[]): TensorSpec[] {
  return slots.map((slot) => program.values[slot.value]);
}

/** The elements of the slots, laid end to end. */
export function flatLength(program: Program, slots: readonly Slot[]): number {
  return totalSize(specsOf(program, slots).map(({ shape }) => shape));
}

export interface TrainedModel {
  readonly inference: Program;
  readonly parameters: Float32Array;
}
