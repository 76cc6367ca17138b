import { Field, Struct, type Data } from 'apache-arrow';
import type { SchemaTree } from 'hyparquet';
import { assemble } from '../frame/take.ts';
import { listOf } from '../frame/types.ts';
import { leafParts, leafType } from './parquet-leaves.ts';
import type { Run } from './parquet-pages.ts';

/** The entries of a leaf that stand for one slot each at some depth, by the levels of Dremel's encoding. */
interface Depth {
  /** An entry has a slot here if it is defined at least this far, and repeats no deeper than `repetition`. */
  readonly present: number;
  readonly repetition: number;
  /** The definition level of the node's parent. */
  readonly defined: number;
}

export type RunsOf = (leaf: SchemaTree) => readonly Run[];

const firstLeaf = (node: SchemaTree): SchemaTree =>
  node.children.length > 0 ? firstLeaf(node.children[0]) : node;

function eachSlot(
  runs: readonly Run[],
  { present, repetition }: Omit<Depth, 'defined'>,
  visit: (definition: number, repeated: number) => void,
): void {
  for (const { count, definitions, repetitions } of runs) {
    for (let at = 0; at < count; at++) {
      const definition = definitions ? definitions[at] : 255;
      const repeated = repetitions ? repetitions[at] : 0;
      if (definition >= present && repeated <= repetition) visit(definition, repeated);
    }
  }
}

/** How many slots there are, and which hold a value if not all do. */
function slotsOf(
  runs: readonly Run[],
  depth: Depth,
  definedAt: number,
): { length: number; valid?: Uint8Array } {
  const entries = runs.reduce((total, run) => total + run.count, 0);
  if (runs.every((run) => !run.definitions && !run.repetitions)) return { length: entries };
  const valid = new Uint8Array(entries);
  let length = 0;
  let nulls = 0;
  eachSlot(runs, depth, (definition) => {
    if (definition >= definedAt) valid[length] = 1;
    else nulls++;
    length++;
  });
  return { length, valid: nulls > 0 ? valid : undefined };
}

/** A list, whose elements are the occurrences of the `repeated` node. */
function listData(
  repeated: SchemaTree,
  unwrap: boolean,
  depth: Depth,
  definedAt: number,
  runsOf: RunsOf,
): Data {
  const runs = runsOf(firstLeaf(repeated));
  const { length, valid } = slotsOf(runs, depth, definedAt);
  const inner = { present: definedAt + 1, repetition: depth.repetition + 1, defined: definedAt + 1 };
  const offsets = new Int32Array(length + 1);
  let slot = 0;
  let elements = 0;
  eachSlot(runs, { ...inner, present: depth.present }, (definition, level) => {
    if (level <= depth.repetition) slot++;
    if (definition >= inner.present) elements++;
    offsets[slot] = elements;
  });
  const child = unwrap
    ? columnData(repeated.children[0], runsOf, inner)
    : valueData(repeated, inner, inner.defined, runsOf);
  return assemble(listOf(child.type), length, {
    offsets,
    children: [child],
    isValid: valid && ((row) => valid[row] === 1),
  });
}

function valueData(node: SchemaTree, depth: Depth, definedAt: number, runsOf: RunsOf): Data {
  const { element, children } = node;
  const wraps = ['LIST', 'MAP', 'MAP_KEY_VALUE'].includes(
    element.logical_type?.type ?? element.converted_type ?? '',
  );
  if (wraps && children.length === 1 && children[0].element.repetition_type === 'REPEATED') {
    const [{ children: fields, element: middle }] = children;
    // In old files the repeated group is itself the element.
    const unwrap = fields.length === 1 && middle.name !== 'array' && !middle.name.endsWith('_tuple');
    return listData(children[0], unwrap, depth, definedAt, runsOf);
  }
  const runs = runsOf(firstLeaf(node));
  const { length, valid } = slotsOf(runs, depth, definedAt);
  const isValid = valid && ((row: number): boolean => valid[row] === 1);
  if (children.length === 0) {
    const type = leafType(element);
    return assemble(type, length, {
      ...leafParts(
        type,
        element,
        runs.map((run) => run.values),
        length,
        valid,
      ),
      isValid,
    });
  }
  const data = children.map((child) => columnData(child, runsOf, { ...depth, defined: definedAt }));
  const fields = children.map((child, index) => new Field(child.element.name, data[index].type, true));
  return assemble(new Struct(fields), length, { children: data, isValid });
}

/** Builds a column's Arrow data straight from its leaves' levels, with no JavaScript object for a row. */
export function columnData(
  node: SchemaTree,
  runsOf: RunsOf,
  depth: Depth = { present: 0, repetition: 0, defined: 0 },
): Data {
  const { repetition_type: kind } = node.element;
  if (kind === 'REPEATED') return listData(node, false, depth, depth.defined, runsOf);
  return valueData(node, depth, depth.defined + (kind === 'REQUIRED' ? 0 : 1), runsOf);
}
