import { formatCount, formatDuration, formatMetrics } from '../../shared/base/format.ts';
import type { Update } from '../../shared/mesh/protocol/updates.ts';
import type { Terminal } from './terminal.ts';

const BAR_WIDTH = 16;
/** In milliseconds. Epochs of a small table come too fast to list them all. */
const EVERY = { bar: 100, plainLine: 10_000, epochLine: 400 };

type UpdateOf<Type> = Extract<Update, { type: Type }>;

/** Shows a job's updates: as a progress bar, as plain lines when piped, or as JSON events. */
export class ProgressView {
  private plan = { step: 0, totalSteps: 1, stepsPerEpoch: 1 };
  private shownAt = performance.now();
  private epochShownAt = -Infinity;
  private smoothLoss?: number;

  constructor(private readonly terminal: Terminal) {}

  show(update: Update): void {
    const { terminal } = this;
    if (update.type === 'started') this.plan = update;
    else if (update.type === 'step') this.showStep(update);
    else if (update.type === 'epoch') this.showEpoch(update);
    else if (update.type === 'notice') terminal.notice(update.text);
    else if (update.type === 'paused') {
      terminal.say(update.reason);
      terminal.event({ event: 'paused', message: update.reason });
    } else if (update.type === 'validation' && update.step % this.plan.stepsPerEpoch !== 0) {
      terminal.event({ event: 'validation', step: update.step, validation: update.metrics });
      if (!terminal.json) terminal.say(`Step ${update.step}  validation ${formatMetrics(update.metrics)}`);
    }
  }

  private showStep({ step, loss, workers, rows, seconds }: UpdateOf<'step'>): void {
    const { terminal, plan } = this;
    terminal.event({ event: 'step', step, loss, workers, seconds });
    this.smoothLoss = 0.9 * (this.smoothLoss ?? loss) + 0.1 * loss;
    if (terminal.json || performance.now() - this.shownAt < (terminal.isLive ? EVERY.bar : EVERY.plainLine))
      return;
    this.shownAt = performance.now();
    const pace = `loss ${this.smoothLoss.toPrecision(4)}  ${formatCount(rows / seconds)} rows/s`;
    if (plan.totalSteps === 0) {
      terminal[terminal.isLive ? 'drawBar' : 'say'](`Step ${step}  ${pace}`);
      return;
    }
    const left = ((plan.totalSteps - step) * seconds) / (step - plan.step);
    const filled = Math.floor((BAR_WIDTH * step) / plan.totalSteps);
    const facts = `${step}/${plan.totalSteps}  ${pace}  ${formatDuration(Math.ceil(left))} left`;
    if (terminal.isLive) terminal.drawBar(`${'█'.repeat(filled).padEnd(BAR_WIDTH, '░')} ${facts}`);
    else terminal.say(`Step ${facts}`);
  }

  private showEpoch({ epoch, loss, validation }: UpdateOf<'epoch'>): void {
    const { terminal, plan } = this;
    terminal.event({ event: 'epoch', epoch, loss, validation: validation ?? undefined });
    const epochs = Math.ceil(plan.totalSteps / plan.stepsPerEpoch);
    if (
      terminal.json ||
      (epochs > 30 && epoch < epochs && performance.now() - this.epochShownAt < EVERY.epochLine)
    )
      return;
    this.epochShownAt = performance.now();
    const measured = validation ? `  validation ${formatMetrics(validation)}` : '';
    terminal.say(
      `Epoch ${String(epoch).padStart(String(epochs).length)}/${epochs}  loss ${loss.toPrecision(4)}${measured}`,
    );
  }
}
