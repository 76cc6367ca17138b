import { f32x4, unsigned, v128 } from './instructions.ts';
import type { Code, I32, Statement, ValueType } from './instructions.ts';

export interface Local<T extends ValueType> extends Code<T> {
  readonly index: number;
}

const TYPE_CODES = { i32: 0x7f, v128: 0x7b } as const;
export const PAGE_BYTES = 65536;
export const MOST_PAGES = 65536;

const vector = (items: readonly (readonly number[])[]): number[] => unsigned(items.length).concat(...items);
const sized = (bytes: readonly number[]): number[] => unsigned(bytes.length).concat(bytes);
const name = (text: string): number[] => sized([...new TextEncoder().encode(text)]);

/** A function of integer parameters that returns nothing. Parameters come before other locals. */
export class FunctionWriter {
  private readonly types: ValueType[] = [];
  private readonly code: number[] = [];
  parameters = 0;

  parameter(): Local<'i32'> {
    if (this.parameters++ < this.types.length) throw new Error('a parameter follows a local');
    return this.declare('i32');
  }

  /** A new local that starts as `value`. */
  let<T extends ValueType>(value: Code<T>): Local<T> {
    const local = this.declare(value.type);
    this.set(local, value);
    return local;
  }

  set<T extends ValueType>(local: Local<T>, value: Code<T>): void {
    this.code.push(...value.bytes, 0x21, ...unsigned(local.index));
  }

  run(statement: Statement): void {
    this.code.push(...statement.bytes);
  }

  /** Runs `body` at least once, and again while the condition that it returns holds. */
  repeat(body: () => I32): void {
    this.code.push(0x03, 0x40);
    const again = body();
    this.code.push(...again.bytes, 0x0d, 0, 0x0b);
  }

  when(condition: I32, then: () => void, otherwise?: () => void): void {
    this.code.push(...condition.bytes, 0x04, 0x40);
    then();
    this.code.push(0x05);
    otherwise?.();
    this.code.push(0x0b);
  }

  trap(): void {
    this.code.push(0x00);
  }

  body(): number[] {
    const locals = this.types.slice(this.parameters).map((type) => [1, TYPE_CODES[type]]);
    return vector(locals).concat(this.code, 0x0b);
  }

  private declare<T extends ValueType>(type: T): Local<T> {
    const index = this.types.push(type) - 1;
    return { type, index, bytes: [0x20, ...unsigned(index)] };
  }
}

export type WasmFunction = (...pointers: readonly number[]) => void;

function assemble(functions: readonly FunctionWriter[], shared: boolean): Uint8Array<ArrayBuffer> {
  const section = (id: number, items: readonly (readonly number[])[]): number[] =>
    [id].concat(sized(vector(items)));
  const signatures = functions.map(({ parameters }) => [
    0x60,
    ...vector(Array.from({ length: parameters }, () => [TYPE_CODES.i32])),
    0,
  ]);
  const limits = shared ? [3, 0, ...unsigned(MOST_PAGES)] : [0, 0];
  return new Uint8Array(
    [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0].concat(
      section(1, signatures),
      section(2, [[...name('env'), ...name('memory'), 2, ...limits]]),
      section(
        3,
        functions.map((_, index) => unsigned(index)),
      ),
      section(
        7,
        functions.map((_, index) => [...name(String(index)), 0, ...unsigned(index)]),
      ),
      section(
        10,
        functions.map((writer) => sized(writer.body())),
      ),
    ),
  );
}

export function isShared(memory: WebAssembly.Memory): boolean {
  return !(memory.buffer instanceof ArrayBuffer);
}

/** Compiles the functions into one module. Equal bodies, as in a recurrent layer, compile once. */
export function instantiate(
  functions: readonly FunctionWriter[],
  memory: WebAssembly.Memory,
): WasmFunction[] {
  const distinct: FunctionWriter[] = [];
  const places = new Map<string, number>();
  const indices = functions.map((writer) => {
    const key = `${writer.parameters}:${writer.body().join()}`;
    const place = places.get(key) ?? distinct.push(writer) - 1;
    places.set(key, place);
    return place;
  });
  const module = new WebAssembly.Module(assemble(distinct, isShared(memory)));
  const { exports } = new WebAssembly.Instance(module, { env: { memory } });
  return indices.map((index) => exports[String(index)] as WasmFunction);
}

let relaxedFma: boolean | undefined;

/** Runs the instruction too, since drafts of the proposal ordered its operands differently. */
export function hasRelaxedFma(): boolean {
  if (relaxedFma !== undefined) return relaxedFma;
  const probe = new FunctionWriter();
  const sum = f32x4.relaxedMultiplyAdd(...[2, 3, 5].map(f32x4.constant));
  probe.run(v128.store({ base: probe.parameter(), offset: 0 }, sum));
  const memory = new WebAssembly.Memory({ initial: 1 });
  const known = WebAssembly.validate(assemble([probe], false));
  if (known) instantiate([probe], memory)[0](0);
  relaxedFma = new Float32Array(memory.buffer)[0] === 11;
  return relaxedFma;
}
