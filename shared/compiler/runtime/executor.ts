import type { Elements, HostTensor } from '../../base/tensor.ts';
import type { Attributes, RandomKey } from '../program/program.ts';
import type { Heap, Span } from './heap.ts';

export const BACKENDS = ['wasm', 'webgpu'] as const;
export type Backend = (typeof BACKENDS)[number];
export const BACKEND_CHOICES = ['auto', 'webgpu', 'wasm'] as const;
export type BackendChoice = (typeof BACKEND_CHOICES)[number];

/** The flat buffers that an executor reads its parameters from and adds its outputs to. */
export interface FlatBuffers {
  readonly heap: Heap;
  readonly parameters: Span;
  readonly outputs: Span;
}

/** The inputs of one run. `rows` chooses the Program. */
export interface Batch {
  readonly rows: number;
  readonly inputs: readonly Elements[];
  readonly random: RandomKey;
}

/** Milliseconds and calls, by step label. */
export type Profile = Map<string, { calls: number; milliseconds: number }>;

/** Optional ways to follow a run. */
export interface RunObserver {
  readonly profile?: Profile;
  /** Told, as the last batch goes on, that the outputs from this offset to the end are final. */
  readonly finalFrom?: (offset: number) => void;
}

/** Replays the Programs of one function, which differ only in their row counts. */
export interface Executor {
  /** Must follow every write to the parameters. */
  parametersChanged(): void;
  /** Leaves the sum of the batches' outputs in the output buffer. */
  run(batches: readonly Batch[], observer?: RunObserver): Promise<void>;
  dispose(): void;
}

/** Runs one of TF.js's own kernels. */
export type StockKernels = (
  op: string,
  inputs: Readonly<Record<string, HostTensor>>,
  attributes: Attributes,
) => HostTensor[];

export function record(profile: Profile, label: string, milliseconds: number, calls = 1): void {
  const entry = profile.get(label) ?? { calls: 0, milliseconds: 0 };
  profile.set(label, { calls: entry.calls + calls, milliseconds: entry.milliseconds + milliseconds });
}
