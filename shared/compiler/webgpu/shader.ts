import { sizeOf, type Shape } from '../../base/tensor.ts';
import { depthOf, valuesOf, writesOf } from '../ir/step.ts';
import type { Contraction, LoopStep, Reduction } from '../ir/step.ts';
import { mergeAxes, viewKey, type Storage, type View } from '../ir/view.ts';
import { OPERATORS, WGSL_PRELUDE, wgslFloat, wgslFormulas } from './formulas.ts';

const THREADS = 64;
/** A workgroup's 8x8 threads each hold 4x4 sums, fed from tiles 8 deep in workgroup memory. */
const TILE = 32;
const TILE_DEPTH = 8;

export interface Shader {
  readonly code: string;
  readonly workgroups: number;
  /** Bindings 1 and up. All outputs are one buffer, which any of their storages stands for. */
  readonly storages: readonly Storage[];
  /** Binding 0: where each view starts. Steps that differ only in these share a pipeline. */
  readonly offsets: Int32Array;
}

/** The distance to the element with the row-major `index` in `shape`. */
function distance(index: string, shape: Shape, strides: readonly number[]): string {
  const axes = mergeAxes(shape, [strides]);
  const terms = axes.flatMap(({ length, strides: [stride] }, axis) => {
    const inner = sizeOf(axes.slice(axis + 1).map((other) => other.length));
    return stride === 0 ? [] : [`${index} / ${inner} % ${length} * (${stride})`];
  });
  return terms.join(' + ') || '0';
}

class ShaderWriter {
  private readonly storages: Storage[] = [];
  private readonly starts = new Map<string, { place: number; offset: number }>();

  constructor(private readonly step: LoopStep) {}

  /** The element of `view` at the sum of one index for each group of axes. */
  element(view: View, ...groups: readonly (readonly [index: string, axes: readonly number[]])[]): string {
    const { storage } = view;
    const offset = view.offset + (storage.location.kind === 'output' ? storage.location.offset : 0);
    const start = this.starts.get(viewKey(view)) ?? { place: this.starts.size, offset };
    this.starts.set(viewKey(view), start);
    const distances = groups.map(([index, axes]) =>
      distance(
        index,
        axes.map((axis) => view.shape[axis]),
        axes.map((axis) => view.strides[axis]),
      ),
    );
    const base = `starts[${start.place >> 2}][${start.place & 3}]`;
    return `buffer${this.bindingOf(storage)}[${[base, ...distances].join(' + ')}]`;
  }

  /** Runs the step's stores at the row-major index `at`. */
  stores(): string {
    const element = (view: View): string => this.element(view, ['at', [...view.shape.keys()]]);
    const { statements, names } = wgslFormulas(valuesOf(this.step), element);
    const writes = this.step.stores.map(
      ({ view, accumulate }, index) => `${element(view)} ${accumulate ? '+=' : '='} ${names[index]};`,
    );
    return `{\n${statements}\n${writes.join('\n')}\n}`;
  }

  finish(workgroups: number, body: string, declarations = ''): Shader {
    const written = new Set(writesOf(this.step).map(({ view }) => this.bindingOf(view.storage)));
    const offsets = new Int32Array(4 * Math.ceil(this.starts.size / 4));
    for (const { place, offset } of this.starts.values()) offsets[place] = offset;
    const bindings = this.storages.map(
      ({ integer }, index) =>
        `@group(0) @binding(${index + 1}) var<storage, ${written.has(index) ? 'read_write' : 'read'}> ` +
        `buffer${index}: array<${integer ? 'i32' : 'f32'}>;`,
    );
    const code = `${WGSL_PRELUDE}
${declarations}
@group(0) @binding(0) var<uniform> starts: array<vec4<i32>, ${offsets.length / 4}>;
${bindings.join('\n')}
@compute @workgroup_size(${THREADS})
fn main(
  @builtin(workgroup_id) id: vec3<u32>,
  @builtin(num_workgroups) grid: vec3<u32>,
  @builtin(local_invocation_index) local: u32,
) {
  let group = i32(id.y * grid.x + id.x);
  let thread = i32(local);
  if (group >= ${workgroups}) { return; }
  ${body}
}`;
    return { code, workgroups, storages: this.storages, offsets };
  }

  private bindingOf(storage: Storage): number {
    const isOutput = storage.location.kind === 'output';
    const known = this.storages.findIndex(
      (other) => other === storage || (isOutput && other.location.kind === 'output'),
    );
    return known < 0 ? this.storages.push(storage) - 1 : known;
  }
}

function oneThreadEach(writer: ShaderWriter, count: number, prepare = ''): Shader {
  const body = `let at = group * ${THREADS} + thread;
  if (at >= ${count}) { return; }
  ${prepare}
  ${writer.stores()}`;
  return writer.finish(Math.ceil(count / THREADS), body);
}

