import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { tableFromArrays } from 'apache-arrow';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { DataFrame } from '../../../../node/index.ts';
import { gradmesh, scratch, writeScratch } from '../../../support/cli.ts';
import { columnOf } from '../../../support/library.ts';

const ROWS = [
  { name: 'Ann', size: 1.5, tags: [1, 2] },
  { name: null, size: 2, tags: [] },
  { name: 'Bo\u001b[2J', size: -3, tags: [3] },
];
const frame = DataFrame.fromRows(ROWS);

test('comes from rows, columns or an Arrow table', async () => {
  const lists = DataFrame.fromRows(ROWS.map(Object.values), frame.columns);
  const columns = DataFrame.fromColumns({
    name: ROWS.map(({ name }) => name),
    size: Float32Array.of(1.5, 2, -3),
    tags: ROWS.map(({ tags }) => tags),
  });
  for (const each of [frame, lists, columns, DataFrame.fromArrow(await frame.toArrow())])
    expect(await each.collect()).toEqual(ROWS);
  expect((await columns.schema()).map(({ type }) => type)).toEqual(['string', 'float32', 'list<int32>']);
  const sliced = tableFromArrays({
    word: ['a', 'b', 'a'],
    ok: [true, false, true],
    n: BigInt64Array.of(1n, 2n, 2n ** 60n),
  }).slice(1);
  const copy = await DataFrame.read(await DataFrame.fromArrow(sliced).toBytes('arrow'));
  expect(await copy.collect()).toEqual([
    { word: 'b', ok: false, n: 2 },
    { word: 'a', ok: true, n: 2n ** 60n },
  ]);
});

test('selects, computes and filters, and leaves the first frame as it was', async () => {
  const changed = frame
    .withColumn('size', ({ size }) => 2 * size)
    .withColumn('at', (_, index) => index, 'int64')
    .filter(({ size }) => size > 0)
    .select('AT', 'size');
  expect([await changed.collect(), await changed.count()]).toEqual([
    [
      { at: 0, size: 3 },
      { at: 1, size: 4 },
    ],
    2,
  ]);
  expect(await changed.schema()).toEqual([
    { name: 'at', type: 'int64' },
    { name: 'size', type: 'float64' },
  ]);
  const seen = [];
  for await (const row of frame) seen.push(row);
  expect(seen).toEqual(ROWS);
});

test('randomSplit gives each row to one part, of the exact size, by the seed alone', async () => {
  const property = fc.asyncProperty(
    fc.nat(200),
    fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 4 }),
    fc.nat(),
    async (count, weights, seed) => {
      const numbers = DataFrame.fromColumns({ n: Array(count).keys() });
      const split = (whole) =>
        Promise.all(whole.randomSplit(weights, seed).map((part) => columnOf(part, 'n')));
      const parts = await split(numbers);
      expect(parts.flat().sort((a, b) => a - b)).toEqual([...Array(count).keys()]);
      const total = weights.reduce((a, b) => a + b);
      parts.forEach(({ length }, part) =>
        expect(Math.abs(length - (count * weights[part]) / total)).toBeLessThanOrEqual(1),
      );
      const table = await numbers.toArrow();
      expect(
        await split(
          DataFrame.fromArrow(table.slice(0, count >> 1).concat(table.slice(count >> 1))).filter(() => true),
        ),
      ).toEqual(parts);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 40 });
  const [first, second] = [1, 2].map((seed) =>
    columnOf(DataFrame.fromColumns({ n: Array(50).keys() }).randomSplit([1, 1], seed)[0], 'n'),
  );
  expect(await first).not.toEqual(await second);
});

test('shows aligned rows, with control characters as text', async () => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => undefined);
  await frame.show();
  expect(log.mock.calls[0][0].split('\n').toSpliced(1, 1)).toEqual([
    'name         size  tags',
    'Ann          1.5   [1,2]',
    'null         2     []',
    'Bo\\u001b[2J  -3    [3]',
  ]);
  log.mockRestore();
});

test('writes the format that the name says', async () => {
  const path = scratch('rows.TSV.gz');
  await frame.limit(2).write(path);
  expect(gunzipSync(readFileSync(path)).toString()).toBe('name\tsize\ttags\nAnn\t1.5\t[1,2]\n\t2\t[]\n');
  await expect(frame.write(scratch('rows.xlsx'))).rejects.toThrow(/end it with one of .csv/);
});

test.each([
  [/no column "sise" \(did you mean "size"\?\)/, () => frame.select('sise')],
  [/"b" has 1 values and "a" has 2/, () => DataFrame.fromColumns({ a: [1, 2], b: [1] })],
  [
    /row 2 of the column "a" holds "x" where other rows hold int32/,
    () => DataFrame.fromColumns({ a: [1, 'x'] }),
  ],
  [
    /row 1 of the column "half" holds 1.5, which int32 cannot hold/,
    () => frame.withColumn('half', ({ size }) => size, 'int32').collect(),
  ],
  [
    /row 1 of the column "n" holds 2147483648, which int32 cannot hold/,
    () => frame.withColumn('n', () => 2 ** 31, 'int32').collect(),
  ],
  [/is a promise/, () => frame.withColumn('later', async () => 1).collect()],
  [/give numbers such as/, () => frame.randomSplit([-1, 2])],
])('refuses with %s', async (message, attempt) => {
  await expect(async () => attempt()).rejects.toThrow(message);
});

test('the command inspect gives the schema, the count and the first rows', async () => {
  const path = writeScratch('t.csv', 'town;day;n\nOslo;31.01.2024;1,5\nLima;;\n');
  expect((await gradmesh('inspect', path, '--json', '--rows', 1)).events).toEqual([
    {
      rows: 2,
      columns: [
        { name: 'town', type: 'string', nulls: 0 },
        { name: 'day', type: 'date', nulls: 1 },
        { name: 'n', type: 'float64', nulls: 1 },
      ],
      head: [{ town: 'Oslo', day: '2024-01-31', n: 1.5 }],
    },
  ]);
  expect((await gradmesh('inspect', path)).stdout).toMatch(
    /^2 rows, 3 columns[^]*day +date +1[^]*Oslo +2024-01-31 +1.5/,
  );
});
