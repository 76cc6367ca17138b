import { Exchange, type Scheme } from '../exchange/exchange.ts';
import type { Chunk } from '../exchange/frame.ts';
import {
  compareAttempts,
  type AttemptId,
  type Overlap,
  type Received,
  type Vote,
} from '../protocol/messages.ts';
import { TRAILER } from '../protocol/spec.ts';
import { ProtocolError, type Frame } from '../protocol/wire.ts';

/** What this worker's own computation adds to its vote. */
export type OwnResult = Pick<Vote, 'losses' | 'finite' | 'parametersHash' | 'computeSeconds'>;

export type WorkerEffect<Rows> =
  | { readonly kind: 'compute'; readonly plan: Received<'plan'>; readonly rows: Rows }
  /** Apply the reduced sums to the state. `step` is the last of the round. */
  | { readonly kind: 'commit'; readonly step: number; readonly overlap?: Overlap }
  | { readonly kind: 'frame'; readonly to: number; readonly frame: Frame }
  /** Frames that wait to be sent belong to an attempt that is over. */
  | { readonly kind: 'drop-frames' }
  | { readonly kind: 'vote'; readonly vote: Omit<Vote, 'link'> }
  | { readonly kind: 'blame'; readonly peer: number; readonly reason: string };

/** A buffer that the ring sums in place, and how its values travel. */
export interface Reduction {
  readonly sums: Float32Array;
  readonly scheme: Scheme;
}

interface Attempt extends Reduction {
  readonly plan: Received<'plan'>;
  readonly previous: number;
  readonly next: number;
  /** A worker that is alone has nothing to exchange. */
  readonly exchange?: Exchange;
  own?: OwnResult & { readonly at: number };
  bytesSent: number;
  voted: boolean;
}

export interface WorkerContext extends Reduction {
  readonly id: number;
  readonly hash: (sums: Float32Array) => string;
}

/**
 * A worker's side of the step protocol. It does no I/O: messages, results and the time go in, and
 * effects come out. Nothing that outlasts a step changes before the coordinator's commit, so any
 * attempt can be dropped. The caller must carry out effects in order.
 */
export class WorkerMachine<Rows> {
  private attempt?: Attempt;
  /** The newest attempt that was planned. Anything older is stale. */
  private latest: AttemptId = { generation: -1, step: -1 };
  private rows: (AttemptId & { readonly rows: Rows })[] = [];
  private early: { readonly from: number; readonly chunk: Chunk }[] = [];

  constructor(private readonly context: WorkerContext) {}

  /** The attempt whose own sums are still being computed, if there is one. */
  get computing(): AttemptId | undefined {
    return this.attempt?.own ? undefined : this.attempt?.plan;
  }

  receiveRows({ generation, step }: AttemptId, rows: Rows): void {
    this.rows.push({ generation, step, rows });
  }

  plan(plan: Received<'plan'>): WorkerEffect<Rows>[] {
    const assigned = this.rows.find((rows) => compareAttempts(rows, plan) === 0);
    if (!assigned) throw new ProtocolError('a plan has no rows for this worker');
    return this.start(plan, this.context, [{ kind: 'compute', plan, rows: assigned.rows }]);
  }

  /** The plan that ends an overlapped round. Its steps are being taken already. */
  planOverlapped(plan: Received<'plan'>, reduction: Reduction): WorkerEffect<Rows>[] {
    return this.start(plan, reduction, []);
  }

  /** The coordinator has given up on the attempt without planning another for this worker. */
  abandon(): WorkerEffect<Rows>[] {
    const effects: WorkerEffect<Rows>[] = this.attempt ? [{ kind: 'drop-frames' }] : [];
    this.attempt = undefined;
    return effects;
  }

  sumsFinalFrom(id: AttemptId, offset: number): WorkerEffect<Rows>[] {
    const attempt = this.current(id);
    return attempt ? this.pass(attempt, (exchange) => exchange.sumsFinalFrom(offset)) : [];
  }

  computed(id: AttemptId, result: OwnResult, now: number): WorkerEffect<Rows>[] {
    const attempt = this.current(id);
    if (!attempt) return [];
    attempt.own = { ...result, at: now };
    return [...this.pass(attempt, (exchange) => exchange.sumsFinalFrom(0)), ...this.voteIfDone(attempt, now)];
  }

