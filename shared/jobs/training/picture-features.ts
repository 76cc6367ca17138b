/** Finds the pictures among a table's columns before training, and has them decoded. */
import { DataType } from 'apache-arrow';
import { peek } from '../../base/async/gather.ts';
import { quote, setting } from '../../base/errors.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { cellReader } from '../../data/frame/cells.ts';
import { columnIn, findName, type Chunk } from '../../data/frame/chunk.ts';
import type { ChunkSource } from '../../data/frame/chunks.ts';
import { pictureFormOf, repeatsNames, whyNoFiles, withDecoded } from '../../data/image/picture-column.ts';
import { isNamedLikeIdentifier } from '../../data/preprocess/fit-column.ts';
import { defaultFeatures, IMAGE, takePictures } from '../inference/default-features.ts';
import type { DataOptions } from './training-set.ts';

const SHOWN = 4;

/** The first chunk with rows. The next pass over the rows goes on from there, so nothing is computed twice. */
async function peekRows(
  rows: ChunkSource,
  wanted: readonly string[] | undefined,
): Promise<{ first?: Chunk; rows: ChunkSource }> {
  async function* chunks(): AsyncIterable<Chunk> {
    yield* rows.chunks(wanted);
  }
  const { head, all } = await peek(chunks(), (seen) => seen.some(({ rowCount }) => rowCount > 0));
  let begun = true;
  const resumed = (asked?: readonly string[]): ReturnType<ChunkSource['chunks']> => {
    if (!begun || asked?.length === 0) return rows.chunks(asked);
    begun = false;
    return all;
  };
  return { first: head.find(({ rowCount }) => rowCount > 0), rows: { ...rows, chunks: resumed } };
}

/** Numbers that are neither constant, nor a count of the rows, nor an identifier. */
function isMeasurement(first: Chunk, name: string): boolean {
  const { data } = columnIn(first, name);
  const numeric = DataType.isInt(data.type) || DataType.isFloat(data.type) || DataType.isDecimal(data.type);
  if (!numeric || isNamedLikeIdentifier(name)) return false;
  const read = cellReader(data);
  const step = (row: number): number => Number(read(row)) - Number(read(row - 1));
  for (let row = 1; row < data.length; row++)
    if (step(row) !== step(1) || ![0, 1].includes(step(1))) return true;
  return false;
}

/** File names are pictures if the files are there. Beside other features, they may also be mere text. */
async function opensAsPictures(
  first: Chunk,
  name: string,
  others: readonly string[],
  { features, categorical = [], note }: DataOptions,
): Promise<boolean> {
  if (findName(categorical, name) !== undefined) return false;
  const { data } = columnIn(first, name);
  const categories = repeatsNames(data);
  // With nothing else to learn from, a missing file must end in an error that names its row.
  if (others.length === 0 && !categories) return true;
  const measured = others.some((other) => isMeasurement(first, other));
  if (categories && others.length > 0 && (features ?? measured)) return false;
  const reason = await whyNoFiles(first, data);
  if (reason !== undefined) {
    if (!categories) note(`The column ${quote(name)} counts as text, and not as pictures, since ${reason}.`);
    return false;
  }
  if (features ?? !measured) return true;
  note(
    `The column ${quote(name)} names pictures, which cannot be joined with the table's numbers; to train on the pictures, name it alone with ${setting('--features')}.`,
  );
  return false;
}

async function pictureColumns(
  first: Chunk,
  features: readonly string[],
  options: DataOptions,
): Promise<string[]> {
  const steps = options.conversions?.sample ?? options.conversions?.features;
  if (steps) return features.length === 1 && takePictures(steps.specs()) ? [...features] : [];
  const found: string[] = [];
  for (const { field, data } of first.columns) {
    const form = pictureFormOf(data);
    if (form === undefined || !features.includes(field.name)) continue;
    const others = features.filter((name) => name !== field.name);
    if (form !== 'named' || (await opensAsPictures(first, field.name, others, options)))
      found.push(field.name);
  }
  return found;
}

function leftOutNotice(pictures: string, others: readonly string[]): string {
  const more = others.length > SHOWN ? ` and ${others.length - SHOWN} more` : '';
  const list = `${others.slice(0, SHOWN).map(quote).join(', ')}${more}`;
  return `The pictures in ${quote(pictures)} are the features, so ${list} ${others.length > 1 ? 'are' : 'is'} left out.`;
}

/**
 * The frame and the options to train with. `columns` are those that the options ask for. A model takes
 * pictures or other columns, never both, so pictures that were found unasked become the only feature.
 */
export async function withPictureFeatures(
  frame: DataFrame,
  given: DataOptions,
  columns: {
    readonly features: readonly string[];
    readonly labels: readonly string[];
    readonly weight: readonly string[];
  },
): Promise<{ frame: DataFrame; options: DataOptions }> {
  // A job that began under the first rules learnt such columns as text or bytes, and goes on so.
  if (given.firstRules) return { frame, options: given };
  const hasSteps = (given.conversions?.sample ?? given.conversions?.features) !== undefined;
  // A column that is only named `image` may yet give way to all the others.
  const doubtful = given.featuresByDefault && !hasSteps && findName(columns.features, IMAGE) !== undefined;
  const wanted = [...columns.features, ...columns.labels, ...columns.weight];
  const { first, rows } = await peekRows(frame.rows, doubtful || frame.rows.stream ? undefined : wanted);
  if (!first) return { frame: new DataFrame(rows), options: given };

  let options = given;
  let candidates = columns.features;
  if (doubtful && !(await defaultFeatures(first, false))) {
    options = { ...given, features: undefined };
    candidates = rows.columns.filter((name) => ![...columns.labels, ...columns.weight].includes(name));
  }
  const pictures = await pictureColumns(first, candidates, options);
  if (pictures.length === 1 && !options.features) {
    const others = candidates.filter((name) => name !== pictures[0]);
    if (others.length > 0) options.note(leftOutNotice(pictures[0], others));
    options = { ...options, features: pictures };
  }
  return { frame: new DataFrame(pictures.reduce(withDecoded, rows)), options };
}
