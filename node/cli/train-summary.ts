import { quote } from '../../shared/base/errors.ts';
import { formatCount, formatDuration, formatMetrics, plural } from '../../shared/base/format.ts';
import { formatShape } from '../../shared/base/tensor.ts';
import { record, type Profile } from '../../shared/compiler/runtime/executor.ts';
import { columnsOf, type Label, type Target } from '../../shared/data/preprocess/recipe.ts';
import type { Plan } from '../../shared/jobs/training/plan.ts';
import type { Outcome } from '../../shared/jobs/training/training-run.ts';
import type { JobWorker } from '../../shared/mesh/coordinator/job-worker.ts';
import type { Terminal } from './terminal.ts';

const PROFILE_ROWS = 20;
const SHOWN_CLASSES = 12;

function describeTask(target: Target): string {
  const label = columnsOf(target).map(quote).join(', ');
  return target.task === 'classify'
    ? `classify ${label} into ${target.classes.length} classes`
    : `regress ${label}`;
}

function listOf(classes: readonly Label[]): string {
  const first = classes
    .slice(0, SHOWN_CLASSES)
    .map((label) => (typeof label === 'string' ? quote(label) : String(label)));
  return `${first.join(', ')}${classes.length > first.length ? ` and ${classes.length - first.length} more` : ''}`;
}

export function describeJob(
  { run, setup: { data, validation }, network: { recipe, origin } }: Plan,
  terminal: Terminal,
): void {
  const { target, inputShape } = recipe;
  const inputs = inputShape.length > 1 ? `${formatShape(inputShape)} values` : plural(inputShape[0], 'value');
  const measured = validation ? `, and ${formatCount(validation.data.rowCount)} to validate on` : '';
  const cached = data.layout ? `, cached on disk in ${data.layout.slices} slices` : '';
  terminal.say(
    `Data:  ${data.endless ? 'a stream of rows' : plural(data.rowCount, 'row')} of ${inputs}${measured}${cached}`,
  );
  terminal.say(`Task:  ${describeTask(target)}, with the loss ${origin.loss}`);
  if (target.task === 'classify') terminal.say(`Classes, in order: ${listOf(target.classes)}`);
  terminal.say(
    `Model: ${origin.model}, ${plural(run.model.parameters.length, 'parameter')}${run.cursor.totalSteps < Infinity ? `, ${plural(run.cursor.totalSteps, 'step')}` : ''}`,
  );
}

function showProfile(workers: readonly JobWorker[], terminal: Terminal): void {
  const profile: Profile = new Map();
  for (const [label, calls, seconds] of workers.flatMap((worker) => worker.report?.profile ?? []))
    record(profile, label, 1000 * seconds, calls);
  const kernels = [...profile]
    .map(([op, entry]) => ({ op, ...entry }))
    .sort((a, b) => b.milliseconds - a.milliseconds);
  if (kernels.length === 0) return;
  const total = kernels.reduce((sum, kernel) => sum + kernel.milliseconds, 0);
  terminal.event({ event: 'profile', kernels });
  terminal.table([
    ['Share', 'Time', 'Calls', 'Kernel'],
    ...kernels
      .slice(0, PROFILE_ROWS)
      .map(({ op, calls, milliseconds }) => [
        `${((100 * milliseconds) / total).toFixed(1)}%`,
        formatDuration(milliseconds / 1000),
        formatCount(calls),
        op,
      ]),
  ]);
}

/** A resumed job counts its steps from the very start, and its rows and seconds from the resume. */
export function describeResult(result: Outcome, out: string, terminal: Terminal): void {
  const { snapshot, seconds, validation, workers: jobWorkers, bestStep, rows } = result;
  const rowsPerSecond = seconds > 0 ? rows / seconds : 0;
  const loss = snapshot.epoch.loss / snapshot.epoch.rows;
  showProfile(jobWorkers, terminal);
  const workers = jobWorkers.map((worker) => ({
    name: worker.name,
    runtime: worker.runtime,
    backend: worker.device?.backend,
    device: worker.device?.description,
    link: worker.linkKind,
    rows: worker.rows,
    bytesSent: worker.bytesSent,
    stateHash: worker.report?.hash,
  }));
  terminal.event({
    event: 'done',
    steps: snapshot.step,
    rows,
    seconds,
    rowsPerSecond,
    loss,
    validation,
    bestStep,
    workers,
  });
  if (terminal.json) return;
  terminal.say(
    `Trained on ${plural(rows, 'row')} in ${formatDuration(seconds)}, ${formatCount(rowsPerSecond)} rows a second.`,
  );
  if (workers.length > 1) {
    terminal.table([
      ['Worker', 'Backend', 'Link', 'Rows', 'State'],
      ...workers.map((worker) => [
        worker.name,
        worker.backend ?? '',
        worker.link,
        formatCount(worker.rows),
        worker.stateHash ?? '',
      ]),
    ]);
  }
  if (bestStep !== undefined) terminal.say(`The weights of step ${bestStep} validated best, and are kept.`);
  if (validation) terminal.say(`Validation: ${formatMetrics(validation)}`);
  terminal.say(`Saved the model in ${quote(out)}.`);
}
