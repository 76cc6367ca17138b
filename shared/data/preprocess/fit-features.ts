import { InputError, quote, setting } from '../../base/errors.ts';
import { formatShape, sizeOf, type Shape } from '../../base/tensor.ts';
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
import type { Survey } from './survey.ts';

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

function imageShapeOf(surveys: readonly Survey[], options: FeatureOptions): Shape | undefined {
  const { inputShape, wantsImage } = options;
  const declared =
    inputShape ?? (surveys.length === 1 && surveys[0].shape.length > 1 ? surveys[0].shape : undefined);
  if (declared) return declared.length === 2 ? [...declared, 1] : declared;
  if (!wantsImage || surveys.some((survey) => survey.kind === 'text' || isCategorical(survey, options)))
    return undefined;
  const side = Math.sqrt(surveys.reduce((total, { shape }) => total + sizeOf(shape), 0));
  return Number.isInteger(side) && side >= 8 ? [side, side, 1] : undefined;
}

/** An image is scaled as a whole, so that its pixels stay comparable. */
function fitPixels(surveys: readonly Survey[], { scalesPixels }: FeatureOptions): Feature[] {
  const bytes = surveys.every((survey) => survey.bytes);
  const whole = Moments.pooled(surveys.flatMap(({ moments }) => moments ?? []));
  return surveys.map(({ name: column, shape }) => {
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
  survey: Survey,
  {
    pictureShape = survey.shape,
    inputShape = pictureShape,
    prepare,
    scalesPixels,
    firstRules,
  }: FeatureOptions,
): Omit<Recipe, 'target'> {
  const { size, channels = survey.shape[2], channelsFirst } = pictureLayout(inputShape);
  const shape = [...size, channels];
  // Pictures of 16 bits may use a sliver of their range, so they are standardised.
  const deep = !firstRules && (!prepare || !survey.bytes);
  const moments = prepare && deep ? survey.moments : undefined;
  const feature = {
    kind: 'image',
    column: survey.name,
    shape,
    channelsFirst,
    scale: prepare && !scalesPixels ? 255 : 1,
    ...(deep && { deep }),
    ...(moments && { mean: moments.means[0], scale: moments.spreads()[0] || 1 }),
  } as const;
  return { features: [feature], inputShape: channelsFirst ? [channels, ...size] : shape };
}

/** Leaves out what is not data at all, before the shape of a row is looked for. A lone counter may well be the x of a line. */
function withoutCounters(all: readonly Survey[], options: FeatureOptions): readonly Survey[] {
  const { named, firstRules, prepare, inputShape, note } = options;
  const width = all.reduce((total, { shape }) => total + sizeOf(shape), 0);
  if (named || firstRules || (inputShape && sizeOf(inputShape) === width)) return all;
  const counters = all.filter((survey) => survey.traits.index || (prepare && numbersRows(survey, options)));
  const others = all.filter((survey) => !counters.includes(survey));
  if (others.every((survey) => prepare && reasonToLeaveOut(survey, options) !== undefined)) return all;
  for (const survey of counters)
    note(
      `The column ${quote(survey.name)} ${survey.traits.index ? INDEX : (reasonToLeaveOut(survey, options) ?? '')}.`,
    );
  return others;
}

function withoutUseless(all: readonly Survey[], options: FeatureOptions): readonly Survey[] {
  const reasons = new Map(all.map((survey) => [survey, reasonToLeaveOut(survey, options)]));
  const choices = [
    all.filter((survey) => reasons.get(survey) === undefined),
    all.filter((survey) => numbersRows(survey, options)),
    all.some(({ moments }) => moments) ? all : [],
  ];
  const kept = choices.find(({ length }) => length > 0) ?? [];
  for (const [survey, reason = ''] of reasons)
    if (!kept.includes(survey)) options.note(`The column ${quote(survey.name)} ${reason}.`);
  return kept;
}

/** The surveys must be of the training rows alone. */
export function fitFeatures(
  source: string,
  surveys: readonly Survey[],
  options: FeatureOptions,
): Omit<Recipe, 'target'> {
  const { prepare, named } = options;
  const all = withoutCounters(surveys, options);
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
  const features = asPixels ? fitPixels(kept, options) : kept.map((survey) => fitColumn(survey, options));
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
