/** A worker drops the fields of a spec that it does not know. So a job that sets newer ones checks its workers. */
import type { TrainingSpec } from './spec.ts';

export const OPTIMIZER_OPTIONS_FEATURE = 'optimizer-options';
const OPTIMIZER_OPTIONS = ['dampening', 'maximize', 'amsgrad', 'centered'] as const;

/** A feature that a worker must list in its hello to take part in a job. */
export interface Requirement {
  readonly feature: string;
  /** What the job uses it for, in the user's words. */
  readonly use: string;
}

export function requirementsOf({ optimizer }: TrainingSpec): Requirement[] {
  const used = OPTIMIZER_OPTIONS.filter((name) => optimizer[name]);
  if (used.length === 0) return [];
  return [{ feature: OPTIMIZER_OPTIONS_FEATURE, use: `the optimizer's ${used.join(' and ')}` }];
}

/** An old coordinator drops the list of features, so either of the two may be the cause. */
export function whyUnfit(
  requirements: readonly Requirement[] = [],
  features: readonly string[] = [],
): string | undefined {
  const unmet = requirements.find(({ feature }) => !features.includes(feature));
  return unmet && `its gradmesh, or the coordinator's, is too old for ${unmet.use}; upgrade it`;
}
