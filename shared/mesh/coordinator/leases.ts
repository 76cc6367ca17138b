import type { ReadyWorker } from './job-worker.ts';

/** Each thread has one partition in hand and one on its way. */
const AHEAD = 2;
/** Finished partitions wait in memory for earlier ones, so work may run only this far ahead. */
const WINDOW = 256;
const STRAGGLER_MILLISECONDS = 1000;

export interface Partitioning {
  readonly count: number;
  /** The count may still grow. */
  readonly open?: boolean;
  /** The size that a partition's outputs must have, unless they have been delivered. */
  bytesOf(partition: number): number | undefined;
}

/** Lends partitions to workers, and gives their results back in order, each once. */
export class Leases {
  private fresh = 0;
  private delivered = 0;
  private readonly open = new Map<number, { workerIds: Set<number>; since: number }>();
  private readonly busy = new Map<number, Set<number>>();
  private readonly results = new Map<number, Uint8Array>();

  constructor(
    readonly ticket: number,
    private readonly partitions: Partitioning,
  ) {}

  get done(): boolean {
    return this.delivered === this.partitions.count && !this.partitions.open;
  }

  grant(workers: readonly ReadyWorker[], now: number): { id: number; partition: number }[] {
    const granted: { id: number; partition: number }[] = [];
    for (let depth = 1; depth <= AHEAD; depth++) {
      for (const { id, device } of workers) {
        const held = this.busy.get(id) ?? new Set();
        this.busy.set(id, held);
        while (held.size < depth * device.threads) {
          const partition = this.next(held.size === 0, now);
          if (partition === undefined) break;
          held.add(partition);
          this.open.set(partition, {
            workerIds: new Set(this.open.get(partition)?.workerIds).add(id),
            since: now,
          });
          granted.push({ id, partition });
        }
      }
    }
    return granted;
  }

  /** The results that are next in order, or nothing if this answer fits no lease. */
  complete(
    id: number,
    partition: number,
    outputs: Uint8Array,
  ): { partition: number; outputs: Uint8Array }[] | undefined {
    const size = this.partitions.bytesOf(partition) ?? outputs.length;
    if (!this.busy.get(id)?.delete(partition) || outputs.length !== size) return undefined;
    if (this.open.delete(partition)) this.results.set(partition, outputs);
    const inOrder = [];
    for (let next = this.results.get(this.delivered); next; next = this.results.get(this.delivered)) {
      this.results.delete(this.delivered);
      inOrder.push({ partition: this.delivered++, outputs: next });
    }
    return inOrder;
  }

  revoke(id: number): void {
    this.busy.delete(id);
    for (const { workerIds } of this.open.values()) workerIds.delete(id);
  }

  /** An orphan first, then a new one. An idle worker doubles up on one that is overdue. */
  private next(idle: boolean, now: number): number | undefined {
    const open = [...this.open];
    const orphan = open.find(([, { workerIds }]) => workerIds.size === 0);
    if (orphan) return orphan[0];
    if (this.fresh < Math.min(this.partitions.count, this.delivered + WINDOW)) return this.fresh++;
    return idle ? open.find(([, { since }]) => now - since > STRAGGLER_MILLISECONDS)?.[0] : undefined;
  }
}
