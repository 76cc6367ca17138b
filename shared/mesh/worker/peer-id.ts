/** A worker's name on the signalling server. Worker ids are never used twice, so neither are these. */
export function peerIdOf(worker: number): string {
  return `w${worker}`;
}
