/** Fits a finished model to the data that it is given: its default columns, and pictures in any form. */
import { InputError, quote } from '../../base/errors.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import {
  columnIn,
  findName,
  named,
  namesOf,
  requireName,
  sliceChunk,
  withColumns,
  type Chunk,
} from '../../data/frame/chunk.ts';
import { withFirstChunk } from '../../data/frame/chunks.ts';
import { readColumn } from '../../data/frame/column.ts';
import type { ImageRow } from '../../data/frame/image-row.ts';
import { marksOf } from '../../data/frame/marks.ts';
import { cutToBytes } from '../../data/image/depth.ts';
import { resize } from '../../data/image/geometry.ts';
import { decodedPieces, pictureFormOf, withDecoded } from '../../data/image/picture-column.ts';
import { ColumnStats } from '../../data/preprocess/column-stats.ts';
import { fitFeatures } from '../../data/preprocess/fit-features.ts';
import { columnsOf, type Feature, type Recipe, type StepSpec } from '../../data/preprocess/recipe.ts';
import { isNamedLikeIndex } from '../../data/preprocess/row-numbers.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { defaultFeatures, FEATURES, IMAGE, takePictures } from './default-features.ts';

/** So many rows show whether pictures have colour. */
const FIRST_PICTURES = 256;

/** The column in which the model takes pictures, if it takes any. */
export function pictureColumnOf({ features: [first] }: Recipe): string | undefined {
  if (first.kind === 'image') return first.column;
  const converts = first.kind === 'converted' && first.columns.length === 1 && takePictures(first.steps);
  return converts ? first.columns[0] : undefined;
}

/** Gives a chunk's rows with the pictures decoded, in pieces. None if the model takes no pictures. */
export function pictureDecoder(recipe: Recipe): ((chunk: Chunk) => AsyncIterable<Chunk>) | undefined {
  const column = pictureColumnOf(recipe);
  if (column === undefined) return undefined;
  const [feature] = recipe.features;
  if (feature.kind !== 'image') return (chunk) => decodedPieces(chunk, column);
  const [height, width] = feature.shape;
  const fit = (image: ImageRow): ImageRow => resize(feature.deep ? image : cutToBytes(image), height, width);
  return (chunk) => decodedPieces(chunk, column, fit);
}

function picturesIn(first: Chunk, names: readonly string[]): string[] {
  return first.columns
    .filter(({ field, data }) => names.includes(field.name) && pictureFormOf(data) !== undefined)
    .map(({ field }) => field.name);
}

export interface WrappedColumns {
  readonly columns: string[];
  /** The first rows, with any pictures decoded. */
  readonly first: Chunk;
}

/** The feature columns of a model that was trained elsewhere. Without `given` ones, the defaults hold. */
export async function wrappedColumns(
  first: Chunk,
  given: readonly string[] | undefined,
  labels: readonly string[],
  steps?: readonly StepSpec[],
): Promise<WrappedColumns> {
  const names = namesOf(first);
  const others = first.columns
    .filter(
      ({ field }) => !labels.includes(field.name) && !isNamedLikeIndex(field.name) && !marksOf(field).index,
    )
    .map(({ field }) => field.name);
  const opens = !steps || takePictures(steps);
  const pictures = opens ? picturesIn(first, others) : [];
  const chosen =
    given ??
    (await defaultFeatures(first, steps !== undefined)) ??
    (pictures.length === 1 ? pictures : others);
  const columns = [...chosen];
  if (columns.length === 1 && pictures.includes(findName(names, columns[0]) ?? columns[0])) {
    for await (const piece of decodedPieces(sliceChunk(first, 0, FIRST_PICTURES), columns[0]))
      return { columns, first: piece };
  }
  return { columns, first };
}

/** Such a model gets its columns' values as they are, and pictures at the size of its input. */
export function unpreparedInputs(
  { columns, first }: WrappedColumns,
  pictureShape?: Shape,
): Omit<Recipe, 'target'> {
  const table = { source: first.source, columns: namesOf(first) };
  const columnStats = columns.map(
    (name) => new ColumnStats(requireName(table, name, 'the model needs it'), false),
  );
  for (const stats of columnStats) stats.add(readColumn(first, stats.name));
  const { features, inputShape } = fitFeatures(first.source, columnStats, {
    prepare: false,
    scalesPixels: false,
    named: true,
    // The first rows say nothing of what the model was trained on.
    firstRules: true,
    wantsImage: false,
    pictureShape,
    note: () => undefined,
  });
  return {
    features: features.map((feature) => (feature.kind === 'image' ? { ...feature, deep: true } : feature)),
    inputShape,
  };
}

