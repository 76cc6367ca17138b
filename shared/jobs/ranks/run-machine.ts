import { quote, setting } from '../../base/errors.ts';
import { headcount, plural } from '../../base/format.ts';
import type { MeshCommand, MeshEvent } from '../../mesh/protocol/mesh-port.ts';
import type { FromWorker } from '../../mesh/protocol/messages.ts';
import type { FromRank } from '../../mesh/protocol/ranks.ts';
import type { WorkerInfo, Update, WorkerView } from '../../mesh/protocol/updates.ts';

export interface RunSettings {
  readonly worldSize: number;
  readonly maxRestarts: number;
  /** The code imports Node's own modules, so no tab can run it. */
  readonly needsNode: boolean;
  /** Tells this job's runs from those of the job before. */
  readonly firstRun: number;
}

type RankMessage<Type extends FromRank['type']> = Extract<FromRank, { type: Type }>;

export type RunEffect =
  | Exclude<MeshCommand, { type: 'release' }>
  /** Send the code to these workers, which are the ranks in order. */
  | {
      readonly type: 'start';
      readonly run: number;
      readonly ring: readonly number[];
      readonly restarts: number;
    }
  /** For the driver, which has the rows, the output and the state. */
  | {
      readonly type: 'heard';
      readonly run: number;
      readonly rank: number;
      readonly id: number;
      readonly said: RankMessage<'log' | 'wants-rows' | 'wrote' | 'saved'>;
    }
  | {
      readonly type: 'threw';
      readonly rank: number;
      readonly name: string;
      readonly said: RankMessage<'threw'>;
    }
  | { readonly type: 'fail'; readonly reason: string; readonly stopped?: boolean }
  | { readonly type: 'finish'; readonly result: Uint8Array };

interface Run {
  readonly id: number;
  readonly ring: readonly WorkerInfo[];
  readonly devices: Map<number, string>;
  readonly results: Map<number, Uint8Array>;
}

/** Runs the user's function on a set of ranks, all or none. It does no I/O: events go in, and effects come out. */
export class RunMachine {
  private readonly workers = new Map<number, WorkerInfo>();
  private readonly unfit = new Map<number, string>();
  private run?: Run;
  private runs = 0;
  private restarts = 0;
  private waitingFor = -1;
  private effects: RunEffect[] = [];

  constructor(private readonly settings: RunSettings) {}

  handle(event: MeshEvent): RunEffect[] {
    if (event.type === 'joined') this.workers.set(event.member.id, event.member);
    else if (event.type === 'left') this.lose(event.id, event.reason);
    else if (event.type === 'message') this.hear(event.id, event.message);
    else if (event.type === 'stop')
      this.effects.push({ type: 'fail', reason: 'The job was stopped.', stopped: true });
    else if (event.type === 'lost') this.effects.push({ type: 'fail', reason: event.reason });
    if (!this.run && event.type !== 'queued') this.chooseRanks(event.type === 'tick');
    if (event.type !== 'message')
      this.publish({
        type: 'workers',
        workers: [...this.workers.values()].map((worker) => this.viewOf(worker)),
      });
    return this.effects.splice(0);
  }

  private publish(update: Update): void {
    this.effects.push({ type: 'publish', update });
  }

  private reasonAgainst({ id, allowsCode, runtime }: WorkerInfo): string | undefined {
    if (!allowsCode) return 'its owner does not allow code';
    return this.settings.needsNode && runtime !== 'node'
      ? "the code needs Node's own modules"
      : this.unfit.get(id);
  }

  private viewOf(worker: WorkerInfo): WorkerView {
    const rank = this.run?.ring.indexOf(worker) ?? -1;
    const reason = this.reasonAgainst(worker);
    const description = this.run?.devices.get(worker.id);
    return {
      ...worker,
      role: rank >= 0 ? 'working' : reason ? 'standing-by' : 'idle',
      reason,
      device:
        description === undefined
          ? undefined
          : {
              description: `rank ${rank}, ${description}`.slice(0, 500),
              threads: 1,
              backend: description.startsWith('WebGPU') ? 'webgpu' : 'wasm',
            },
      link: 'none',
      rows: 0,
    };
  }

