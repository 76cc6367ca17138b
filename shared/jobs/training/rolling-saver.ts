import { messageOf } from '../../base/errors.ts';
import { floatsOf } from '../../base/tensor.ts';
import type { Snapshot } from '../../mesh/coordinator/effects.ts';

const LEAST_MILLISECONDS = 5000;

/** Saves a stream's model now and then, one save after another. A failed one is no reason to stop learning. */
export class RollingSaver {
  private saving = Promise.resolve();
  private savedAt = -Infinity;
  private timer?: ReturnType<typeof setTimeout>;

  constructor(
    private readonly save: (parameters: Float32Array, step: number) => Promise<void>,
    private readonly parameterBytes: number,
    private readonly warn: (text: string) => void,
  ) {}

  /** One that comes soon after another waits its turn, and gives way to a newer one. */
  offer({ step, state }: Snapshot, now = false): void {
    const write = (): void => {
      const parameters = floatsOf(state.subarray(0, this.parameterBytes));
      if (step === 0 || !parameters.every(Number.isFinite)) return;
      this.savedAt = performance.now();
      this.saving = this.saving
        .then(() => this.save(parameters, step))
        .catch((error: unknown) => this.warn(messageOf(error)));
    };
    clearTimeout(this.timer);
    if (now) write();
    else this.timer = setTimeout(write, Math.max(0, this.savedAt + LEAST_MILLISECONDS - performance.now()));
  }

  settle(): Promise<void> {
    clearTimeout(this.timer);
    return this.saving;
  }
}
