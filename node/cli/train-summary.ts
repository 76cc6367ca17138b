import type { Hand } from '../../shared/coordinator/crew.ts';
import { quote } from '../../shared/errors.ts';
import { formatCount, formatDuration, formatMetrics, plural } from '../../shared/format.ts';
import type { Cursor } from '../../shared/job/cursor.ts';
import type { TrainingResult } from '../../shared/job/train.ts';
import { record, type Profile } from '../../shared/kernels/executor.ts';
import { formatShape } from '../../shared/program/tensor.ts';
import type { Terminal } from './terminal.ts';
import type { TrainingData } from './train-data.ts';
import type { TracedModel } from './train-model.ts';

const PROFILE_ROWS = 20;

export function describeJob(
  { recipe, rows, validation }: TrainingData,
  { prepared, origin, cursor }: TracedModel,
  terminal: Terminal,
): void {
  const { target, inputShape } = recipe;
  const task =
    target.task === 'classify'
      ? `classify ${quote(target.column)} into ${target.classes.length} classes`
      : `regress ${quote(target.column)}`;
  const inputs = inputShape.length > 1 ? `${formatShape(inputShape)} values` : plural(inputShape[0], 'value');
  const measured = validation ? `, and ${formatCount(validation.data.rowCount)} to validate on` : '';
  terminal.say(`Data:  ${plural(rows.rowCount, 'row')} of ${inputs}${measured}`);
  terminal.say(`Task:  ${task}, with the loss ${origin.loss}`);
  terminal.say(
    `Model: ${origin.model}, ${plural(prepared.parameters.length, 'parameter')}, ${plural(cursor.totalSteps, 'step')}`,
  );
}

function showProfile(hands: readonly Hand[], terminal: Terminal): void {
  const profile: Profile = new Map();
  for (const [label, calls, seconds] of hands.flatMap((hand) => hand.report?.profile ?? []))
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
export function describeResult(
  result: TrainingResult,
  cursor: Cursor,
  firstStep: number,
  out: string,
  terminal: Terminal,
): void {
  const { snapshot, seconds, validation, hands } = result;
  const rows = cursor.rowsBefore(snapshot.step) - cursor.rowsBefore(firstStep);
  const [rowsPerSecond, loss] = [seconds > 0 ? rows / seconds : 0, snapshot.epoch.loss / snapshot.epoch.rows];
  showProfile(hands, terminal);
  const workers = hands.map((hand) => ({
    name: hand.name,
    runtime: hand.runtime,
    backend: hand.device?.backend,
    device: hand.device?.description,
    link: hand.linkKind,
    rows: hand.rows,
    bytesSent: hand.bytesSent,
    stateHash: hand.report?.hash,
  }));
  terminal.event({
    event: 'done',
    steps: snapshot.step,
    rows,
    seconds,
    rowsPerSecond,
    loss,
    validation,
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
  if (validation) terminal.say(`Validation: ${formatMetrics(validation)}`);
  terminal.say(`Saved the model in ${quote(out)}.`);
}
