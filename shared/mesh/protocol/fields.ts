import * as z from 'zod/mini';

export const text = (most: number): z.ZodMiniString<string> => z.string().check(z.maxLength(most));
/** A loss may be NaN or infinite, which zod's own number refuses. */
export const anyNumber = z.custom<number>((value) => typeof value === 'number');
export const seconds = z.number().check(z.minimum(0));

export function message<Type extends string, Fields extends z.core.$ZodShape>(
  type: Type,
  fields: Fields,
): z.ZodMiniObject<{ type: z.ZodMiniLiteral<Type> } & Fields> {
  return z.object({ type: z.literal(type), ...fields });
}
