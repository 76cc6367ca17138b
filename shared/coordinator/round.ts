import type { Cursor, Piece } from '../job/cursor.ts';
import type { AttemptId, Vote } from '../protocol/messages.ts';
import type { Hand, ReadyHand } from './crew.ts';
import { dealCounts, type Speed } from './dealing.ts';

/** In milliseconds, on top of twenty times the expected time. A GPU may still be compiling. */
const PATIENCE = { wasm: 8000, webgpu: 60_000 };

/** One attempt at the steps that commit together: who takes which rows, and how they voted. */
export class Round implements AttemptId {
  readonly steps: number;
  readonly rows: number;
  readonly pieces = new Map<Hand, Piece[]>();
  /** How many micro-batches each worker's busiest thread takes. */
  readonly turns = new Map<Hand, number>();
  readonly votes = new Map<Hand, Vote>();
  startedAt = 0;

  constructor(
    readonly generation: number,
    readonly step: number,
    readonly ring: readonly ReadyHand[],
    speeds: readonly Speed[],
    cursor: Cursor,
  ) {
    this.steps = cursor.roundAt(step);
    this.rows = cursor.rowsBefore(step + this.steps) - cursor.rowsBefore(step);
    for (const hand of ring) this.pieces.set(hand, []);
    for (let inner = step; inner < step + this.steps; inner++) {
      const pieces = cursor.piecesAt(inner);
      dealCounts(speeds, pieces.length, inner).forEach((count, rank) => {
        const hand = ring[rank];
        this.pieces.get(hand)?.push(...pieces.splice(0, count));
        this.turns.set(hand, (this.turns.get(hand) ?? 0) + Math.ceil(count / hand.device.threads));
      });
    }
  }

  rowsOf(hand: Hand): number {
    return (this.pieces.get(hand) ?? []).reduce((total, piece) => total + piece.rows, 0);
  }

  /** Summed in ring order, so that the same run gives the same digits. */
  lossSum(index: number): number {
    return this.ring.reduce((total, hand) => total + (this.votes.get(hand)?.losses[index] ?? 0), 0);
  }

  areNeighbours(a: Hand, b: Hand | undefined): boolean {
    const [first, second] = [a, b].map((wanted) => this.ring.findIndex((hand) => hand === wanted));
    return first >= 0 && second >= 0 && [1, this.ring.length - 1].includes(Math.abs(first - second));
  }

  /** When a worker that is still computing counts as hung. */
  deadlineOf(hand: ReadyHand): number {
    return (
      this.startedAt + PATIENCE[hand.device.backend] + 20_000 * hand.seconds * (this.turns.get(hand) ?? 0)
    );
  }
}