  /** A neighbour may get its plan first, so its chunks can come before ours. */
  chunk(from: number, chunk: Chunk, now: number): WorkerEffect<Rows>[] {
    if (compareAttempts(chunk, this.latest) > 0) return this.hold(from, chunk);
    const attempt = this.current(chunk);
    if (attempt?.previous !== from) return [];
    return [...this.pass(attempt, (exchange) => exchange.receive(chunk)), ...this.voteIfDone(attempt, now)];
  }

  commit(id: AttemptId): WorkerEffect<Rows>[] {
    const attempt = this.current(id);
    if (!attempt?.voted) throw new ProtocolError('a commit names a step that this worker has not voted on');
    if (attempt.exchange) attempt.scheme.commit();
    this.attempt = undefined;
    return [{ kind: 'commit', step: id.step + attempt.plan.steps - 1, overlap: attempt.plan.overlap }];
  }

  private start(
    plan: Received<'plan'>,
    { sums, scheme }: Reduction,
    work: readonly WorkerEffect<Rows>[],
  ): WorkerEffect<Rows>[] {
    const rank = plan.ring.indexOf(this.context.id);
    const size = plan.ring.length;
    if (rank < 0) throw new ProtocolError('a plan has no place for this worker');
    const effects: WorkerEffect<Rows>[] = this.attempt ? [{ kind: 'drop-frames' }] : [];
    this.latest = plan;
    this.rows = this.rows.filter((rows) => compareAttempts(rows, plan) > 0);
    this.attempt = {
      plan,
      sums,
      scheme,
      previous: plan.ring[(rank + size - 1) % size],
      next: plan.ring[(rank + 1) % size],
      exchange: size > 1 ? new Exchange(scheme.phases, { ...plan, rank, size }) : undefined,
      bytesSent: 0,
      voted: false,
    };
    return [
      ...effects,
      ...work,
      ...this.early.splice(0).flatMap(({ from, chunk }) => this.chunk(from, chunk, 0)),
    ];
  }

  private current(id: AttemptId): Attempt | undefined {
    return this.attempt && compareAttempts(this.attempt.plan, id) === 0 ? this.attempt : undefined;
  }

  /** An honest neighbour sends less than the whole buffer before it needs a chunk from us. */
  private hold(from: number, chunk: Chunk): WorkerEffect<Rows>[] {
    this.early = this.early.filter((held) => held.from !== from || compareAttempts(held.chunk, chunk) === 0);
    this.early.push({ from, chunk });
    const own = this.early.filter((held) => held.from === from);
    const bytes = own.reduce((total, held) => total + held.chunk.payload.length + 64, 0);
    if (bytes <= this.context.sums.byteLength + 2 ** 20) return [];
    this.early = this.early.filter((held) => held.from !== from);
    return [{ kind: 'blame', peer: from, reason: 'it sent too many chunks ahead of their step' }];
  }

  private pass(attempt: Attempt, advance: (exchange: Exchange) => Frame[]): WorkerEffect<Rows>[] {
    try {
      const frames = attempt.exchange ? advance(attempt.exchange) : [];
      for (const frame of frames) attempt.bytesSent += frame.length;
      return frames.map((frame) => ({ kind: 'frame', to: attempt.next, frame }));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return [...this.abandon(), { kind: 'blame', peer: attempt.previous, reason: error.message }];
    }
  }

  private voteIfDone(attempt: Attempt, now: number): WorkerEffect<Rows>[] {
    const { own, exchange, plan, sums, bytesSent } = attempt;
    if (!own || attempt.voted || attempt !== this.attempt || exchange?.done === false) return [];
    attempt.voted = true;
    const { hash } = this.context;
    const { at, ...result } = own;
    const vote = {
      type: 'vote',
      generation: plan.generation,
      step: plan.step,
      ...result,
      sumsHash: exchange ? hash(sums) : '',
      rows: sums[sums.length + TRAILER.rows],
      exchangeSeconds: Math.max(0, now - at) / 1000,
      bytesSent,
    } as const;
    return [{ kind: 'vote', vote }];
  }
}
