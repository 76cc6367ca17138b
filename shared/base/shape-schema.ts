import * as z from 'zod/mini';
import { PROGRAM_LIMITS } from './limits.ts';
import { sizeOf } from './tensor.ts';

export const shapeSchema = z.array(z.int().check(z.minimum(0))).check(
  z.maxLength(PROGRAM_LIMITS.rank),
  z.refine(
    (shape) => sizeOf(shape.map((length) => Math.max(length, 1))) <= PROGRAM_LIMITS.elements,
    `a tensor is larger than ${PROGRAM_LIMITS.elements} elements`,
  ),
);
