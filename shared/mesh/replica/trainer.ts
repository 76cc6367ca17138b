import { load, mul, sub } from '../../compiler/ir/expression.ts';
import { mapStep } from '../../compiler/ir/step.ts';
import { broadcast } from '../../compiler/ir/view.ts';
import { Optimizer } from '../../compiler/optim/optimizer.ts';
import { record, type Batch, type Executor, type Profile } from '../../compiler/runtime/executor.ts';
import { subspan, type Heap, type Span } from '../../compiler/runtime/heap.ts';
import { spanView, strictRoutine } from '../../compiler/wasm/strict.ts';
import { TRAILER } from '../protocol/spec.ts';
import type { Engine } from './engine.ts';
import type { ReplicaJob, ReplicaLayout } from './layout.ts';
import type { ThreadSync } from './thread-sync.ts';
import { Totals } from './totals.ts';

export interface TrainerContext {
  readonly job: ReplicaJob;
  readonly training: NonNullable<ReplicaJob['training']>;
  readonly heap: Heap;
  readonly layout: ReplicaLayout;
  readonly sync: ThreadSync;
  readonly profile?: Profile;
}

/** One thread's part in a round of steps. All threads of a worker make the same calls. */
export interface Trainer {
  readonly executor: Executor;
  /** Where the executor reads its parameters. */
  readonly parameters: Span;
  /**
   * Leaves this worker's sums in the first buffer, and gives its loss sum for each step. The
   * round's last step is not applied. Without `rates`, the job's own learning rate holds. `onFinal`
   * hears of sums that are ready early.
   */
  compute(
    step: number,
    batches: readonly (readonly Batch[])[],
    rates: readonly number[],
    onFinal?: (offset: number) => void,
  ): Promise<number[]>;
  /** Applies the sums, which the ring has reduced by now. `step` is the last of the round. */
  commit(step: number): void;
  /** Computes a step and applies it at once, unless its sums are not finite. `update` counts from 0. */
  readonly takeStep?: (batches: readonly Batch[], update: number, rate?: number) => Promise<StepSums>;
}

export interface StepSums {
  readonly loss: number;
  readonly rows: number;
}

function trailerOf({ heap, layout }: TrainerContext, field: 'loss' | 'rows'): number {
  const [sums] = layout.sums;
  return heap.floats(sums)[sums.length + TRAILER[field]];
}

function optimizerFor(
  context: TrainerContext,
  rule: ConstructorParameters<typeof Optimizer>[0],
  state: Span,
): Optimizer {
  const { heap, layout, sync, job } = context;
  return new Optimizer(
    rule,
    {
      heap,
      state,
      sums: layout.sums[0],
      weights: job.weights,
      changing: job.changing,
      parameters: job.parameters,
    },
    sync,
  );
}

/** Every step is reduced over the whole mesh. Only a worker that is alone gets a round of several. */
function synchronous(context: TrainerContext, executor: Executor, totals: Totals): Trainer {
  const { layout, sync, training, profile } = context;
  const optimizer = optimizerFor(context, training.optimizer, layout.state);
  const sum = async (batches: readonly Batch[], onFinal?: (offset: number) => void): Promise<number> => {
    let loss: number | undefined;
    const merged = (start: number): void => {
      // Read before the ring, which may start at once, adds the other workers' losses to it.
      loss ??= trailerOf(context, 'loss');
      if (start > 0) onFinal?.(start);
    };
    totals.restart();
    const finalFrom = onFinal && ((offset: number): void => totals.mergeFrom(offset, merged));
    await executor.run(batches, { profile, finalFrom });
    totals.mergeFrom(0, merged);
    return loss ?? 0;
  };
  let lastRate: number | undefined;
  const commit = (step: number, rate = lastRate): void => {
    const start = performance.now();
    optimizer.apply(step + 1, trailerOf(context, 'rows'), rate);
    if (profile) record(profile, 'Optimizer', performance.now() - start);
    executor.parametersChanged();
    sync.barrier();
  };
  return {
    executor,
    parameters: layout.state,
    async compute(first, round, rates, onFinal) {
      lastRate = rates.at(-1);
      const losses = [await sum(round[0], onFinal)];
      while (losses.length < round.length && !sync.flag) {
        commit(first + losses.length - 1, rates.at(losses.length - 1));
        losses.push(await sum(round[losses.length]));
      }
      return losses;
    },
    commit,
    async takeStep(batches, update, rate) {
      const loss = await sum(batches);
      const rows = trailerOf(context, 'rows');
      lastRate = rate;
      if (!sync.flag) commit(update);
      return { loss, rows };
    },
  };
}

/**
 * DiLoCo (Douillard et al., 2023). The worker trains a copy of its own for a round. The distance
 * that the copy moved, weighted by its rows, is then reduced as if it were a gradient.
 */
function local(context: TrainerContext, executor: Executor, totals: Totals): Trainer {
  const { heap, layout, sync, training, profile, job } = context;
  const [sums] = layout.sums;
  const inner = optimizerFor(context, training.optimizer, layout.local);
  const outer = optimizerFor(context, { name: 'sgd', nesterov: true, ...training.outer }, layout.state);
  const slots = subspan(layout.local, job.parameters, layout.committedSlots.length);
  const rowCount = spanView(subspan(sums, sums.length + TRAILER.rows, 1));
  const distance = (start: number, end: number, from: Span, to: Span): ReturnType<typeof mapStep> => {
    const [out, a, b] = [sums, from, to].map((span) => spanView(subspan(span, start, end - start)));
    return mapStep('Distance', out, mul(sub(load(a), load(b)), load(broadcast(rowCount, out.shape))));
  };
  const writeDistances = strictRoutine(
    [
      distance(0, job.weights, layout.state, layout.local),
      distance(job.weights, job.changing, layout.local, layout.state),
    ],
    heap,
  );
  return {
    executor,
    parameters: layout.local,
    async compute(first, round, rates) {
      sync.exclusively(() => {
        heap.floats(layout.local).set(heap.floats(subspan(layout.state, 0, job.parameters)));
        heap.floats(slots).set(heap.floats(layout.committedSlots));
      });
      const losses: number[] = [];
      let rows = 0;
      for (const [index, batches] of round.entries()) {
        executor.parametersChanged();
        totals.restart();
        await executor.run(batches, { profile });
        totals.mergeFrom(0);
        const stepRows = trailerOf(context, 'rows');
        losses.push(trailerOf(context, 'loss'));
        rows += stepRows;
        if (stepRows > 0) inner.apply(first + index + 1, stepRows, rates.at(index));
        sync.barrier();
      }
      sync.exclusively(() => {
        heap.floats(sums).set([losses.reduce((a, b) => a + b), rows], job.changing);
        writeDistances();
      });
      return losses;
    },
    commit(step) {
      outer.apply(step + 1, trailerOf(context, 'rows'));
      sync.exclusively(() => heap.floats(layout.committedSlots).set(heap.floats(slots)));
    },
  };
}

export async function createTrainer(context: TrainerContext, engine: Engine): Promise<Trainer> {
  const { heap, layout, sync, training, job } = context;
  const alone = training.localSteps > 1;
  const parameters = subspan(alone ? layout.local : layout.state, 0, job.parameters);
  const executor = await engine.executor(training.programs, {
    heap,
    parameters,
    outputs: layout.sums[sync.part],
  });
  const totals = new Totals(heap, sync, layout.sums, training.weightShapes);
  return (alone ? local : synchronous)(context, executor, totals);
}
