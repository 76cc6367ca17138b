/** The first of each task is its default. */
export const LOSSES_BY_TASK = {
  classify: ['cross-entropy', 'nll', 'binary-cross-entropy'],
  regress: ['mse', 'l1', 'huber'],
} as const;
export const LOSS_NAMES = [...LOSSES_BY_TASK.classify, ...LOSSES_BY_TASK.regress];
/** A criterion with its default options, by name. `binary-cross-entropy` takes logits. @useDeclaredType */
export type LossName = (typeof LOSS_NAMES)[number];
