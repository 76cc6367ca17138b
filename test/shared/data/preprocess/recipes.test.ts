import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { Extremes } from '../../../../shared/data/preprocess/extremes.ts';
import { fixture } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';
import { near, readScratch } from '../../../support/library.ts';
import { csvOf, fitLine, predictionsOf, times } from '../../../support/tables.ts';

const { DataFrame } = gm;
const kindsIn = ({ features }) => Object.fromEntries(features.map(({ column, kind }) => [column, kind]));

describe('which columns are features', () => {
  const { next, shuffle } = dice(1);
  const ROWS = 40;
  const withColumn = (name, values, options) =>
    fitLine(
      csvOf(
        `${name},x,label`,
        values.map((value) => [value, next().toFixed(3), next().toFixed(3)]),
      ),
      { steps: 1, ...options },
    );

  test.each([
    ['', times(ROWS, (row) => row % 7), /"unnamed 1" is the table's index/],
    ['Unnamed: 0', times(ROWS, (row) => row % 7), /"Unnamed: 0" is the table's index/],
    ['No', times(ROWS, (row) => row + 1), /"No" only numbers the rows/],
    ['line', times(10, (row) => row), /"line" only numbers the rows/],
    ['record', shuffle(times(50, (row) => row + 9000)).slice(0, ROWS), /"record" only numbers the rows/],
    ['same', times(ROWS, () => 3), /"same" is the same in every row/],
  ])('%j is left out, with the reason', async (name, values, reason) => {
    const { recipe, notices } = await withColumn(name, values);
    expect([kindsIn(recipe), notices]).toEqual([{ x: 'scaled' }, [expect.stringMatching(reason)]]);
  });

  test.each([
    ['year', times(ROWS, (row) => 1980 + row), 'scaled'],
    ['hour', times(ROWS, (row) => row % 24), 'scaled'],
    ['income', times(ROWS, (row) => 1000 + row * row), 'scaled'],
    ['tick', times(ROWS, (row) => (row % 3 ? '' : 'x')), 'category'],
    ['one', times(ROWS, (row) => (row % 3 ? '' : 1)), 'category'],
  ])('%j stays', async (name, values, kind) => {
    const { recipe, notices } = await withColumn(name, values);
    expect([kindsIn(recipe), notices]).toEqual([{ [name]: kind, x: 'scaled' }, []]);
  });

  test('a counter is left out beside held-out rows, and stays if it is named or alone', async () => {
    const counter = times(ROWS, (row) => row);
    expect(kindsIn((await withColumn('n', counter, { validation: { data: 0.25 } })).recipe)).toEqual({
      x: 'scaled',
    });
    expect(kindsIn((await withColumn('n', counter, { featuresCol: ['n', 'x'] })).recipe)).toHaveProperty('n');
    const alone = await fitLine(
      csvOf(
        'n,label',
        counter.map((n) => [n, 2 * n]),
      ),
      { steps: 1 },
    );
    expect([kindsIn(alone.recipe), alone.notices]).toEqual([{ n: 'scaled' }, []]);
  });

  test.each(['parquet/pandas.parquet', 'arrow/pandas.feather'])(
    "pandas's index and categories in %s",
    async (file) => {
      const { recipe, notices } = await fitLine(await DataFrame.read(fixture(file)), {
        steps: 1,
        classify: true,
      });
      expect(kindsIn(recipe)).toEqual({ zip: 'category', size: 'scaled' });
      expect(notices).toEqual([expect.stringMatching(/"line" is the table's index/)]);
    },
  );

  test('a tick is learnt, however a later file writes it', async () => {
    const { model } = await fitLine(
      csvOf(
        'sold,label',
        times(12, (row) => (row % 2 ? [1, 5] : ['', 2])),
      ),
    );
    const notices = [];
    const frame = await readScratch('new.csv', 'sold,n\n1.0,1\n,1\nTRUE,1\n0,1\n');
    expect([await predictionsOf(model, frame, notices), notices]).toEqual([near([5, 2, 5, 2], 1), []]);
  });

  test('categoricalCols makes codes of numbers, as they are written', async () => {
    const prices = { 10115: 7, 80331: 1, '1.1': 9, '1.10': 4 };
    const text = csvOf(
      'zip,label',
      times(12, (row) => Object.entries(prices)[row % 4]),
    );
    const { model } = await fitLine(text, { categoricalCols: 'zip' });
    expect(await predictionsOf(model, await readScratch('new.csv', 'zip\n1.10\n80331.0\n1.1\n'))).toEqual(
      near([4, 1, 9], 1),
    );
    expect(await predictionsOf(model, DataFrame.fromColumns({ zip: [10115] }))).toEqual(near([7], 1));
    await expect(fitLine(text, { categoricalCols: 'zap' })).rejects.toThrow(
      /no column "zap".*categoricalCols/,
    );
  });

  test("a format does not change a column's kind, nor the order of the columns", async () => {
    const rows = times(24, (row) => [
      row === 3 ? 'NaT' : `2024-02-${String(row + 1).padStart(2, '0')}`,
      `${row}.25`,
      row % 3,
      row % 5,
      row,
    ]);
    const lines = rows.map(
      ([day, price, a, b, label]) =>
        `{"day":"${day}","price":"${price}","2024":${a},"2023":${b},"label":${label}}`,
    );
    const names = ['day', 'price', '2024', '2023', 'label'];
    const { recipe } = await fitLine(csvOf(names.join(), rows), { steps: 1 });
    expect(recipe.features.map(({ column, type }) => `${column} ${type}`)).toEqual([
      'day date',
      'price number',
      '2024 number',
      '2023 number',
    ]);
    for (const data of [lines.join('\n'), DataFrame.fromRows(rows, names)])
      expect((await fitLine(data, { steps: 1, name: 'train.jsonl' })).recipe.features).toEqual(
        recipe.features,
      );
  });
});

describe('placeholders', () => {
  const xs = times(60, (row) => ((row * 37) % 60) / 10 - 3);
  const dayOf = (x) => new Date(Date.UTC(2024, 5, 10 * x)).toISOString().slice(0, 10);

  test.each([
    [[999999], String],
    [[-999, -999, -999, -999, -999, -999, 9999], String],
    [[123456789], String],
    [['9999-12-31'], dayOf],
    [['1900-01-01'], dayOf],
  ])('%j do not flatten a column', async (strays, written) => {
    const rows = [
      ...xs.map((x) => [written(Math.round(10 * x) / 10), 10 * x]),
      ...strays.map((stray) => [stray, -0.5]),
    ];
    const { model, notices } = await fitLine(csvOf('x,label', rows));
    expect(notices).toEqual([expect.stringContaining(`"x" holds ${strays[0]}`)]);
    const later = [];
    const frame = await readScratch('new.csv', csvOf('x', [[written(2)], [written(9)], [strays[0]]]));
    expect(await predictionsOf(model, frame, later)).toEqual(near([20, 90, -0.5], 0));
    expect(later).toEqual([expect.stringContaining('1 value taken for a placeholder')]);
  });

  test('nor an element of a vector', async () => {
    const rows = [
      ...xs.map((x, row) => ({ features: [row % 2, x], label: 10 * x })),
      { features: [0, 999999], label: -0.5 },
    ];
    const { model } = await fitLine(DataFrame.fromRows(rows));
    expect(await predictionsOf(model, DataFrame.fromRows([{ features: [1, 2] }]))).toEqual(near([20], 0));
  });

  const found = (...parts) => {
    const whole = new Extremes();
    for (const part of parts) {
      const extremes = new Extremes();
      extremes.add(part, 0, 1);
      whole.absorb(JSON.parse(JSON.stringify(extremes)));
    }
    return whole.placeholders();
  };

  test('skewed and rare values are none', () => {
    const { next } = dice(2);
    const normal = () => Math.sqrt(-2 * Math.log(1 - next())) * Math.cos(2 * Math.PI * next());
    const columns = [
      ...times(50, () => times(300, () => Math.exp(1.5 * normal()))),
      [...times(200, () => 0), 3, 500, 800],
      times(30, (row) => [9.99, 19.99, 99.99][row % 3]),
      times(30, (row) => 2 ** row),
    ];
    expect(columns.map((values) => found(values)).filter(Boolean)).toEqual([]);
  });

  test('the other values get their own mean and spread, however the rows are cut into parts', () => {
    const values = fc.uniqueArray(fc.integer({ min: -500, max: 500 }), { minLength: 12, maxLength: 60 });
    const property = fc.property(values, fc.nat(60), fc.nat(60), (others, place, cut) => {
      const all = others.toSpliced(place, 0, 9.9e36, NaN);
      const mean = others.reduce((a, b) => a + b) / others.length;
      const spread = Math.sqrt(others.reduce((sum, value) => sum + (value - mean) ** 2, 0) / others.length);
      const result = found(all.slice(0, cut), all.slice(cut));
      expect(result.values).toContain(9.9e36);
      if (result.rows === 1) expect([result.mean, result.spread]).toEqual(near([mean, spread], 8));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });
});

describe('labels', () => {
  const rows = times(20, (row) => ({
    x: row / 10 - 1,
    a: 1000 + 300 * (row / 10 - 1),
    b: (row / 10 - 1) / 100,
  }));

  test.each([
    ['columns', rows, ['a', 'b']],
    ['a list', rows.map(({ x, a, b }) => ({ x, label: [a, b] })), 'label'],
  ])('several in %s each have their own scale', async (_, given, labelCol) => {
    const frame = DataFrame.fromRows(given);
    const { model } = await fitLine(frame, { labelCol });
    expect(await predictionsOf(model, DataFrame.fromColumns({ x: [1] }))).toEqual([
      [expect.closeTo(1300, 0), expect.closeTo(0.01, 4)],
    ]);
    // The errors are 30 and 0 in every row, and a has the variance 300² × 0.3325.
    const shifted = given.map((row) =>
      row.label ? { ...row, label: [row.label[0] + 30, row.label[1]] } : { ...row, a: row.a + 30 },
    );
    expect(await model.evaluate(DataFrame.fromRows(shifted), ['mae', 'rmse', 'r2'])).toEqual({
      mae: expect.closeTo(15, 0),
      rmse: expect.closeTo(Math.sqrt(450), 0),
      r2: expect.closeTo(1 - 900 / (300 ** 2 * 0.3325) / 2, 3),
    });
  });

  test('linear reaches an exact line with its defaults', async () => {
    const frame = DataFrame.fromRows([-40, -10, 0, 8, 15, 22, 38].map((c) => ({ c, label: 1.8 * c + 32 })));
    const model = await new gm.NNEstimator('linear', 'mse', { threads: 1 }).fit(frame);
    expect(await predictionsOf(model, DataFrame.fromColumns({ c: [100] }))).toEqual(near([212], 2));
  });
});
