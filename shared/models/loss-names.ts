import type { Task } from '../preprocess/recipe.ts';

/** The first of each task is its default. */
export const LOSSES_BY_TASK = {
  classify: ['cross-entropy'],
  regress: ['mse', 'l1', 'huber'],
} as const satisfies Record<Task, unknown>;
export const LOSS_NAMES = [...LOSSES_BY_TASK.classify, ...LOSSES_BY_TASK.regress];
export type LossName = (typeof LOSS_NAMES)[number];
