import type { View } from '../ir/view.ts';
import { ProgramError, type Attribute, type Attributes } from '../program/program.ts';
import type { StepBuilder } from './builder.ts';

/** A rule gives an op's outputs, or nothing to leave this case to TF.js's own kernel. */
export type Rule = (call: Call, builder: StepBuilder) => View | View[] | undefined;
export type Rules = Readonly<Record<string, Rule>>;

/** One node's inputs and attributes. They come off the wire, so every read is checked. */
export class Call {
  constructor(
    private readonly inputs: Readonly<Record<string, View>>,
    private readonly attributes: Attributes,
  ) {}

  all(): View[] {
    return Object.values(this.inputs);
  }

  hasIntegerInput(): boolean {
    return this.all().some((view) => view.storage.integer);
  }

  optionalInput(name: string): View | undefined {
    return Object.hasOwn(this.inputs, name) ? this.inputs[name] : undefined;
  }

  input(name: string, rank?: number): View {
    const view = this.optionalInput(name);
    if (!view || (rank !== undefined && view.shape.length !== rank)) {
      throw new ProgramError(`its input "${name}" is missing or has the wrong rank`);
    }
    return view;
  }

  attribute(name: string): Attribute {
    return Object.hasOwn(this.attributes, name) ? this.attributes[name] : null;
  }

  flag(name: string): boolean {
    return this.attribute(name) === true;
  }

  number(name: string, fallback?: number): number {
    const value = this.attribute(name) ?? fallback;
    if (typeof value !== 'number') throw new ProgramError(`its "${name}" is not a number`);
    return value;
  }

  /** Nested lists are flattened, and a lone number is a list of one. */
  integers(name: string, fallback?: readonly number[]): number[] {
    const values: unknown[] = [(this.attribute(name) ?? fallback) as unknown].flat(2);
    if (!values.every((value): value is number => Number.isSafeInteger(value))) {
      throw new ProgramError(`its "${name}" is not a list of integers`);
    }
    return values;
  }

  /** Negative axes count from the end. With no attribute, all axes are meant. */
  axes(name: string, rank: number): number[] {
    const all = Array.from({ length: rank }, (_, axis) => axis);
    const axes = this.integers(name, all).map((axis) => (axis < 0 ? axis + rank : axis));
    if (axes.some((axis) => axis < 0 || axis >= rank) || new Set(axes).size < axes.length) {
      throw new ProgramError(`its "${name}" does not name axes of its input`);
    }
    return axes;
  }

  axis(name: string, rank: number): number {
    return this.attribute(name) === null ? 0 : this.axes(name, rank)[0];
  }
}
