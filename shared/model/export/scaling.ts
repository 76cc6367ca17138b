/** The arithmetic that an export puts before and after its model. */
import { range } from '../../base/tensor.ts';
import { columnsOf, widthOf, type Feature, type Target } from '../../data/preprocess/recipe.ts';
import type { SavedNetwork, SavedStage } from '../saved/saved.ts';
import type { Description } from './description.ts';

/** `(value - mean) * factor` for each input, or 0 if the value lies outside its bounds. */
export interface Scaling {
  readonly means: readonly number[];
  readonly factors: readonly number[];
  /** Infinite for the inputs that have none. */
  readonly bounds?: { readonly lows: readonly number[]; readonly highs: readonly number[] };
}

/** `value * scale + mean` for each of the model's outputs, end to end. */
export interface LabelScaling {
  readonly means: readonly number[];
  readonly scales: readonly number[];
}

export interface Preprocessing {
  readonly scaling?: Scaling;
  readonly labels?: LabelScaling;
  /** The columns whose values lie too close together, for their size, to be told apart as 32-bit floats. */
  readonly coarse: { readonly features: readonly string[]; readonly labels: readonly string[] };
  readonly description: Description;
  /** The stages and steps that an export leaves to its user. */
  readonly left: readonly string[];
}

interface Element {
  readonly mean: number;
  readonly scale: number;
  readonly low: number;
  readonly high: number;
}

/** Rounding a value to 32 bits may move it by this share of its column's spread. */
const MOST_ROUNDING = 1e-3;
const isCoarse = (mean: number, scale: number): boolean =>
  scale !== 0 && Math.abs(mean) * 2 ** -24 > MOST_ROUNDING * Math.abs(scale);

/** What a 32-bit float loses of each mean. Subtracting it too keeps a large mean from shifting the inputs. */
export const remaindersOf = (means: readonly number[]): number[] =>
  means.map((mean) => mean - Math.fround(mean));

function elementsOf(feature: Feature): Element[] {
  const { means, scales } =
    feature.kind === 'scaled'
      ? feature
      : feature.kind === 'image'
        ? { means: [feature.mean ?? 0], scales: [feature.scale] }
        : { means: [0], scales: [1] };
  const bounds = new Map(feature.kind === 'scaled' ? feature.bounds?.map((each) => [each.at, each]) : []);
  return range(widthOf(feature)).map((at) => ({
    mean: means[at % means.length],
    scale: scales[at % scales.length],
    low: bounds.get(at)?.low ?? -Infinity,
    high: bounds.get(at)?.high ?? Infinity,
  }));
}

function scalingOf(elements: readonly Element[]): Scaling | undefined {
  const bounded = elements.some(({ low, high }) => low > -Infinity || high < Infinity);
  if (!bounded && elements.every(({ mean, scale }) => mean === 0 && scale === 1)) return undefined;
  return {
    means: elements.map(({ mean }) => mean),
    factors: elements.map(({ scale }) => (scale === 0 ? 0 : 1 / scale)),
    bounds: bounded
      ? { lows: elements.map(({ low }) => low), highs: elements.map(({ high }) => high) }
      : undefined,
  };
}

function labelScalingOf(target: Target): LabelScaling | undefined {
  if (target.task === 'regress') return { means: [target.mean], scales: [target.scale] };
  if (target.task === 'classify' || !target.means || !target.scales) return undefined;
  return { means: target.means, scales: target.scales };
}

function coarseLabels(target: Target, labels?: LabelScaling): string[] {
  const places = labels?.means.flatMap((mean, at) => (isCoarse(mean, labels.scales[at]) ? [at] : [])) ?? [];
  const columns = columnsOf(target);
  if (columns.length === labels?.means.length) return places.map((at) => columns[at]);
  return places.length > 0 ? columns : [];
}

/** `before` is the stage before the network. A scaler there becomes a part of the export. */
export function preprocessingOf(
  { recipe }: SavedNetwork,
  others: readonly SavedStage[],
  before?: SavedStage,
): Preprocessing {
  const [first] = recipe.features;
  const scaler =
    before?.kind === 'scaler' &&
    recipe.features.length === 1 &&
    first.kind === 'raw' &&
    first.column === before.output
      ? before
      : undefined;
  const features: Feature[] = scaler
    ? [{ ...scaler, kind: 'scaled', column: scaler.input, size: widthOf(first) }]
    : recipe.features;
  const elements = features.map(elementsOf);
  const columns = features.map((feature) => ({
    name: columnsOf(feature).join(),
    size: widthOf(feature),
    categories: feature.kind === 'category' ? feature.values : undefined,
    unit: 'type' in feature && feature.type === 'date' ? 'milliseconds since 1970' : undefined,
  }));
  const labels = labelScalingOf(recipe.target);
  return {
    scaling: scalingOf(elements.flat()),
    labels,
    coarse: {
      features: columns
        .filter((_, index) => elements[index].some(({ mean, scale }) => isCoarse(mean, scale)))
        .map(({ name }) => name),
      labels: coarseLabels(recipe.target, labels),
    },
    description: { columns, classes: recipe.target.task === 'classify' ? recipe.target.classes : undefined },
    left: [
      ...others.filter((stage) => stage !== scaler).map(({ kind }) => kind),
      ...features.flatMap((feature) =>
        feature.kind === 'converted' ? feature.steps.map(({ name }) => name) : [],
      ),
    ],
  };
}

/** Means that ONNX takes off the input, and adds to the outputs, in 64 bits. */
export interface Offsets {
  readonly input?: readonly number[];
  readonly outputs?: readonly number[];
}

/** Takes the means out of each side that has coarse columns. What stays is safe in 32 bits. */
export function withoutOffsets({ scaling, labels, coarse }: Preprocessing): {
  centred: Pick<Preprocessing, 'scaling' | 'labels'>;
  offsets: Offsets;
} {
  const input = coarse.features.length > 0 ? scaling?.means : undefined;
  const outputs = coarse.labels.length > 0 ? labels?.means : undefined;
  const shifted = (values: readonly number[]): number[] =>
    values.map((value, at) => value - (input?.[at] ?? 0));
  return {
    centred: {
      scaling: scaling && {
        means: shifted(scaling.means),
        factors: scaling.factors,
        bounds: scaling.bounds && {
          lows: shifted(scaling.bounds.lows),
          highs: shifted(scaling.bounds.highs),
        },
      },
      labels: labels && outputs ? { ...labels, means: outputs.map(() => 0) } : labels,
    },
    offsets: { input, outputs },
  };
}
