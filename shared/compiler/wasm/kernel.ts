import type { Shape } from '../../base/tensor.ts';
import { f32x4, i32, v128, type Address, type V128 } from '../assembler/instructions.ts';
import { FunctionWriter, type Local } from '../assembler/module.ts';
import { loadedViews, type Expression } from '../ir/expression.ts';
import type { Store } from '../ir/step.ts';
import { mergeAxes, viewKey, type Axis, type Storage, type View } from '../ir/view.ts';
import { emitFormulas } from './formulas.ts';
import { VectorMath } from './vector-math.ts';

export const LANES = 4;

/** A function parameter that walks one storage. Strides span the kernel's whole index space. */
export interface Pointer {
  readonly local: Local<'i32'>;
  readonly storage: Storage;
  readonly offset: number;
  readonly strides: readonly number[];
}

/** A view, as a fixed distance from a pointer. Views that move together share their pointer. */
export interface Operand {
  readonly pointer: number;
  readonly distance: number;
}

/** Up to four elements along `axis`, a fixed `shift` (one for each pointer) from the pointers. */
export interface Place {
  readonly axis: Axis;
  readonly lanes: number;
  readonly shift: readonly number[];
}

export function shifted(place: Place, along: Axis, count: number): Place {
  return { ...place, shift: place.shift.map((shift, pointer) => shift + count * along.strides[pointer]) };
}

/**
 * One kernel being written: its pointers, its loops and its vector loads and stores. Shapes and
 * strides are constants in the code. Addresses are parameters, so equal steps share a function.
 */
export class Kernel {
  readonly writer = new FunctionWriter();
  readonly math: VectorMath;
  readonly pointers: Pointer[] = [];
  private readonly operands = new Map<string, Operand>();

  constructor(fma: boolean) {
    this.math = new VectorMath(this.writer, fma);
  }

  operand({ storage, offset }: View, strides: readonly number[]): Operand {
    let pointer = this.pointers.findIndex(
      (known) => known.storage === storage && known.strides.every((stride, axis) => stride === strides[axis]),
    );
    if (pointer < 0)
      pointer = this.pointers.push({ local: this.writer.parameter(), storage, offset, strides }) - 1;
    return { pointer, distance: offset - this.pointers[pointer].offset };
  }

  /** Declares the views that formulas will load and stores will write. */
  declare(views: readonly View[], stridesOf: (view: View) => readonly number[]): void {
    for (const view of views.toSorted((a, b) => a.offset - b.offset)) {
      this.operands.set(viewKey(view), this.operand(view, stridesOf(view)));
    }
  }

  declareStores(stores: readonly Store[], stridesOf: (view: View) => readonly number[]): void {
    const loads = loadedViews(stores.map((store) => store.value));
    this.declare([...stores.map((store) => store.view), ...loads], stridesOf);
  }

  operandOf(view: View): Operand {
    const operand = this.operands.get(viewKey(view));
    if (!operand) throw new Error('a kernel uses a view that it did not declare');
    return operand;
  }

  /** The chosen axes of the index space as loops, merged where possible. Never empty. */
  axes(space: Shape, chosen: readonly number[]): Axis[] {
    const merged = mergeAxes(
      chosen.map((axis) => space[axis]),
      this.pointers.map((pointer) => chosen.map((axis) => pointer.strides[axis])),
    );
    return merged.length > 0 ? merged : [{ length: 1, strides: this.pointers.map(() => 0) }];
  }

  origin(axis: Axis, lanes: number): Place {
    return { axis, lanes, shift: this.pointers.map(() => 0) };
  }

  move(axis: Axis, count: number): void {
    this.pointers.forEach(({ local }, pointer) => {
      const bytes = 4 * count * axis.strides[pointer];
      if (bytes !== 0) this.writer.set(local, i32.add(local, i32.constant(bytes)));
    });
  }

