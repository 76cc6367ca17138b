import * as z from 'zod/mini';
import { isBetterWhenHigher, type Metrics } from '../../data/preprocess/metrics.ts';
import { anyNumber } from '../../mesh/protocol/fields.ts';
import { bytes, count } from '../../mesh/protocol/spec.ts';
import type { EarlyStopping } from '../settings/checks.ts';

/** What a job remembers of its validations. A checkpoint holds it, so a resumed job ends where it would have. */
export const scoresSchema = z.object({
  last: z.optional(anyNumber),
  /** Validations since the best one. */
  stale: count,
  best: z.optional(z.object({ step: count, metrics: z.record(z.string(), anyNumber), parameters: bytes })),
});
export type Scores = z.infer<typeof scoresSchema>;

export const NO_SCORES: Scores = { stale: 0 };

export function withValidation(
  scores: Scores,
  stopping: EarlyStopping | undefined,
  validated: NonNullable<Scores['best']> & { readonly score: number },
): Scores {
  const { score: last, ...candidate } = validated;
  if (!stopping) return { ...scores, last };
  const { metric = 'loss', minDelta = 0 } = stopping;
  const merit = (metrics: Metrics): number => (isBetterWhenHigher(metric) ? 1 : -1) * metrics[metric];
  const improves =
    merit(candidate.metrics) > (scores.best ? merit(scores.best.metrics) + minDelta : -Infinity);
  return improves ? { last, stale: 0, best: candidate } : { ...scores, last, stale: scores.stale + 1 };
}

export function isOutOfPatience({ stale }: Scores, stopping?: EarlyStopping): boolean {
  return stopping !== undefined && stale >= (stopping.patience ?? 5);
}
