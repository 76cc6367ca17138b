import type { BackendChoice } from '../../shared/compiler/runtime/executor.ts';

/** The variable that carries a local worker's settings. Arguments would show the token to other users. */
export const LOCAL_SETTINGS = 'GRADMESH_LOCAL_WORKER';

export interface LocalSettings {
  readonly link: string;
  readonly name: string;
  readonly localKey: string;
  readonly backend: BackendChoice;
  readonly threads: number;
}
