export const BUILT_IN_MODELS = ['linear', 'mlp', 'lenet', 'cnn', 'lstm'] as const;
/** A model that is built to fit the data. @useDeclaredType */
export type BuiltInName = (typeof BUILT_IN_MODELS)[number];

export const DEFAULT_HIDDEN = [512, 256];

/** These take numbers that make a square for an image. */
export const wantsImage = (name: string): boolean => ['lenet', 'cnn', 'lstm'].includes(name);

export function isBuiltIn(name: string): name is BuiltInName {
  return BUILT_IN_MODELS.some((known) => known === name);
}

/**
 * The rows that a thread takes at a time. Dense layers need many rows to repay reading their
 * weights. Convolutions reuse theirs within a row, and run best while activations fit in cache.
 */
export const MICRO_BATCH: Record<BuiltInName | 'other', number> = {
  linear: 64,
  mlp: 64,
  lenet: 16,
  cnn: 16,
  lstm: 32,
  other: 32,
};
