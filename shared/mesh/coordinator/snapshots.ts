import type { Sent } from '../protocol/messages.ts';
import { outsideMajority } from './commit-decision.ts';
import type { Snapshot } from './effects.ts';
import type { JobWorker } from './job-worker.ts';

/** A snapshot bounds what is lost if every worker goes. It may take a fiftieth of the time at most. */
const INTERVAL = { milliseconds: 10_000, timesItsCost: 50 };

/** A request for the workers' state. All of them send a hash, and the first the state itself. */
export interface Pull {
  readonly ticket: number;
  readonly from: readonly JobWorker[];
  readonly replies: Map<JobWorker, Sent<'state'>>;
  readonly startedAt: number;
}

export interface SnapshotFault {
  readonly kind: 'diverged' | 'damaged';
  readonly workers: readonly JobWorker[];
}

/** The coordinator's own copy of the state: for joiners, for checkpoints and to fall back on. */
export class Snapshots {
  pull?: Pull;
  /** Each worker's optimizer has gone its own way, so the workers can agree only on the parameters. */
  slotsDiffer = false;
  private dueAt?: number;

  /** `isWhole` tells whether a state has the right size and the given hash. */
  constructor(
    public latest: Snapshot,
    private readonly isWhole: (state: Uint8Array, hash: string) => boolean,
  ) {}

  isDue(now: number): boolean {
    this.dueAt ??= now + INTERVAL.milliseconds;
    return now >= this.dueAt;
  }

  /** Takes one reply. With the last, the snapshot moves to `at`, unless there is a fault. */
  receive(
    worker: JobWorker,
    reply: Sent<'state'>,
    at: Pick<Snapshot, 'step' | 'epoch'>,
    now: number,
  ): SnapshotFault | undefined {
    const { pull } = this;
    if (reply.ticket !== pull?.ticket || !pull.from.includes(worker)) return undefined;
    worker.report = { hash: this.sharedHash(reply), profile: reply.profile, step: at.step };
    if (pull.replies.set(worker, reply).size < pull.from.length) return undefined;
    this.pull = undefined;
    if (this.latest.step === at.step) return undefined;

    const diverged = outsideMajority(
      [...pull.replies].map(([worker, each]) => [worker, this.sharedHash(each)] as const),
    );
    if (diverged.length > 0) return { kind: 'diverged', workers: diverged };
    const inOrder = pull.from.flatMap((worker) => pull.replies.get(worker) ?? []);
    const [{ state, hash }] = inOrder;
    if (!this.isWhole(state, hash)) return { kind: 'damaged', workers: [pull.from[0]] };
    const parametersHash = this.slotsDiffer ? inOrder[0].parametersHash : undefined;
    const own = inOrder.map((each) => each.own);
    this.latest = { step: at.step, epoch: at.epoch, state, hash, parametersHash, own };
    this.dueAt = now + Math.max(INTERVAL.milliseconds, INTERVAL.timesItsCost * (now - pull.startedAt));
    return undefined;
  }

  /** A worker that never overlaps gives no hash of its parameters, and has them only as part of a snapshot. */
  private sharedHash({ hash, parametersHash }: Sent<'state'>): string {
    const { latest } = this;
    if (!this.slotsDiffer) return hash;
    return parametersHash ?? (hash === latest.hash ? latest.parametersHash : undefined) ?? hash;
  }
}
