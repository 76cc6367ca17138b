/** One of `parts` near-equal, consecutive shares: a thread's, or a rank's. */
export interface Share {
  readonly part: number;
  readonly parts: number;
}

export const WHOLE: Share = { part: 0, parts: 1 };

export function shareOf(length: number, { part, parts }: Share): [start: number, end: number] {
  return [Math.floor((length * part) / parts), Math.floor((length * (part + 1)) / parts)];
}
