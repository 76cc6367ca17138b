import type { Blas } from '../../compiler/wasm/blas.ts';
import type { SpawnThread } from './thread-client.ts';

/** What a job needs from Node or from a browser to compute in this process or page. It is set with the `Host`. */
export interface ComputeHost {
  readonly spawnThread: SpawnThread;
  blas(): Promise<Blas | undefined>;
}

let current: ComputeHost | undefined;

export function setComputeHost(given: ComputeHost): void {
  current = given;
}

export function computeHost(): ComputeHost {
  if (!current) throw new Error('no host is set; import the package by its entry point');
  return current;
}
