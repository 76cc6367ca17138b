import type { Vote } from '../protocol/messages.ts';

export type Verdict<Voter> =
  | { readonly kind: 'commit' }
  /** These replicas' parameters are not the others'. */
  | { readonly kind: 'diverged'; readonly voters: readonly Voter[] }
  | { readonly kind: 'not-finite'; readonly voters: readonly Voter[] }
  /** The reduction did not give everyone the same sums of the right rows. */
  | { readonly kind: 'garbled'; readonly voters: readonly Voter[] };

/** Those outside the majority. Where there is no majority, nobody can be trusted. */
export function dissenters<Voter>(hashes: readonly (readonly [Voter, string])[]): Voter[] {
  const tally = new Map<string, number>();
  for (const [, hash] of hashes) tally.set(hash, (tally.get(hash) ?? 0) + 1);
  return hashes.filter(([, hash]) => 2 * (tally.get(hash) ?? 0) <= hashes.length).map(([voter]) => voter);
}

/** Whether a round with all of its votes may commit. `rows` and `steps` are what was planned. */
export function judge<Voter>(votes: ReadonlyMap<Voter, Vote>, rows: number, steps: number): Verdict<Voter> {
  const entries = [...votes];
  const where = (test: (vote: Vote) => boolean): Voter[] =>
    entries.filter(([, vote]) => test(vote)).map(([voter]) => voter);
  const differing = (field: 'parametersHash' | 'sumsHash'): Voter[] =>
    dissenters(entries.map(([voter, vote]) => [voter, vote[field]] as const));
  const findings = [
    ['diverged', differing('parametersHash')],
    ['not-finite', where((vote) => !vote.finite || !vote.losses.every(Number.isFinite))],
    ['garbled', differing('sumsHash')],
    [
      'garbled',
      where((vote) => !(Math.abs(vote.rows - rows) <= 1e-6 * rows) || vote.losses.length !== steps),
    ],
  ] as const;
  const finding = findings.find(([, voters]) => voters.length > 0);
  return finding ? { kind: finding[0], voters: finding[1] } : { kind: 'commit' };
}
