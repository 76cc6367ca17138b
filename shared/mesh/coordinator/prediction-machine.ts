import type { FromWorker } from '../protocol/messages.ts';
import type { Snapshot } from './effects.ts';
import { JobMachine, type JobSettings } from './job-machine.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';
import { Leases, type Partitioning } from './leases.ts';

/** Batch prediction. Workers need no ring, so each one that is ready takes partitions at its own pace. */
export class PredictionMachine extends JobMachine {
  private readonly leases: Leases;

  constructor(
    settings: JobSettings,
    private readonly weights: Snapshot,
    partitions: Partitioning,
  ) {
    super(settings);
    this.leases = new Leases(0, partitions);
  }

  protected advance(): void {
    if (this.stopping || this.leases.done) {
      this.emit({
        type: 'finish',
        stopped: !this.leases.done,
        snapshot: this.weights,
        seconds: 0,
        rows: 0,
        workers: this.ready(),
      });
    } else if (this.mayWork()) {
      this.started = true;
      for (const worker of this.ready()) {
        if (!worker.current) this.load(worker, this.weights);
        this.setRole(worker, 'working');
      }
      this.lease(this.leases, this.ready());
    }
  }

  protected receive(worker: ReadyWorker, message: FromWorker): void {
    if (message.type === 'predicted') this.collect(this.leases, worker, message);
  }

  protected lose(worker: JobWorker): void {
    this.leases.revoke(worker.id);
  }

  /** An overdue partition is simply given to a second worker. */
  protected lateness(): undefined {
    return undefined;
  }

  protected unsavedStep(): undefined {
    return undefined;
  }
}
