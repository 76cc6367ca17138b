import * as z from 'zod/mini';

export const OPTIMIZERS = ['sgd', 'adam', 'adamw', 'rmsprop', 'adagrad'] as const;

const share = z.optional(z.number().check(z.minimum(0), z.lt(1)));
const amount = z.optional(z.number().check(z.minimum(0)));

/** What is left out has PyTorch's default. */
export const optimizerSchema = z.object({
  name: z.enum(OPTIMIZERS),
  learningRate: z.number().check(z.positive()),
  weightDecay: amount,
  momentum: share,
  nesterov: z.optional(z.boolean()),
  dampening: z.optional(z.number().check(z.minimum(0), z.maximum(1))),
  maximize: z.optional(z.boolean()),
  amsgrad: z.optional(z.boolean()),
  centered: z.optional(z.boolean()),
  beta1: share,
  /** Also RMSprop's decay of its mean square. */
  beta2: share,
  epsilon: amount,
  initialAccumulator: amount,
  /** The gradient is clipped by value first, and then by its norm over all weights. */
  clipValue: z.optional(z.tuple([z.number(), z.number()])),
  clipNorm: z.optional(z.number().check(z.positive())),
});

export type OptimizerSettings = z.infer<typeof optimizerSchema>;

/** How many numbers the optimizer keeps for each weight. */
export function slotCount({ name, momentum, amsgrad, centered }: OptimizerSettings): number {
  const velocity = momentum ? 1 : 0;
  const adam = amsgrad ? 3 : 2;
  const rmsprop = (centered ? 2 : 1) + velocity;
  return { sgd: velocity, adam, adamw: adam, rmsprop, adagrad: 1 }[name];
}
