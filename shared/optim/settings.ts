import * as z from 'zod/mini';

export const OPTIMIZERS = ['sgd', 'adam'] as const;

export const optimizerSchema = z.object({
  name: z.enum(OPTIMIZERS),
  learningRate: z.number().check(z.positive()),
});

export type OptimizerSettings = z.infer<typeof optimizerSchema>;

/** How many numbers the optimizer keeps for each weight. */
export function slotCount({ name }: OptimizerSettings): number {
  return name === 'adam' ? 2 : 0;
}
