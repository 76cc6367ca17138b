// Gives columns the types that a model was trained on, for rows that are stored or handed to a user's own steps.
import { Bool, DataType, Float64, TimestampMillisecond, Utf8 } from 'apache-arrow';
import { dataOf } from '../frame/build.ts';
import { columnIn, named, requireNames, withColumns, type Chunk, type NamedData } from '../frame/chunk.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { readColumn } from '../frame/column.ts';
import { isClearlyMissing, isMissing } from '../frame/number-text.ts';
import { cellTextReader, numbersOf } from './cells.ts';
import { columnsOf, type ColumnType, type Label, type Recipe } from './recipe.ts';
import { isPlainNumber } from './spellings.ts';
import type { ColumnSchema } from './text-numbers.ts';

/** The table's own spelling of each column that the model reads: its features, and then perhaps its labels. */
export function neededColumns(
  table: Pick<ChunkSource, 'source' | 'columns'>,
  { features, target, lookalikes = [] }: Recipe,
  labelled: boolean,
): string[] {
  const inputs = features.flatMap(columnsOf);
  const labels = columnsOf(target);
  const names = requireNames(table, inputs, 'the model needs it', [...labels, ...lookalikes]);
  if (!labelled) return names;
  return [
    ...names,
    ...requireNames(table, labels, 'the labels must be in that column', [...inputs, ...lookalikes]),
  ];
}

/** Nothing for lists and pictures. */
export function columnTypeOf(type: DataType): ColumnType | undefined {
  if (DataType.isUtf8(type)) return 'text';
  if (DataType.isBool(type)) return 'boolean';
  if (DataType.isDate(type) || DataType.isTimestamp(type)) return 'date';
  return DataType.isInt(type) || DataType.isFloat(type) || DataType.isDecimal(type) ? 'number' : undefined;
}

/** The column as the text that its file has. Words such as NA are missing, unless they are among the `known`. */
export function asText(chunk: Chunk, name: string, known: readonly Label[] = []): NamedData {
  const { field, written } = columnIn(chunk, name);
  const read = cellTextReader(readColumn(chunk, name));
  const texts = Array.from({ length: chunk.rowCount }, (_, row) => {
    const cell = read(row);
    const text = String(cell);
    return cell === null || ((text === 'NA' || isClearlyMissing(text)) && !known.includes(text))
      ? null
      : text;
  });
  return { ...named(field.name, dataOf(texts, new Utf8())), written };
}

function asNumbers(chunk: Chunk, name: string, schema: ColumnSchema): NamedData[] {
  const column = readColumn(chunk, name);
  const numbers = numbersOf(column, schema);
  const type = schema.type ?? 'number';
  if (
    numbers === (column as object) &&
    (!schema.type || columnTypeOf(columnIn(chunk, name).data.type) === type)
  )
    return [];
  if (numbers.size > 1) return [];
  const values = Array.from(numbers.values, (value) => (Number.isNaN(value) ? null : value));
  if (type === 'boolean' && values.every((value) => value === null || value === 0 || value === 1))
    return [
      named(
        column.name,
        dataOf(
          values.map((value) => (value === null ? null : value === 1)),
          new Bool(),
        ),
      ),
    ];
  return [
    named(column.name, dataOf(values, type === 'date' ? new TimestampMillisecond('UTC') : new Float64())),
  ];
}

/** Only where the type that the reader guessed could hide which of the `known` values a cell is. */
function asCategories(chunk: Chunk, name: string, known: readonly Label[]): NamedData[] {
  const { data, written } = columnIn(chunk, name);
  const type = columnTypeOf(data.type);
  const texts = known.filter((value) => typeof value === 'string');
  const hides =
    type === 'text' || type === 'boolean'
      ? texts.some(isMissing)
      : type !== undefined && !texts.every(isPlainNumber);
  return written && hides ? [asText(chunk, name, known)] : [];
}

/** For a user's own steps, which get the cells as values. */
export function withStepTypes(chunk: Chunk, { features: [first], notation }: Recipe): Chunk {
  if (first.kind !== 'converted' || chunk.rowCount === 0) return chunk;
  const changed = first.columns.flatMap((name, at) => {
    const wanted = first.types?.[at];
    const found = columnTypeOf(columnIn(chunk, name, 'the model needs it').data.type);
    if (!wanted || !found || found === wanted) return [];
    return wanted === 'text' ? [asText(chunk, name)] : asNumbers(chunk, name, { type: wanted, notation });
  });
  return withColumns(chunk, changed);
}

/** The columns that the model takes as categories, where the reader took them for something else. */
export function categoriesAsText(chunk: Chunk, { features }: Recipe): NamedData[] {
  if (chunk.rowCount === 0) return [];
  return features.flatMap((feature) =>
    feature.kind === 'category' ? asCategories(chunk, feature.column, feature.values) : [],
  );
}

/** Labelled rows that mean the same to the model once their text is gone, as it is in a cache. */
export function conform(chunk: Chunk, recipe: Recipe): Chunk {
  if (chunk.rowCount === 0 || !chunk.columns.some(({ written }) => written)) return chunk;
  const { features, target, notation } = recipe;
  const numbers = features.flatMap((feature) =>
    feature.kind === 'scaled' || feature.kind === 'raw'
      ? asNumbers(chunk, feature.column, { type: feature.type, notation })
      : [],
  );
  const hasSteps = target.task === 'values' ? target.steps !== undefined : false;
  const labels =
    target.task === 'classify'
      ? asCategories(chunk, target.column, target.classes)
      : columnsOf(target).flatMap((name) => (hasSteps ? [] : asNumbers(chunk, name, { notation })));
  return withColumns(withStepTypes(chunk, recipe), [
    ...numbers,
    ...categoriesAsText(chunk, recipe),
    ...labels,
  ]);
}
