import { describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { fixture, gradmesh, scratch } from '../../../support/cli.ts';
import { columnOf, dense, near } from '../../../support/library.ts';

const { DataFrame, NNClassifier, NNModel } = gm;

describe('Pipeline', () => {
  const people = DataFrame.fromRows(
    Array.from({ length: 90 }, (_, row) => ({
      town: ['Oslo', 'Lima', 'Oslo'][row % 3],
      age: row % 10 === 3 ? null : row,
      label: row % 3 === 1 ? 'yes' : 'no',
    })),
  );
  const stages = () => [
    new gm.Imputer({ inputCols: ['age'], strategy: 'median' }),
    new gm.StringIndexer({ inputCol: 'town', outputCol: 'townIndex' }),
    new gm.OneHotEncoder().setInputCol('townIndex').setOutputCol('towns'),
    new gm.StandardScaler({ inputCol: 'age', outputCol: 'scaled' }),
    new gm.VectorAssembler().setInputCols(['towns', 'scaled']).setOutputCol('features'),
  ];

  test('its stages do their sums, and meet new values calmly', async () => {
    const known = DataFrame.fromColumns({ town: ['Lima', 'Oslo', 'Oslo', 'Oslo'], age: [1, 3, 8, null] });
    const fitted = await new gm.Pipeline(stages()).fit(known);
    const fresh = DataFrame.fromColumns({ town: ['Oslo', 'Lima', 'Rome'], age: [null, 3.75, 10] });
    // The ages are 1, 3, 8 and 3: a mean of 3.75, and a sample variance of 26.75 / 3.
    const scaled = (age) => expect.closeTo((age - 3.75) / Math.sqrt(26.75 / 3), 9);
    expect(await columnOf(fitted.transform(fresh), 'features')).toEqual([
      [1, 0, scaled(3)],
      [0, 1, 0],
      [0, 0, scaled(10)],
    ]);
    const indexer = (handleInvalid) => new gm.StringIndexer({ inputCol: 'town', handleInvalid }).fit(known);
    expect(await columnOf((await indexer('skip')).transform(fresh), 'town')).toEqual([0, 1]);
    await expect((await indexer('error')).transform(fresh).collect()).rejects.toThrow(
      /row 3 of the column "town" holds "Rome"/,
    );
  });

  test('no stage learns from the validation rows', async () => {
    const classifier = new NNClassifier(dense(3, 2))
      .setSeed(4)
      .setMaxEpoch(1)
      .setValidation(new gm.EveryEpoch(), 0.3);
    const fitted = await new gm.Pipeline([...stages(), classifier]).fit(people);
    const [training, heldOut] = people.randomSplit([0.7, 0.3], 4);
    const sum = async (rows) => (await columnOf(fitted.transform(rows), 'scaled')).reduce((a, b) => a + b);
    expect(await sum(training)).toBeCloseTo(0, 8);
    expect(Math.abs(await sum(people))).toBeGreaterThan(0.1);
    expect(fitted.stages.at(-1).report.validation.loss).toBeCloseTo((await fitted.evaluate(heldOut)).loss, 5);
  });

  test('is saved with its model, for the library and the command alike', async () => {
    const fitted = await new gm.Pipeline([
      ...stages(),
      new NNClassifier(dense(3, 2), 'cross-entropy', { learningRate: 0.1, maxEpoch: 30 }),
    ]).fit(people);
    const folder = scratch();
    const file = scratch('people.parquet');
    const out = scratch('out.parquet');
    await Promise.all([fitted.save(folder), people.write(file)]);
    const expected = await fitted.transform(people).collect();
    expect(await (await gm.PipelineModel.load(folder)).transform(people).collect()).toEqual(expected);
    await gradmesh('predict', folder, file, '--out', out);
    expect(await (await DataFrame.read(out)).collect()).toEqual(expected);
    expect((await gradmesh('evaluate', folder, file, '--json')).events[0].accuracy).toBe(1);
    await expect(NNModel.load(folder)).rejects.toThrow(/PipelineModel.load/);
  });

  test('one that was stored in format version 2 predicts as it did', async () => {
    const stored = await DataFrame.read(fixture('model-v2', 'predictions.jsonl'));
    const rows = await (
      await gm.PipelineModel.load(fixture('model-v2'))
    )
      .transform(stored.select('town', 'age'))
      .collect();
    expect(rows).toMatchObject(
      (await stored.collect()).map(({ guess, probability }) => ({
        guess,
        probability: near(probability, 5),
      })),
    );
  });
});
