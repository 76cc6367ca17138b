import { InputError, quote, setting } from '../errors.ts';
import { sizeOf } from '../program/tensor.ts';
import { ascending } from './cells.ts';
import type { Label, Target, Task } from './recipe.ts';
import type { Survey } from './survey.ts';

const MOST_CLASSES = 10_000;
/** Whole numbers are taken for classes if they are few, or if they count up from 0 or 1 with no gap. */
const MOST_INFERRED_CLASSES = 20;
const MOST_NUMBERED_CLASSES = 100;

export interface TargetOptions {
  /** `values` takes the labels as they are. */
  readonly task?: Task | 'values';
  /** Whether to standardise a regression's label. */
  readonly prepare: boolean;
  readonly classes?: readonly Label[];
}

function inferTask(survey: Survey, labels: readonly Label[], rows: number): Task {
  const [low, high] = [Number(labels.at(0)), Number(labels.at(-1))];
  const numbered =
    (low === 0 || low === 1) && high - low + 1 === labels.length && labels.length <= MOST_NUMBERED_CLASSES;
  const few = labels.length <= Math.max(2, Math.min(MOST_INFERRED_CLASSES, rows / 2));
  return !survey.holdsNumbers || (labels.every(Number.isInteger) && (few || numbered))
    ? 'classify'
    : 'regress';
}

/** A class that occurs only among the `heldOut` rows still gets an output. Statistics never come from those. */
export function fitTarget(
  surveys: readonly Survey[],
  heldOut: Survey | undefined,
  rows: number,
  options: TargetOptions,
): Target {
  const [survey] = surveys;
  const size = surveys.reduce((total, { shape }) => total + sizeOf(shape), 0);
  if (options.task === 'values' || (size > 1 && options.task !== 'classify'))
    return {
      task: 'values',
      columns: surveys.map(({ name }) => name),
      size,
      outputs: [size],
      scalar: size === 1 && survey.kind !== 'vector',
    };
  const { name: column, moments } = survey;
  if (size > 1)
    throw new InputError(
      `A classifier needs one label a row, and ${quote(column)} has ${size}; name another column with ${setting('--label')}.`,
    );
  const labels = [...new Set([...survey.tally.keys(), ...(heldOut?.tally.keys() ?? [])])].sort(ascending);
  if ((options.task ?? inferTask(survey, labels, rows)) === 'regress') {
    const [mean, scale] = options.prepare && moments ? [moments.means[0], moments.spreads()[0] || 1] : [0, 1];
    return { task: 'regress', column, mean, scale };
  }
  const classes = [...(options.classes ?? labels)];
  if (classes.length >= 2 && classes.length <= MOST_CLASSES) return { task: 'classify', column, classes };
  const count = classes.length > MOST_CLASSES ? `more than ${MOST_CLASSES}` : classes.length;
  throw new InputError(
    `The label column ${quote(column)} has ${count} distinct ${count === 1 ? 'value' : 'values'}, and a classifier needs 2 to ` +
      `${MOST_CLASSES}; name another column with ${setting('--label')}, or make it a regression.`,
  );
}

/** Numbered labels stand for a model's outputs even if some never occur: from 0 where that fits, or else from 1. */
export function classesForOutputs(classes: readonly Label[], outputs: number): Label[] {
  const fitsFrom = (first: number): boolean =>
    classes.every(
      (label) => Number.isInteger(label) && Number(label) >= first && Number(label) < first + outputs,
    );
  const first = classes.length < outputs ? [0, 1].find(fitsFrom) : undefined;
  return first === undefined ? [...classes] : Array.from({ length: outputs }, (_, index) => first + index);
}