  private chooseRanks(mayReport: boolean): void {
    const { worldSize, firstRun } = this.settings;
    const able = [...this.workers.values()].filter((worker) => !this.reasonAgainst(worker));
    if (able.length < worldSize) {
      if (!mayReport || this.waitingFor === able.length) return;
      this.waitingFor = able.length;
      const others = this.workers.size - able.length;
      const reasons = [
        ...new Set([...this.workers.values()].flatMap((worker) => this.reasonAgainst(worker) ?? [])),
      ].join('; ');
      const reason = `Waiting: ${headcount(able.length, worldSize)}${others > 0 ? `, and ${plural(others, 'other')} cannot take part (${reasons})` : ''}.`;
      this.publish({ type: 'paused', reason: reason.slice(0, 2000) });
      return;
    }
    const ring = able.slice(0, worldSize);
    this.run = { id: firstRun + this.runs++, ring, devices: new Map(), results: new Map() };
    this.waitingFor = -1;
    this.effects.push({
      type: 'start',
      run: this.run.id,
      ring: ring.map(({ id }) => id),
      restarts: this.restarts,
    });
    if (worldSize > 1)
      ring.forEach(({ id }, rank) =>
        this.effects.push({ type: 'link', between: [id, ring[(rank + 1) % worldSize].id] }),
      );
    this.publish({ type: 'started', step: 0, totalSteps: 0, stepsPerEpoch: 0 });
  }

  private endRun(): void {
    for (const { id } of this.run?.ring ?? [])
      this.effects.push({ type: 'send', id, messages: [{ type: 'job-over' }] });
    this.run = undefined;
  }

  private restart(cause: string): void {
    const { maxRestarts } = this.settings;
    // Nothing has run until all ranks have loaded the code.
    const counts = this.run?.devices.size === this.settings.worldSize;
    this.endRun();
    if (!counts) return;
    if (this.restarts++ < maxRestarts)
      this.publish({
        type: 'notice',
        text: `${cause}, so all ranks start again (${this.restarts} of ${maxRestarts}).`,
      });
    else
      this.effects.push({
        type: 'fail',
        reason: `${cause}, after ${plural(maxRestarts, 'restart')}; raise ${setting('--max-restarts')}.`,
      });
  }

  private lose(id: number, reason: string): void {
    const rank = this.run?.ring.findIndex((worker) => worker.id === id) ?? -1;
    const name = quote(this.workers.get(id)?.name ?? '');
    this.workers.delete(id);
    if (rank >= 0 && !this.run?.results.has(rank))
      this.restart(`Rank ${rank} on worker ${name} is lost (${reason.slice(0, 500)})`);
  }

  private hear(id: number, message: FromWorker): void {
    const { run } = this;
    const rank = run?.ring.findIndex((worker) => worker.id === id) ?? -1;
    if (!run || rank < 0) return;
    if (
      message.type === 'link-failed' &&
      run.ring.some((worker, other) => worker.id === message.peer && !run.results.has(other))
    )
      this.restart(`A link of rank ${rank} broke (${message.reason.slice(0, 500)})`);
    if (message.type !== 'rank' || message.run !== run.id) return;
    const { said } = message;
    const worker = run.ring[rank];
    if (said.type === 'loaded') {
      if (run.devices.set(id, said.device).size < run.ring.length) return;
      for (const other of run.ring)
        this.effects.push({
          type: 'send',
          id: other.id,
          messages: [{ type: 'rank', run: run.id, told: { type: 'go' } }],
        });
    } else if (said.type === 'returned') {
      const result = run.results.set(rank, said.result).get(0);
      if (result && run.results.size === run.ring.length) this.effects.push({ type: 'finish', result });
    } else if (said.type !== 'threw') this.effects.push({ type: 'heard', run: run.id, rank, id, said });
    else if (!said.unfit || worker.local) this.effects.push({ type: 'threw', rank, name: worker.name, said });
    else {
      this.unfit.set(id, said.text.slice(0, 500));
      this.endRun();
    }
  }
}
