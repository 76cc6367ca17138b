import type { FromWorker } from '../protocol/messages.ts';
import type { Hand, ReadyHand } from './crew.ts';
import type { Snapshot } from './effects.ts';
import { JobMachine, type JobSettings } from './job-machine.ts';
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
        hands: this.ready(),
      });
    } else if (this.mayWork()) {
      this.started = true;
      for (const hand of this.ready()) {
        if (!hand.current) this.load(hand, this.weights);
        this.setRole(hand, 'working');
      }
      this.lease(this.leases, this.ready());
    }
  }

  protected receive(hand: ReadyHand, message: FromWorker): void {
    if (message.type === 'predicted') this.collect(this.leases, hand, message);
  }

  protected lose(hand: Hand): void {
    this.leases.revoke(hand.id);
  }
}
