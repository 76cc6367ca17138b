import { messageOf } from '../../base/errors.ts';
import type { Elements } from '../../base/tensor.ts';
import type { BackendChoice, Batch } from '../../compiler/runtime/executor.ts';
import { Engine, type EngineReport, type ThreadPlatform } from './engine.ts';
import type { LocalStep } from './local-model.ts';
import {
  Replica,
  type Computed,
  type Cut,
  type Predicted,
  type Probed,
  type ReplicaSetup,
  type ReplicaState,
  type Trained,
} from './replica.ts';
import { OtherThreadFailed } from './thread-sync.ts';
import { Throttle } from './throttle.ts';

/** What the main thread may ask of a compute thread. Calls run one at a time, in order. */
export interface ThreadCalls {
  choose(choice: BackendChoice): Promise<EngineReport>;
  /** `timeShare` is the share of the time that the thread may be busy. */
  open(setup: ReplicaSetup, timeShare: number): Promise<void>;
  probe(parameters: Float32Array, batch: Batch): Promise<Probed>;
  load(state: Uint8Array, hash: string, inner: Uint8Array): void;
  compute(
    step: number,
    batches: readonly (readonly Batch[])[],
    alone: boolean,
    rates: readonly number[],
  ): Promise<Computed>;
  commit(step: number, sums?: Float32Array): void;
  beginOverlap(step: number): void;
  trainLocally(steps: readonly LocalStep[]): Promise<Trained>;
  cut(): Cut;
  merge(sums: Float32Array, momentum: number): void;
  read(withState: boolean): ReplicaState;
  predict(rowCount: number, columns: readonly Elements[]): Promise<Predicted>;
  close(): void;
}

export interface ThreadRequest {
  readonly id: number;
  readonly method: keyof ThreadCalls;
  readonly args: readonly unknown[];
  /** Waking the main thread only to say "done" would cost more than some calls take. */
  readonly quiet: boolean;
}

export type ThreadReply = { readonly id: number } & (
  | { readonly result: unknown }
  | { readonly progress: number }
  /** `secondhand` marks a thread that only failed because another did. */
  | { readonly error: string; readonly secondhand: boolean }
);

/** The body of a compute thread, in Node or in a browser. Gives the handler for its messages. */
export function serveThread(
  platform: ThreadPlatform,
  post: (reply: ThreadReply) => void,
): (request: ThreadRequest) => void {
  let engine: Engine | undefined;
  let replica: Replica | undefined;
  let current = 0;
  const throttle = new Throttle();
  const opened = (): Replica => {
    if (!replica) throw new Error('the thread has no job');
    return replica;
  };
  const calls: ThreadCalls = {
    choose: async (choice) => {
      engine = await Engine.choose(choice, platform);
      return engine.report;
    },
    async open(setup, share) {
      calls.close();
      throttle.share = share;
      engine ??= await Engine.choose('wasm', platform);
      replica = await Replica.create(setup, engine);
    },
    probe: async (...args) => throttle.stretched(await opened().probe(...args)),
    load: (...args) => opened().load(...args),
    async compute(...args) {
      const report = (progress: number): void => {
        if (opened().sync.leads) post({ id: current, progress });
      };
      return throttle.stretched(await throttle.perform(() => opened().compute(...args, report)));
    },
    commit: (...args) => opened().commit(...args),
    beginOverlap: (...args) => opened().beginOverlap(...args),
    trainLocally: async (steps) =>
      throttle.stretched(await throttle.perform(() => opened().trainLocally(steps))),
    cut: () => opened().cut(),
    merge: (...args) => opened().merge(...args),
    read: (...args) => opened().read(...args),
    predict: (...args) => throttle.perform(() => opened().predict(...args)),
    close() {
      replica?.dispose();
      replica = undefined;
    },
  };

  const serve = async ({ id, method, args, quiet }: ThreadRequest): Promise<void> => {
    current = id;
    try {
      const result = await (calls[method] as (...given: readonly unknown[]) => unknown)(...args);
      if (!quiet) post({ id, result });
    } catch (error) {
      replica?.sync.abandon();
      post({ id, error: messageOf(error), secondhand: error instanceof OtherThreadFailed });
    }
  };
  let queue = Promise.resolve();
  return (request) => {
    queue = queue.then(() => serve(request));
  };
}
