import { InputError, quote, setting } from '../errors.ts';
import { formatShape, sizeOf, type Shape } from '../program/tensor.ts';
import { ascending } from './cells.ts';
import { widthOf, type Feature, type Recipe } from './recipe.ts';
import { Moments, type Survey } from './survey.ts';

const MOST_CATEGORIES = 256;
/** With this many rows, a column that never repeats is an identifier: if it is text, or is named like one. */
const IDENTIFIER_ROWS = 20;
const IDENTIFIER_NAME =
  /(^|[\s_.-])(id|ID|Id)$|^(id|ID|Id)[\s_.-]|[a-z](Id|ID)$|^(index|row|_*index_level_\d+_*)$/;

export const isNamedLikeIdentifier = (name: string): boolean => IDENTIFIER_NAME.test(name);

export interface FeatureOptions {
  /** Whether to scale, encode and fill in. Otherwise the model gets the values as they are. */
  readonly prepare: boolean;
  /** The model scales bytes to 0..1 by itself, as the built-in ones do. */
  readonly scalesPixels: boolean;
  /** The user named the columns, so none is left out. */
  readonly named: boolean;
  /** The model reads images, so numbers that make a square are one. */
  readonly wantsImage: boolean;
  readonly inputShape?: Shape;
  /** What the model would have pictures be, if the user does not say. */
  readonly pictureShape?: Shape;
  readonly note: (text: string) => void;
}

function scaled(column: string, size: number, moments: Moments): Feature {
  return { kind: 'scaled', column, size, means: [...moments.means], scales: moments.spreads() };
}

function reasonToLeaveOut(survey: Survey): string | undefined {
  const { name, tally, moments, holdsNumbers } = survey;
  const constant = holdsNumbers ? moments?.spreads().every((spread) => spread === 0) : tally.size < 2;
  if (constant && !(survey.storedAsBytes && survey.kind === 'vector'))
    return 'is the same in every row, so it is left out';
  const unique = tally.size >= IDENTIFIER_ROWS && survey.neverRepeats;
  const whole = [...tally.keys()].every(Number.isInteger);
  return unique && (!holdsNumbers || (whole && isNamedLikeIdentifier(name)))
    ? 'never repeats a value, so it is left out as an identifier'
    : undefined;
}

function fitColumn(survey: Survey, { prepare, note }: FeatureOptions): Feature {
  const { name: column, moments, tally } = survey;
  const size = sizeOf(survey.shape);
  if (!prepare) return { kind: 'raw', column, size };
  if (survey.kind === 'vector' && survey.storedAsBytes && size > 1)
    return { kind: 'scaled', column, size, means: [0], scales: [255] };
  if (moments) return scaled(column, size, moments);
  const counts = [...tally].sort(([a, many], [b, more]) => more - many || ascending(a, b));
  if (counts.length > MOST_CATEGORIES)
    note(
      `The column ${quote(column)} has more than ${MOST_CATEGORIES} values, of which the commonest are used.`,
    );
  return {
    kind: 'category',
    column,
    values: counts
      .slice(0, MOST_CATEGORIES)
      .map(([value]) => String(value))
      .sort(),
  };
}

function imageShapeOf(
  surveys: readonly Survey[],
  { inputShape, wantsImage }: FeatureOptions,
): Shape | undefined {
  const declared =
    inputShape ?? (surveys.length === 1 && surveys[0].shape.length > 1 ? surveys[0].shape : undefined);
  if (declared) return declared.length === 2 ? [...declared, 1] : declared;
  if (!wantsImage || surveys.some(({ kind }) => kind === 'text')) return undefined;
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
  { pictureShape = survey.shape, inputShape = pictureShape, prepare, scalesPixels }: FeatureOptions,
): Omit<Recipe, 'target'> {
  const { size, channels = survey.shape[2], channelsFirst } = pictureLayout(inputShape);
  const shape = [...size, channels];
  // Pictures of 16 bits may use a sliver of their range, so they are standardised.
  const moments = prepare && !survey.bytes ? survey.moments : undefined;
  const feature = {
    kind: 'image',
    column: survey.name,
    shape,
    channelsFirst,
    scale: prepare && !scalesPixels ? 255 : 1,
    ...((!prepare || !survey.bytes) && { deep: true }),
    ...(moments && { mean: moments.means[0], scale: moments.spreads()[0] || 1 }),
  } as const;
  return { features: [feature], inputShape: channelsFirst ? [channels, ...size] : shape };
}

/** The surveys must be of the training rows alone. */
export function fitFeatures(
  source: string,
  all: readonly Survey[],
  options: FeatureOptions,
): Omit<Recipe, 'target'> {
  const { prepare, named, note } = options;
  const pictures = all.find(({ kind }) => kind === 'image');
  if (pictures && all.length > 1)
    throw new InputError(
      `The pictures in ${quote(pictures.name)} cannot be joined with other columns; name that column alone with ${setting('--features')}.`,
    );
  if (pictures) return fitPictures(pictures, options);

  const image = all.length > 0 && prepare ? imageShapeOf(all, options) : undefined;
  const asPixels =
    prepare && (image ?? all.every(({ kind, storedAsBytes }) => kind === 'vector' && storedAsBytes));
  const reasons = all.map((survey) =>
    prepare && !asPixels && !named ? reasonToLeaveOut(survey) : undefined,
  );
  const kept =
    reasons.every(Boolean) && all.some(({ holdsNumbers }) => holdsNumbers)
      ? all
      : all.filter((_, index) => !reasons[index]);
  all.forEach(
    (survey, index) =>
      kept.includes(survey) || note(`The column ${quote(survey.name)} ${reasons[index] ?? ''}.`),
  );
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
