import { Float32, Float64, Int32, makeData, Utf8, Bool, type Data } from 'apache-arrow';
import { quote } from '../../base/errors.ts';
import type { DataFrame } from '../dataframe/data-frame.ts';
import { dataOf, vectorData } from '../frame/build.ts';
import { findName, named, requireNames, withColumns, type Chunk, type NamedData } from '../frame/chunk.ts';
import { keepRows } from '../frame/chunks.ts';
import { integersNote, readColumn, rowReader } from '../frame/column.ts';
import { matchCells, MISSING } from '../preprocess/categories.ts';
import { cellTextReader, failAt, labelReader, numbersOf } from '../preprocess/cells.ts';
import { requireSize } from '../preprocess/feature-writers.ts';
import { truthOf } from '../preprocess/spellings.ts';
import type { StageSpec } from './stage-spec.ts';

type SpecOf<Kind> = Extract<StageSpec, { kind: Kind }>;

const doubles = (data: Float64Array): Data => makeData({ type: new Float64(), data });

function assemble({ inputs, output }: SpecOf<'assembler'>, chunk: Chunk): NamedData[] {
  const parts = inputs.map((name) => numbersOf(readColumn(chunk, name)));
  const width = parts.reduce((total, { size }) => total + size, 0);
  const values = new Float64Array(chunk.rowCount * width);
  const integers: number[] = [];
  let offset = 0;
  for (const part of parts) {
    const read = rowReader(part);
    for (let row = 0; row < chunk.rowCount; row++) values.set(read(row), row * width + offset);
    for (let place = 0; place < part.size; place++)
      if (part.integers === 'all' || part.integers.includes(place)) integers.push(offset + place);
    offset += part.size;
  }
  return [named(output, vectorData(doubles(values), width), integersNote(integers))];
}

function scale({ input, output, means, scales }: SpecOf<'scaler'>, chunk: Chunk): NamedData[] {
  const column = readColumn(chunk, input);
  const numbers = numbersOf(column);
  requireSize(column, numbers, means.length);
  const { size } = numbers;
  const read = rowReader(numbers);
  const values = new Float64Array(chunk.rowCount * size);
  for (let row = 0; row < chunk.rowCount; row++)
    read(row).forEach((value, place) => {
      values[row * size + place] = (value - means[place]) / (scales[place] || Infinity);
    });
  return [named(output, column.kind === 'vector' ? vectorData(doubles(values), size) : doubles(values))];
}

/** Negative for a value that is unknown or missing. */
function indicesOf({ input, labels, invalid }: SpecOf<'indexer'>, chunk: Chunk): Int32Array {
  const column = readColumn(chunk, input);
  const { places, textAt } = matchCells(column, labels);
  const row = invalid === 'error' ? places.findIndex((place) => place < 0) : -1;
  if (row < 0) return places;
  const problem =
    places[row] === MISSING ? 'is empty' : `holds ${quote(textAt(row))}, which the indexer does not know`;
  return failAt(column, row, `${problem}; set handleInvalid to keep or skip`);
}

function oneHot({ input, output, size }: SpecOf<'one-hot'>, chunk: Chunk): NamedData[] {
  const column = readColumn(chunk, input);
  const data = new Float32Array(chunk.rowCount * size);
  indexValues(column).forEach((index, row) => {
    if (index < size) data[row * size + index] = 1;
  });
  return [named(output, vectorData(makeData({ type: new Float32(), data }), size))];
}

export function indexValues(
  column: ReturnType<typeof readColumn>,
): ArrayLike<number> & Pick<Float64Array, 'forEach'> {
  const numbers = numbersOf(column);
  requireSize(column, numbers, 1);
  const stray = numbers.values.findIndex((value) => value < 0 || value % 1 > 0);
  return stray < 0
    ? Float64Array.from(numbers.values)
    : failAt(
        column,
        stray,
        `holds ${numbers.values[stray]}, which is not an index; put a StringIndexer first`,
      );
}

function impute({ inputs, outputs, values: fills }: SpecOf<'imputer'>, chunk: Chunk): NamedData[] {
  return inputs.map((name, index) => {
    const column = readColumn(chunk, name);
    const fill = fills[index];
    if (typeof fill === 'number')
      return named(
        outputs[index],
        doubles(Float64Array.from(numbersOf(column).values, (value) => (Number.isNaN(value) ? fill : value))),
      );
    const typed = labelReader(column);
    const read = cellTextReader(column);
    const values = Array.from({ length: chunk.rowCount }, (_, row) =>
      typed(row) === null ? fill : (read(row) ?? fill),
    );
    if (typeof fill === 'string') return named(outputs[index], dataOf(values.map(String), new Utf8()));
    const truths = values.map(
      (value, row) =>
        truthOf(value) ??
        failAt(column, row, `holds ${quote(String(value))}, which is neither true nor false; fix that cell`),
    );
    return named(outputs[index], dataOf(truths, new Bool()));
  });
}

function applyToChunk(spec: StageSpec, chunk: Chunk): Chunk {
  if (spec.kind === 'indexer') {
    const indices = indicesOf(spec, chunk);
    const data = makeData({
      type: new Int32(),
      data: indices.map((index) => (index < 0 ? spec.labels.length : index)),
    });
    return keepRows(
      withColumns(chunk, [named(spec.output, data)]),
      (row) => spec.invalid !== 'skip' || indices[row] >= 0,
    );
  }
  if (spec.kind === 'assembler') return withColumns(chunk, assemble(spec, chunk));
  if (spec.kind === 'imputer') return withColumns(chunk, impute(spec, chunk));
  return withColumns(chunk, spec.kind === 'scaler' ? scale(spec, chunk) : oneHot(spec, chunk));
}

export function applyStage(frame: DataFrame, given: StageSpec): DataFrame {
  const { rows } = frame;
  // New rows have no label to index.
  if (given.kind === 'indexer' && findName(rows.columns, given.input) === undefined) return frame;
  const inputs = 'inputs' in given ? given.inputs : [given.input];
  const outputs = 'outputs' in given ? given.outputs : [given.output];
  requireNames(rows, inputs, 'the pipeline needs it');
  // A column that is changed in place keeps the frame's own spelling.
  const own = outputs.map((name) => (inputs.includes(name) ? (findName(rows.columns, name) ?? name) : name));
  const spec = 'outputs' in given ? { ...given, outputs: own } : { ...given, output: own[0] };
  const changed = frame.mapChunks(
    [...rows.columns, ...own],
    (chunk) => (chunk.rowCount > 0 ? applyToChunk(spec, chunk) : chunk),
    !('invalid' in spec && spec.invalid === 'skip'),
  );
  return changed.withoutEmptyChunks();
}