/** Whether the model's columns can be settled only by a look at the rows. */
export function needsFirstRows(recipe: Recipe, columns: readonly string[]): boolean {
  const pictures = pictureColumnOf(recipe);
  return (
    recipe.unbound !== undefined || (pictures !== undefined && findName(columns, pictures) === undefined)
  );
}

function renamed(feature: Feature, columns: string[]): Feature {
  return feature.kind === 'converted' ? { ...feature, columns } : { ...feature, column: columns[0] };
}

/** A model that was wrapped and saved without data chooses its columns as it would have before it was saved. */
async function boundToDefaults({ unbound, ...recipe }: Recipe, first: Chunk): Promise<Recipe> {
  const [feature] = recipe.features;
  const stored = recipe.features.flatMap(columnsOf);
  const given = unbound?.named === true || stored.join() !== FEATURES ? stored : undefined;
  const steps = feature.kind === 'converted' ? feature.steps : undefined;
  const wrapped = await wrappedColumns(first, given, columnsOf(recipe.target), steps);
  if (steps) return { ...recipe, features: [renamed(feature, wrapped.columns)] };
  const { features, inputShape } = unpreparedInputs(wrapped, unbound?.pictureShape);
  if (sizeOf(inputShape) !== sizeOf(recipe.inputShape))
    throw new InputError(
      `A row of ${quote(first.source)} has ${sizeOf(inputShape)} feature values in ${wrapped.columns.slice(0, 12).map(quote).join(', ')}, and the model takes ${sizeOf(recipe.inputShape)}; use data of the shape that it was made for.`,
    );
  return { ...recipe, features };
}

/**
 * The recipe with the columns that it reads in this data. Picture files have no column name of their
 * own, so their column `image` and a table's one column of pictures stand for each other.
 */
async function recipeFor(recipe: Recipe, first: Chunk): Promise<Recipe> {
  const names = namesOf(first);
  if (!needsFirstRows(recipe, names)) return recipe;
  if (recipe.unbound) return boundToDefaults(recipe, first);
  const labels = columnsOf(recipe.target);
  const pictures = picturesIn(first, names).filter((name) => !labels.includes(name));
  const fromFiles = first.columns.some(
    ({ field, data }) => field.name === IMAGE && pictureFormOf(data) === 'decoded',
  );
  const standsIn = pictures.length === 1 && (fromFiles || pictureColumnOf(recipe) === IMAGE);
  return standsIn ? { ...recipe, features: [renamed(recipe.features[0], pictures)] } : recipe;
}

/** The network as it reads the data that begins with `first`. */
export async function networkFor(network: SavedNetwork, first: Chunk): Promise<SavedNetwork> {
  return { ...network, recipe: await recipeFor(network.recipe, first) };
}

/** The network as it reads this frame, and the frame to read from then on, in case it is a stream. */
export async function networkOn(
  network: SavedNetwork,
  frame: DataFrame,
): Promise<{ network: SavedNetwork; frame: DataFrame }> {
  if (!needsFirstRows(network.recipe, frame.columns)) return { network, frame };
  const { first, rows } = await withFirstChunk(frame.rows);
  return { network: first ? await networkFor(network, first) : network, frame: new DataFrame(rows) };
}

/** Rows to validate on, with their pictures decoded and under the name that the recipe has for them. */
export async function withPicturesFor(recipe: Recipe, frame: DataFrame): Promise<DataFrame> {
  const column = pictureColumnOf(recipe);
  if (column === undefined) return frame;
  if (!needsFirstRows(recipe, frame.columns)) return new DataFrame(withDecoded(frame.rows, column));
  const { first, rows } = await withFirstChunk(frame.rows);
  const own = (first && pictureColumnOf(await recipeFor(recipe, first))) ?? column;
  if (own === column) return new DataFrame(rows);
  return new DataFrame(withDecoded(rows, own)).mapChunks([...frame.columns, column], (chunk) =>
    withColumns(chunk, [named(column, columnIn(chunk, own).data)]),
  );
}