  /**
   * Covers `axis` with whole blocks in a loop, and then with one shorter block. The pointers end
   * where they began.
   */
  blocks(axis: Axis, block: number, body: (length: number) => void): void {
    const count = Math.floor(axis.length / block);
    const rest = axis.length % block;
    if (count === 0 || axis.length === block) {
      body(axis.length);
      return;
    }
    const turn = (): void => {
      body(block);
      this.move(axis, block);
    };
    if (count === 1) turn();
    else this.repeat(axis, count, block, turn);
    if (rest > 0) body(rest);
    this.move(axis, -count * block);
  }

  nest(axes: readonly Axis[], body: () => void): void {
    if (axes.length === 0) body();
    else {
      this.blocks(axes[0], 1, () => {
        this.nest(axes.slice(1), body);
      });
    }
  }

  /** Covers `axis` with groups of up to `group` vectors. */
  vectors(axis: Axis, group: number, body: (places: Place[]) => void): void {
    this.blocks(axis, group * LANES, (length) => {
      body(this.places(axis, length));
    });
  }

  places(axis: Axis, length: number): Place[] {
    return Array.from({ length: Math.ceil(length / LANES) }, (_, index) =>
      shifted(this.origin(axis, Math.min(LANES, length - index * LANES)), axis, index * LANES),
    );
  }

  address({ pointer, distance }: Operand, place: Place, lane = 0): Address {
    const elements = distance + place.shift[pointer] + lane * place.axis.strides[pointer];
    return { base: this.pointers[pointer].local, offset: 4 * elements };
  }

  load(operand: Operand, place: Place): V128 {
    const stride = place.axis.strides[operand.pointer];
    const first = this.address(operand, place);
    if (stride === 0) return v128.loadSplat(first);
    if (stride === 1 && place.lanes === LANES) return v128.load(first);
    const paired = stride === 1 && place.lanes >= 2;
    let value = paired ? v128.loadTwo(first) : v128.loadOne(first);
    for (let lane = paired ? 2 : 1; lane < place.lanes; lane++) {
      value = v128.loadLane(this.address(operand, place, lane), value, lane);
    }
    return value;
  }

  store(operand: Operand, place: Place, value: V128): void {
    const stride = place.axis.strides[operand.pointer];
    const first = this.address(operand, place);
    if (stride === 1 && place.lanes === LANES) {
      this.writer.run(v128.store(first, value));
      return;
    }
    const paired = stride === 1 && place.lanes >= 2;
    if (paired) this.writer.run(v128.storeTwo(first, value));
    for (let lane = paired ? 2 : 0; lane < place.lanes; lane++) {
      this.writer.run(v128.storeLane(this.address(operand, place, lane), value, lane));
    }
  }

  evaluate(roots: readonly Expression[], place: Place, result?: V128): V128[] {
    const load = (view: View): V128 => this.load(this.operandOf(view), place);
    return emitFormulas(this.writer, this.math, roots, { load, result });
  }

  /** Every formula is evaluated before the first store, so a step may update a buffer in place. */
  runStores(stores: readonly Store[], place: Place, result?: V128): void {
    const values = this.evaluate(
      stores.map((store) => store.value),
      place,
      result,
    );
    stores.forEach(({ view, accumulate }, index) => {
      const operand = this.operandOf(view);
      const value = accumulate
        ? this.writer.let(f32x4.add(this.load(operand, place), values[index]))
        : values[index];
      this.store(operand, place, value);
    });
  }

  /** A moving pointer doubles as the loop counter, which saves a register and an instruction. */
  private repeat(axis: Axis, count: number, block: number, turn: () => void): void {
    const moving = axis.strides.findIndex((stride) => stride !== 0);
    const counter = moving < 0 ? this.writer.let(i32.constant(0)) : this.pointers[moving].local;
    const distance = moving < 0 ? count : 4 * count * block * axis.strides[moving];
    const end = this.writer.let(i32.add(counter, i32.constant(distance)));
    this.writer.repeat(() => {
      turn();
      if (moving < 0) this.writer.set(counter, i32.add(counter, i32.constant(1)));
      return i32.notEqual(counter, end);
    });
  }
}