/** A short reduction takes one thread. A long one takes a workgroup. */
function reductionShader(writer: ShaderWriter, step: LoopStep, source: Reduction): Shader {
  const all = [...source.shape.keys()];
  const kept = all.filter((axis) => step.shape[axis] > 1);
  const reduced = all.filter((axis) => step.shape[axis] === 1);
  const terms = sizeOf(source.shape) / sizeOf(step.shape);
  const identity = wgslFloat({ sum: 0, max: -Infinity, min: Infinity }[source.reducer]);
  const combine = OPERATORS[source.reducer === 'sum' ? 'add' : source.reducer];
  const { statements, names } = wgslFormulas([source.body], (view) =>
    writer.element(view, ['at', kept], ['term', reduced]),
  );
  const fold = (first: string, stride: number): string => `var result = ${identity};
  for (var term = ${first}; term < ${terms}; term += ${stride}) {
    ${statements}
    result = ${combine('result', names[0])};
  }`;
  if (terms < 4 * THREADS) return oneThreadEach(writer, sizeOf(step.shape), fold('0', 1));
  const body = `let at = group;
  ${fold('thread', THREADS)}
  partial[thread] = result;
  workgroupBarrier();
  if (thread > 0) { return; }
  for (var other = 1; other < ${THREADS}; other++) { result = ${combine('result', 'partial[other]')}; }
  ${writer.stores()}`;
  return writer.finish(sizeOf(step.shape), body, `var<workgroup> partial: array<f32, ${THREADS}>;`);
}

function contractionShader(writer: ShaderWriter, step: LoopStep, source: Contraction): Shader {
  const { a, b, batchRank } = source;
  const outer = step.shape.length - 1;
  const between = (start: number, end: number): number[] =>
    Array.from({ length: end - start }, (_, at) => start + at);
  const batchAxes = between(0, batchRank);
  const [batches, rows] = [step.shape.slice(0, batchRank), step.shape.slice(batchRank, outer)].map(sizeOf);
  const columns = step.shape[outer];
  const depth = sizeOf(depthOf(source));
  const down = Math.ceil(rows / TILE);
  const across = Math.ceil(columns / TILE);
  const last = b.shape.length - 1;
  const left = writer.element(
    a,
    ['batch', batchAxes],
    ['row', between(batchRank, outer)],
    ['k', between(outer, a.shape.length)],
  );
  const right = writer.element(b, ['batch', batchAxes], ['k', between(batchRank, last)], ['column', [last]]);
  const body = `let batch = group / ${down * across};
  let top = group / ${across} % ${down} * ${TILE};
  let edge = group % ${across} * ${TILE};
  var sums = mat4x4<f32>();
  for (var first = 0; first < ${depth}; first += ${TILE_DEPTH}) {
    let k = first + thread / 8;
    var fromA = vec4<f32>();
    var fromB = vec4<f32>();
    for (var lane = 0; lane < 4; lane++) {
      let row = top + thread % 8 * 4 + lane;
      let column = edge + thread % 8 * 4 + lane;
      if (k < ${depth} && row < ${rows}) { fromA[lane] = ${left}; }
      if (k < ${depth} && column < ${columns}) { fromB[lane] = ${right}; }
    }
    tileA[thread] = fromA;
    tileB[thread] = fromB;
    workgroupBarrier();
    for (var level = 0; level < ${THREADS}; level += 8) {
      let x = tileA[level + thread / 8];
      let y = tileB[level + thread % 8];
      sums += mat4x4<f32>(x[0] * y, x[1] * y, x[2] * y, x[3] * y);
    }
    workgroupBarrier();
  }
  for (var cell = 0; cell < 16; cell++) {
    let row = top + thread / 8 * 4 + cell / 4;
    let column = edge + thread % 8 * 4 + cell % 4;
    if (row >= ${rows} || column >= ${columns}) { continue; }
    let at = (batch * ${rows} + row) * ${columns} + column;
    let result = sums[cell / 4][cell % 4];
    ${writer.stores()}
  }`;
  const tiles = ['tileA', 'tileB'].map((name) => `var<workgroup> ${name}: array<vec4<f32>, ${THREADS}>;`);
  return writer.finish(batches * down * across, body, tiles.join('\n'));
}

/** One dispatch for a fused loop, with its reduction or product if it has one. */
export function shaderFor(step: LoopStep): Shader {
  const writer = new ShaderWriter(step);
  if (!step.source) return oneThreadEach(writer, sizeOf(step.shape));
  return step.source.kind === 'reduction'
    ? reductionShader(writer, step, step.source)
    : contractionShader(writer, step, step.source);
}
