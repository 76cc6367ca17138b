import { InputError, quote, setting } from '../../base/errors.ts';
import { formatShape, sizeOf, type Shape } from '../../base/tensor.ts';
import type { ColumnStats } from './column-stats.ts';
import {
  fitColumn,
  isCategorical,
  numbersRows,
  reasonToLeaveOut,
  scaled,
  type ColumnOptions,
} from './fit-column.ts';
import { Moments } from './moments.ts';
import { widthOf, type Feature, type Recipe } from './recipe.ts';

export const INDEX = "is the table's index, so it is left out";

export interface FeatureOptions extends ColumnOptions {
  /** The model scales bytes to 0..1 by itself, as the built-in ones do. */
  readonly scalesPixels: boolean;
  /** The user named the columns, so none is left out. */
  readonly named: boolean;
  /** The model reads images, so numbers that make a square are one. */
  readonly wantsImage: boolean;
  readonly inputShape?: Shape;
  /** What the model would have pictures be, if the user does not say. */
  readonly pictureShape?: Shape;
}

function imageShapeOf(columnStats: readonly ColumnStats[], options: FeatureOptions): Shape | undefined {
  const { inputShape, wantsImage } = options;
  const declared =
    inputShape ??
    (columnStats.length === 1 && columnStats[0].shape.length > 1 ? columnStats[0].shape : undefined);
  if (declared) return declared.length === 2 ? [...declared, 1] : declared;
  if (!wantsImage || columnStats.some((stats) => stats.kind === 'text' || isCategorical(stats, options)))
    return undefined;
  const side = Math.sqrt(columnStats.reduce((total, { shape }) => total + sizeOf(shape), 0));
  return Number.isInteger(side) && side >= 8 ? [side, side, 1] : undefined;
}

/** An image is scaled as a whole, so that its pixels stay comparable. */
function fitPixels(columnStats: readonly ColumnStats[], { scalesPixels }: FeatureOptions): Feature[] {
  const bytes = columnStats.every((stats) => stats.bytes);
  const whole = Moments.pooled(columnStats.flatMap(({ moments }) => moments ?? []));
  return columnStats.map(({ name: column, shape }) => {
    const size = sizeOf(shape);
    if (!bytes) return scaled(column, size, whole);
    return scalesPixels
      ? { kind: 'raw', column, size }
      : { kind: 'scaled', column, size, means: [0], scales: [255] };
  });
}

/** `wanted` is [height, width], [height, width, channels] or [channels, height, width]. */
export function pictureLayout(wanted: Shape): {
  readonly size: Shape;
  readonly channels?: number;
  readonly channelsFirst: boolean;
} {
  const channelsFirst = wanted.length === 3 && [1, 3].includes(wanted[0]) && ![1, 3].includes(wanted[2]);
  const [height, width, channels] = channelsFirst
    ? [wanted[1], wanted[2], wanted[0]]
    : (wanted as readonly (number | undefined)[]);
  if (!height || !width || wanted.length > 3 || ![1, 3, undefined].includes(channels))
    throw new InputError(
      `Pictures cannot become ${formatShape(wanted)}; give ${setting('--input-shape')} a height, a width and 1 or 3 channels.`,
    );
  return { size: [height, width], channels, channelsFirst };
}

function fitPictures(
  stats: ColumnStats,
  {
    pictureShape = stats.shape,
    inputShape = pictureShape,
    prepare,
    scalesPixels,
    firstRules,
  }: FeatureOptions,
): Omit<Recipe, 'target'> {
  const { size, channels = stats.shape[2], channelsFirst } = pictureLayout(inputShape);
  const shape = [...size, channels];
  // Pictures of 16 bits may use a sliver of their range, so they are standardised.
  const deep = !firstRules && (!prepare || !stats.bytes);
  const moments = prepare && deep ? stats.moments : undefined;
  const feature = {
    kind: 'image',
    column: stats.name,
    shape,
    channelsFirst,
    scale: prepare && !scalesPixels ? 255 : 1,
    ...(deep && { deep }),
    ...(moments && { mean: moments.means[0], scale: moments.spreads()[0] || 1 }),
  } as const;
  return { features: [feature], inputShape: channelsFirst ? [channels, ...size] : shape };
}

/** Leaves out what is not data at all, before the shape of a row is looked for. A lone counter may well be the x of a line. */
function withoutCounters(all: readonly ColumnStats[], options: FeatureOptions): readonly ColumnStats[] {
  const { named, firstRules, prepare, inputShape, note } = options;
  const width = all.reduce((total, { shape }) => total + sizeOf(shape), 0);
  if (named || firstRules || (inputShape && sizeOf(inputShape) === width)) return all;
  const counters = all.filter((stats) => stats.traits.index || (prepare && numbersRows(stats, options)));
  const others = all.filter((stats) => !counters.includes(stats));
  if (others.every((stats) => prepare && reasonToLeaveOut(stats, options) !== undefined)) return all;
  for (const stats of counters)
    note(
      `The column ${quote(stats.name)} ${stats.traits.index ? INDEX : (reasonToLeaveOut(stats, options) ?? '')}.`,
    );
  return others;
}

function withoutUseless(all: readonly ColumnStats[], options: FeatureOptions): readonly ColumnStats[] {
  const reasons = new Map(all.map((stats) => [stats, reasonToLeaveOut(stats, options)]));
  const choices = [
    all.filter((stats) => reasons.get(stats) === undefined),
    all.filter((stats) => numbersRows(stats, options)),
    all.some(({ moments }) => moments) ? all : [],
  ];
  const kept = choices.find(({ length }) => length > 0) ?? [];
  for (const [stats, reason = ''] of reasons)
    if (!kept.includes(stats)) options.note(`The column ${quote(stats.name)} ${reason}.`);
  return kept;
}

/** The statistics must be of the training rows alone. */
export function fitFeatures(
  source: string,
  columnStats: readonly ColumnStats[],
  options: FeatureOptions,
): Omit<Recipe, 'target'> {
  const { prepare, named } = options;
  const all = withoutCounters(columnStats, options);
  const pictures = all.find(({ kind }) => kind === 'image');
  if (pictures && all.length > 1)
    throw new InputError(
      `The pictures in ${quote(pictures.name)} cannot be joined with other columns; name that column alone with ${setting('--features')}.`,
    );
  if (pictures) return fitPictures(pictures, options);

  const image = all.length > 0 && prepare ? imageShapeOf(all, options) : undefined;
  const asPixels =
    prepare && (image ?? all.every(({ kind, storedAsBytes }) => kind === 'vector' && storedAsBytes));
  const kept = prepare && !asPixels && !named ? withoutUseless(all, options) : all;
  const features = asPixels ? fitPixels(kept, options) : kept.map((stats) => fitColumn(stats, options));
  const width = features.reduce((total, feature) => total + widthOf(feature), 0);
  if (width === 0)
    throw new InputError(
      `${quote(source)} has no feature column beside its label; add one, or name it with ${setting('--features')}.`,
    );
  const shape =
    image ??
    options.inputShape ??
    (kept.length === 1 && features[0].kind !== 'category' ? kept[0].shape : [width]);
  if (sizeOf(shape) !== width)
    throw new InputError(
      `A row has ${width} values, which do not make the shape ${formatShape(shape)}; check ${setting('--input-shape')}.`,
    );
  return { features, inputShape: [...shape] };
}
