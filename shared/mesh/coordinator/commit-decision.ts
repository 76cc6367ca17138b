import type { Vote } from '../protocol/messages.ts';

export type CommitDecision<Worker> =
  | { readonly kind: 'commit' }
  /** These replicas' parameters are not the others'. */
  | { readonly kind: 'diverged'; readonly workers: readonly Worker[] }
  | { readonly kind: 'not-finite'; readonly workers: readonly Worker[] }
  /** The reduction did not give everyone the same sums of the right rows. */
  | { readonly kind: 'garbled'; readonly workers: readonly Worker[] };

/** Those outside the majority. Where there is no majority, nobody can be trusted. */
export function outsideMajority<Worker>(hashes: readonly (readonly [Worker, string])[]): Worker[] {
  const tally = new Map<string, number>();
  for (const [, hash] of hashes) tally.set(hash, (tally.get(hash) ?? 0) + 1);
  return hashes.filter(([, hash]) => 2 * (tally.get(hash) ?? 0) <= hashes.length).map(([worker]) => worker);
}

/** Whether a round with all of its votes may commit. `rows` and `steps` are what was planned. */
export function decideCommit<Worker>(
  votes: ReadonlyMap<Worker, Vote>,
  rows: number,
  steps: number,
): CommitDecision<Worker> {
  const entries = [...votes];
  const where = (test: (vote: Vote) => boolean): Worker[] =>
    entries.filter(([, vote]) => test(vote)).map(([worker]) => worker);
  const differing = (field: 'parametersHash' | 'sumsHash'): Worker[] =>
    outsideMajority(entries.map(([worker, vote]) => [worker, vote[field]] as const));
  const faults = [
    ['diverged', differing('parametersHash')],
    ['not-finite', where((vote) => !vote.finite || !vote.losses.every(Number.isFinite))],
    ['garbled', differing('sumsHash')],
    [
      'garbled',
      where((vote) => !(Math.abs(vote.rows - rows) <= 1e-6 * rows) || vote.losses.length !== steps),
    ],
  ] as const;
  const fault = faults.find(([, workers]) => workers.length > 0);
  return fault ? { kind: fault[0], workers: fault[1] } : { kind: 'commit' };
}
