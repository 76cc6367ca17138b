import { encode } from '@msgpack/msgpack';
import * as z from 'zod/mini';
import { causeOf } from '../../base/errors.ts';
import { PROGRAM_LIMITS } from '../../base/limits.ts';
import { shapeSchema } from '../../base/shape-schema.ts';
import { sizeOf } from '../../base/tensor.ts';
import { unpack } from '../../base/unpack.ts';
import { PROGRAM_VERSION, ProgramError, type Attribute, type Program } from './program.ts';

const index = z.int().check(z.minimum(0), z.maximum(PROGRAM_LIMITS.values));
const name = z.string().check(z.maxLength(1000));
const list = <T extends z.ZodMiniType>(item: T): z.ZodMiniArray<T> =>
  z.array(item).check(z.maxLength(PROGRAM_LIMITS.values));

/** Numbers may be infinite here (clipping bounds, pad values), which zod's own number refuses. */
function isAttribute(value: unknown, depth = 0): value is Attribute {
  if (Array.isArray(value)) return depth < 2 && value.every((item) => isAttribute(item, depth + 1));
  return value === null || ['number', 'string', 'boolean'].includes(typeof value);
}

const slots = list(z.object({ name, value: index }));
const programSchema = z.object({
  version: z.literal(PROGRAM_VERSION, `only version ${PROGRAM_VERSION} is known here`),
  rows: z.int().check(z.minimum(1)),
  values: list(z.object({ shape: shapeSchema, dtype: z.enum(['float32', 'int32', 'bool']) })),
  parameters: slots,
  inputs: slots,
  constants: list(z.object({ value: index, bytes: z.instanceof(Uint8Array) })),
  nodes: list(
    z.object({
      op: name,
      inputs: z.record(name, index),
      attributes: z.record(name, z.custom<Attribute>(isAttribute)),
      outputs: list(index),
    }),
  ),
  outputs: slots,
});

/** Every value is defined once, before its first use. */
function checkDataflow(program: Program): void {
  const defined = new Set<number>();
  const define = (value: number): void => {
    if (value >= program.values.length || defined.has(value)) {
      throw new ProgramError(`value ${value} is undeclared or defined twice`);
    }
    defined.add(value);
  };
  const use = (value: number): void => {
    if (!defined.has(value)) throw new ProgramError(`value ${value} is used undefined`);
  };
  for (const { value } of [...program.parameters, ...program.inputs]) define(value);
  for (const { value, bytes } of program.constants) {
    define(value);
    if (bytes.length !== 4 && bytes.length !== 4 * sizeOf(program.values[value].shape)) {
      throw new ProgramError(`constant ${value} does not fill its shape`);
    }
  }
  for (const node of program.nodes) {
    Object.values(node.inputs).forEach(use);
    node.outputs.forEach(define);
  }
  for (const { value } of program.outputs) use(value);
}

export function encodeProgram(program: Program): Uint8Array {
  return encode(program);
}

/** Decodes untrusted bytes. Ops and shapes are checked later, when the Program is compiled. */
export function decodeProgram(bytes: Uint8Array): Program {
  let raw: unknown;
  try {
    raw = unpack(bytes, 40 * PROGRAM_LIMITS.values);
  } catch (error) {
    throw new ProgramError(`the Program is not valid MessagePack (${causeOf(error)})`);
  }
  const parsed = programSchema.safeParse(raw);
  if (!parsed.success) {
    const [issue] = parsed.error.issues;
    throw new ProgramError(`the Program is malformed at ${issue.path.join('.')}: ${issue.message}`);
  }
  checkDataflow(parsed.data);
  return parsed.data;
}
