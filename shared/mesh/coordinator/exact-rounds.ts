import type { Cursor } from '../../data/rows/cursor.ts';
import { assignMicroBatches, computeSeconds, type Speed } from './assignment.ts';
import { Round, type RoundPlan } from './round.ts';

/** A streak is short enough for a smooth curve, a prompt stop and a message of modest size. */
const STREAK = { seconds: 0.25, steps: 64, rows: 16_384 };

/**
 * A worker that is alone has nobody to agree with, and takes its weights with it if it fails. So it
 * is given a streak of steps, applies all but the last by itself, and saves their round trips.
 */
function streakLength(speed: Speed, cursor: Cursor): number {
  const seconds = computeSeconds(speed, cursor.microBatchesAt(0).length);
  return Math.max(
    1,
    Math.floor(Math.min(STREAK.seconds / seconds, STREAK.steps, STREAK.rows / cursor.rowsAt(0))),
  );
}

/** A round in which the ring shares each step by its `speeds`. A streak has at most `longestStreak` steps. */
export function exactRound(
  start: Pick<RoundPlan, 'generation' | 'step' | 'ring'>,
  speeds: readonly Speed[],
  cursor: Cursor,
  longestStreak: number,
): Round {
  const isStreak = speeds.length === 1 && cursor.batching.localSteps === 1;
  const steps = isStreak
    ? Math.min(streakLength(speeds[0], cursor), longestStreak)
    : cursor.roundAt(start.step);
  const countsAt = (step: number, microBatches: number): number[] =>
    assignMicroBatches(speeds, microBatches, step);
  return new Round({ ...start, steps, countsAt }, cursor);
}
