import { Condition } from '../../base/async/condition.ts';
import { InputError, JobError, quote } from '../../base/errors.ts';
import type { MeshCommand, MeshEvent, MeshPort } from '../../mesh/protocol/mesh-port.ts';
import type { FromWorker, ToWorker } from '../../mesh/protocol/messages.ts';
import type { WorkerInfo } from '../../mesh/protocol/updates.ts';

type ShardWorker = WorkerInfo & Required<Pick<WorkerInfo, 'shard'>>;

/**
 * The workers that hold a job's shards. It takes the mesh before the job is planned, since planning
 * needs their statistics, and then lends it on to that job. Workers without a shard are turned away.
 */
export class ShardWorkers implements MeshPort {
  private readonly present = new Map<number, ShardWorker>();
  private readonly answers = new Map<number, FromWorker>();
  private readonly condition = new Condition();
  private readonly command: (command: MeshCommand) => void;
  private job?: (event: MeshEvent) => void;
  private failure?: Error;
  private canWatch?: boolean;

  constructor(
    mesh: MeshPort,
    title: string,
    readonly count: number,
  ) {
    this.command = mesh.submit(title, (event) => this.hear(event));
  }

  submit(_: string, onEvent: (event: MeshEvent) => void): (command: MeshCommand) => void {
    queueMicrotask(() => {
      this.job = onEvent;
      for (const member of this.present.values())
        onEvent({ type: 'joined', member, canWatch: this.canWatch });
      if (this.failure) onEvent({ type: 'lost', reason: this.failure.message });
    });
    return this.command;
  }

  async workerOf(shard: number): Promise<ShardWorker> {
    for (;;) {
      await this.until(() => this.present.has(shard));
      const worker = this.present.get(shard);
      if (worker) return worker;
    }
  }

  /** A worker that takes another's place is asked again. */
  async ask(shard: number, request: ToWorker): Promise<FromWorker> {
    for (;;) {
      const { id, name } = await this.workerOf(shard);
      this.command({ type: 'send', id, messages: [request] });
      await this.until(() => this.answers.has(id) || this.present.get(shard)?.id !== id);
      const answer = this.answers.get(id);
      this.answers.delete(id);
      if (answer?.type === 'shard-failed')
        throw new InputError(`The shard of worker ${quote(name)} cannot be used: ${answer.reason}.`);
      if (answer) return answer;
    }
  }

  private async until(holds: () => boolean): Promise<void> {
    await this.condition.until(() => holds() || this.failure !== undefined);
    if (this.failure) throw this.failure;
  }

  private hear(event: MeshEvent): void {
    if (event.type === 'joined') this.canWatch = event.canWatch;
    if (event.type === 'joined' && !this.admit(event.member)) return;
    if (event.type === 'left')
      for (const [shard, { id }] of this.present) if (id === event.id) this.present.delete(shard);
    if (event.type === 'lost') this.failure = new JobError(event.reason);
    if (event.type === 'stop' && !this.job) this.failure = new JobError('Stopped before the first step.');
    if (event.type === 'message' && ['surveyed', 'streamed', 'shard-failed'].includes(event.message.type))
      this.answers.set(event.id, event.message);
    else this.job?.(event);
    this.condition.notify();
  }

  /** A cluster starts a task again before the old one is known to be dead, so the newer worker wins. */
  private admit(worker: WorkerInfo): boolean {
    const { id, shard } = worker;
    const expel = (worker: number, reason: string): void =>
      this.command({ type: 'expel', id: worker, reason, final: true });
    if (!shard || shard.index >= this.count) {
      expel(id, `this job takes only workers with a --shard from 0 to ${this.count - 1}`);
      return false;
    }
    const old = this.present.get(shard.index);
    if (old) {
      expel(old.id, 'another worker has come with its shard');
      this.job?.({ type: 'left', id: old.id, reason: 'another has taken its shard' });
    }
    this.present.set(shard.index, { ...worker, shard });
    return true;
  }
}
