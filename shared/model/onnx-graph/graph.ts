import type { DType, Shape } from '../../base/tensor.ts';
import type { StoredType } from '../files/stored-elements.ts';

/** ONNX's numbers for the element types that we read. */
export const ELEMENT_TYPES: ReadonlyMap<number, StoredType> = new Map([
  [1, 'F32'],
  [2, 'U8'],
  [3, 'I8'],
  [4, 'U16'],
  [5, 'I16'],
  [6, 'I32'],
  [7, 'I64'],
  [9, 'BOOL'],
  [10, 'F16'],
  [11, 'F64'],
  [12, 'U32'],
  [13, 'U64'],
  [16, 'BF16'],
]);

export function dtypeOf(type: number): DType {
  const stored = ELEMENT_TYPES.get(type);
  if (!stored)
    throw new RangeError(
      `it uses ONNX's element type ${type}, and only numbers of 8 to 64 bits and booleans are supported`,
    );
  return stored === 'BOOL' ? 'bool' : stored.includes('F') ? 'float32' : 'int32';
}

export type Notes = Map<string, string>;

export interface OnnxTensor {
  name: string;
  shape: Shape;
  type: number;
  bytes?: Uint8Array;
  /** The elements, if they are not stored as bytes. */
  listed: number[];
  /** `location`, `offset` and `length`, if they are in another file. */
  external: Notes;
}

export interface OnnxAttribute {
  /** A single number is a list of one. */
  numbers: number[];
  texts: string[];
  tensor?: OnnxTensor;
  graph?: OnnxGraph;
}

export interface OnnxNode {
  op: string;
  /** An empty name stands for one that is left out. */
  inputs: string[];
  outputs: string[];
  attributes: Map<string, OnnxAttribute>;
  notes: Notes;
}

export interface OnnxPort {
  name: string;
  type: number;
  /** A length of -1 is open. */
  shape?: number[];
  notes: Notes;
}

export interface OnnxGraph {
  nodes: OnnxNode[];
  initializers: OnnxTensor[];
  inputs: OnnxPort[];
  outputs: OnnxPort[];
  /** What is known of the values in between. */
  others: OnnxPort[];
  notes: Notes;
}

export interface OnnxModel {
  producer: string;
  opset: number;
  graph: OnnxGraph;
  notes: Notes;
}

const branchesOf = ({ attributes }: OnnxNode): OnnxGraph[] =>
  [...attributes.values()].flatMap(({ graph }) => graph ?? []);

/** With those inside their branches. */
export function allNodes(nodes: readonly OnnxNode[]): OnnxNode[] {
  return nodes.flatMap((node) => [node, ...branchesOf(node).flatMap((graph) => allNodes(graph.nodes))]);
}

export function allTensors({ nodes, initializers }: OnnxGraph): OnnxTensor[] {
  const inside = allNodes(nodes).flatMap((node) => [
    ...[...node.attributes.values()].flatMap(({ tensor }) => tensor ?? []),
    ...branchesOf(node).flatMap((graph) => graph.initializers),
  ]);
  return [...initializers, ...inside];
}

/** A branch may read any name from outside it. */
export function namesRead(node: OnnxNode): string[] {
  const inside = branchesOf(node).flatMap(({ nodes, outputs }) => [
    ...nodes.flatMap(namesRead),
    ...outputs.map(({ name }) => name),
  ]);
  return [...node.inputs, ...inside].filter((name) => name !== '');
}
