import type { BackendChoice } from '../../compiler/runtime/executor.ts';
import type { Code, FromRank, ToRank } from './ranks.ts';
import type { Frame } from './wire.ts';

export type RankInput =
  | { readonly type: 'start'; readonly code: Code; readonly rank: number; readonly backend: BackendChoice }
  | { readonly type: 'frame'; readonly frame: Uint8Array }
  | ToRank;
export type RankOutput = { readonly type: 'frame'; readonly frame: Frame } | FromRank;

/** Starts a thread that runs `serveRank`. The user's code may block it, and it can be ended at any time. */
export type SpawnRank = (
  onOutput: (output: RankOutput) => void,
  onCrash: (cause: string) => void,
) => { post(input: RankInput): void; terminate(): void };
