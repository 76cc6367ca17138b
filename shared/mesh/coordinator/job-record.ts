import { MOST_POINTS, thinned } from '../protocol/curve.ts';
import type { JobHistory, JobView } from '../protocol/status.ts';
import type { Update } from '../protocol/updates.ts';

const MOST_NOTICES = 200;
/** The rate and the time left are those of the last one to two of these, in seconds. */
const WINDOW = 4;

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };
type Mark = Pick<Extract<Update, { type: 'step' }>, 'step' | 'rows' | 'seconds'>;

/** What `status` and the page show of one job. Its size is bounded, however long the job runs. */
export class JobRecord {
  readonly view: Mutable<JobView>;
  readonly history: Mutable<JobHistory> = { curve: [], validations: [], notices: [] };
  private marks: readonly [older: Mark, newer: Mark] = [
    { step: 0, rows: 0, seconds: 0 },
    { step: 0, rows: 0, seconds: 0 },
  ];
  private latest?: Mark;

  constructor(id: number, title: string) {
    const unknown = { loss: null, rowsPerSecond: null, secondsLeft: null, validation: null };
    this.view = { id, title, state: 'queued', held: false, step: 0, totalSteps: 0, ...unknown };
  }

  add(update: Update): void {
    const { view, history } = this;
    if (update.type === 'about') view.about = update;
    else if (update.type === 'workers') view.sync = update.sync ?? undefined;
    else if (update.type === 'started') {
      view.step = update.step;
      view.totalSteps = update.totalSteps;
      view.state = 'running';
      const start = { step: update.step, rows: 0, seconds: 0 };
      this.marks = [start, start];
    } else if (update.type === 'validation') {
      view.validation = update.metrics;
      if (history.validations.length >= MOST_POINTS) history.validations = thinned(history.validations);
      history.validations.push([update.step, update.metrics]);
    } else if (update.type === 'step') {
      view.step = update.step;
      view.loss = update.loss;
      view.state = view.held ? 'paused' : 'running';
      this.measure(update);
      if (history.curve.length >= MOST_POINTS) history.curve = thinned(history.curve);
      history.curve.push([update.step, update.loss]);
    } else if (update.type === 'paused') {
      view.state = 'paused';
      view.waitsFor = update.reason;
      this.note(view.waitsFor);
    } else if (update.type === 'notice') this.note(update.text);
  }

  /** The rate that stays is that of the whole job. */
  end(outcome: JobView['state'], error?: string): void {
    const { view, latest } = this;
    view.state = outcome;
    view.held = false;
    view.secondsLeft = null;
    view.error = error;
    if (latest?.seconds) view.rowsPerSecond = latest.rows / latest.seconds;
  }

  private measure(now: Mark): void {
    if (now.seconds - this.marks[1].seconds >= WINDOW) this.marks = [this.marks[1], now];
    const { view } = this;
    const [since] = this.marks;
    const seconds = now.seconds - since.seconds;
    this.latest = now;
    if (seconds <= 0) return;
    view.rowsPerSecond = (now.rows - since.rows) / seconds;
    if (view.totalSteps > 0)
      view.secondsLeft = ((view.totalSteps - now.step) * seconds) / (now.step - since.step);
  }

  private note(text: string): void {
    const { history, view } = this;
    const index = (history.notices.at(-1)?.index ?? 0) + 1;
    history.notices = [...history.notices.slice(1 - MOST_NOTICES), { index, step: view.step, text }];
  }
}
