import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { dice } from '../../../support/dice.ts';
import { dense, near, readScratch, watchFit } from '../../../support/library.ts';
import { csvOf, fitLine, predictionsOf, textOf, times } from '../../../support/tables.ts';

const { DataFrame } = gm;

describe("a row's prediction depends on that row alone", () => {
  const NAMES = ['code', 'land', 'flag', 'day', 'amount'];
  const CODES = ['1.1', '1.10', '2.0', '007', '7', '12', '1e3', 'A1', '2024-01-05', '-'];
  const { pick, next, int } = dice(1);
  const rows = times(80, (row) => ({
    code: CODES[row % CODES.length],
    land: pick('NA', 'DE', 'None', null),
    flag: pick(true, false, null),
    day: row % 7 === 0 ? null : new Date(Date.UTC(2024, int(0, 11), int(13, 28))),
    amount: row % 5 === 0 ? null : Math.round(4000 * next()) / 4,
  }));
  const iso = (day) => day.toISOString().slice(0, 10);
  const SPELLINGS = [
    { truth: ['false', 'true'], noDate: '', date: iso },
    { truth: ['FALSE', 'TRUE'], noDate: 'NA', date: (day) => iso(day).split('-').reverse().join('/') },
    { truth: ['0', '1'], noDate: 'NaT', date: (day) => `${iso(day)} 00:00:00` },
    { truth: ['0.0', '1.0'], noDate: '<NA>', date: iso },
    { truth: ['no', 'Yes'], noDate: 'NaT', date: iso },
  ];
  const spelled = (some, { truth, noDate, date }) =>
    some.map((row) => ({
      ...row,
      flag: row.flag === null ? null : truth[Number(row.flag)],
      day: row.day ? date(row.day) : noDate,
    }));
  const csv = (some) =>
    csvOf(
      NAMES.join(),
      some.map((row) => NAMES.map((name) => row[name] ?? '')),
    );
  const jsonLines = (some) => some.map((row) => JSON.stringify(row)).join('\n');
  async function* pieces(text) {
    yield* text.split(/(?<=\n)/);
  }
  const FORMS = {
    csv: (some, spelling) => readScratch('new.csv', csv(spelled(some, spelling))),
    stream: (some, spelling) => DataFrame.stream(pieces(csv(spelled(some, spelling))), { flushSeconds: 0 }),
    jsonl: (some) => readScratch('new.jsonl', jsonLines(some)),
    'jsonl of strings': (some, spelling) => readScratch('new.jsonl', jsonLines(spelled(some, spelling))),
    parquet: async (some) => DataFrame.read(await DataFrame.fromRows(some).toBytes('parquet')),
    arrow: async (some, spelling) =>
      DataFrame.read(await DataFrame.fromRows(spelled(some, spelling)).toBytes('arrow')),
  };
  let model;
  let whole;
  beforeAll(async () => {
    const lines = csv(spelled(rows, SPELLINGS[0])).trim().split('\n');
    const text = lines.map((line, row) => `${line},${row === 0 ? 'label' : next()}`).join('\n');
    // Hardly trained, so every input has a weight that shows.
    ({ model } = await fitLine(text, { steps: 1 }));
    whole = await predictionsOf(model, await readScratch('all.csv', text));
  });

  test('any subset, in any order, spelling and format', async () => {
    expect(new Set(whole).size).toBe(rows.length);
    const property = fc.asyncProperty(
      fc.shuffledSubarray([...rows.keys()], { minLength: 1, maxLength: 4 }),
      fc.constantFrom(...Object.keys(FORMS)),
      fc.constantFrom(...SPELLINGS),
      async (places, form, spelling) => {
        const frame = await FORMS[form](
          places.map((place) => rows[place]),
          spelling,
        );
        expect(await predictionsOf(model, frame)).toEqual(
          near(
            places.map((place) => whole[place]),
            5,
          ),
        );
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 120 });
  });

  test('also after a filter, and for a loaded model', async () => {
    const frame = (await FORMS.csv([rows[0], rows[1], rows[2]], SPELLINGS[2])).filter(({ code }) => code < 2);
    const loaded = await gm.NNModel.load(await model.toBytes());
    expect(await predictionsOf(loaded, frame)).toEqual(near(whole.slice(0, 2), 5));
  });
});

const PRICES = { '1.10': 10, '1.20': 20, A1: 40 };
const CODED = csvOf(
  'code,size,label',
  times(30, (row) => [Object.keys(PRICES)[row % 3], (row % 2) + 0.5, Object.values(PRICES)[row % 3]]),
);

test.each(['DRAM', gm.DISK_AND_DRAM(2)])(
  'validation reads by the schema, with the cache %j',
  async (cacheLevel) => {
    const data = await readScratch('valid.csv', 'size,code,label\n0.5,1.10,10\n1.5,1.20,20\n');
    const { model } = await fitLine(CODED, { validation: { data }, cacheLevel });
    expect(model.report.validation.rmse).toBeLessThan(0.1);
  },
);

test("a pipeline's indexer and a user's own step get codes as they are written", async () => {
  const training = await readScratch('train.csv', CODED);
  const fresh = await readScratch('new.csv', 'code\n1.20\n');
  const indexer = await new gm.StringIndexer({ inputCol: 'code', handleInvalid: 'error' }).fit(training);
  expect(await indexer.transform(fresh).collect()).toEqual([{ code: 1 }]);
  const seen = [];
  const { model } = await fitLine(training, {
    steps: 1,
    featuresCol: 'code',
    features: (code) => (seen.push(code), [1]),
  });
  await predictionsOf(model, fresh);
  expect(seen.at(-1)).toBe('1.20');
});

test('unseen and missing values are counted for each column, and told once', async () => {
  const { model } = await fitLine(CODED, { steps: 1 });
  const notices = [];
  const rows = times(1000, (row) => [['1.1', '1.10', '', 'B2'][row % 4], row % 10 === 0 ? '' : 1]);
  await predictionsOf(
    model,
    await readScratch(
      'new.csv',
      csvOf(
        'code,size,other',
        rows.map((row) => [...row, 'x']),
      ),
    ),
    notices,
  );
  expect(notices).toEqual([
    expect.stringMatching(
      /"code" has 250 missing values, and 500 values that the model does not know, such as "1.1"\./,
    ),
    expect.stringMatching(/"size" has 100 missing values\.$/),
  ]);
});

describe('a missing column is an error', () => {
  const table = (header) =>
    csvOf(
      header,
      times(8, (row) => [row % 3, (row * row) % 5, row / 2]),
    );
  test.each([
    ['temp,Temp,label', {}, 'Temp', 'temp'],
    ['a_b,ab,label', {}, 'a_b', 'ab'],
    ['size,Size,label', { featuresCol: 'size' }, 'Size', 'size'],
    ['other,Label,label', { featuresCol: 'Label' }, 'label', 'Label'],
    ['x_1_12,other,label', { featuresCol: 'x_1_12' }, 'x_11_2', 'x_1_12'],
  ])('of %s', async (header, options, present, missing) => {
    const { model } = await fitLine(table(header), { steps: 1, ...options });
    expect(() => model.transform(DataFrame.fromRows([{ [present]: 1 }]))).toThrow(
      `has no column "${missing}"`,
    );
  });

  test('but other case and spaces match where that is plain', async () => {
    const { model } = await fitLine(table('floor_area,age,label'), { steps: 1 });
    expect(await predictionsOf(model, DataFrame.fromRows([{ 'Floor Area': 1, AGE: 2 }]))).toEqual(
      await predictionsOf(model, DataFrame.fromRows([{ floor_area: 1, age: 2 }])),
    );
  });
});

test('a cell of another kind, or one that overflows, is named by row and column', async () => {
  const rows = times(12, (row) => [`2024-01-${10 + row}`, row / 1e6, row]);
  const { model } = await fitLine(csvOf('day,tiny,label', rows), { steps: 1 });
  const predict = async (text) => predictionsOf(model, await readScratch('new.csv', `day,tiny\n${text}\n`));
  await expect(predict('45000,0')).rejects.toThrow(
    /row 1 of the column "day" holds 45000, and the model was trained on dates/,
  );
  await expect(predict('2024-01-10,2024-01-10')).rejects.toThrow(/row 1 of the column "tiny" holds a date/);
  await expect(predict('2024-01-10,0\n2024-01-10,1e37')).rejects.toThrow(
    /row 2 of the column "tiny" holds 1e\+37, which is too large/,
  );
  const steep = dense(2, 1);
  steep.setWeights([gm.tf.tensor([[1], [1e10]]), gm.tf.zeros([1])]);
  await expect(
    predictionsOf(new gm.NNModel(steep), DataFrame.fromColumns({ a: [0.5, 0.5], b: [0.5, 1e30] })),
  ).rejects.toThrow(
    /row 2 of the column "b" is the largest input of a row for which the model gives Infinity/,
  );
});

describe('classes and metrics', () => {
  const SIDES = csvOf(
    'x,label',
    times(20, (row) => [row / 4 - 2.4, row < 10 ? 'low' : 'high']),
  );

  test('a class that only the validation rows have is told once, and counts as wrong', async () => {
    const data = await readScratch('valid.csv', 'x,label\n-2,low\n-1,low\n1,high\n2,high\n0,middle\n');
    const { model, notices } = await fitLine(SIDES, { classify: true, validation: { data } });
    const known = await model.evaluate(data.limit(4));
    expect(model.report.validation).toEqual({ accuracy: 0.8, loss: expect.closeTo(known.loss, 6) });
    expect(notices).toEqual([expect.stringMatching(/1 row of a class .* "middle"/)]);
    expect((await model.evaluate(data, ['accuracy'], { onNotice: () => undefined })).accuracy).toBe(0.8);
  });

  test('a metric that is undefined says why', async () => {
    const data = await readScratch('valid.csv', 'x,label\n1,high\n2,high\n');
    const { model, notices } = await fitLine(SIDES, {
      classify: true,
      steps: 3,
      validation: { data, metrics: ['auc'] },
    });
    expect([model.report.validation.auc, notices]).toEqual([
      NaN,
      [expect.stringMatching(/needs both classes .* only the class "high"/)],
    ]);
    const line = await fitLine(CODED, { steps: 1 });
    await line.model.evaluate(await readScratch('new.csv', 'code,size,label\nA1,1,3\n'), ['r2'], {
      onNotice: (text) => notices.push(text),
    });
    expect(notices[1]).toMatch(/r2 is undefined, since there is only one row/);
  });

  test('numbered classes go by their value, also as text, and stand for the outputs of those numbers', async () => {
    const frame = DataFrame.fromRows(
      times(11, (row) => ({ features: [row / 2], label: String(row + Number(row > 4)) })),
    );
    const { model } = await watchFit(new gm.NNClassifier(dense(1, 12)).setMaxEpoch(1), frame);
    expect(model.classes).toEqual(times(12, String));
  });

  test('a wrapped model says how to name its classes', async () => {
    const frame = DataFrame.fromRows([{ features: [1], label: 'cat' }]);
    await expect(new gm.NNClassifierModel(dense(1, 2)).evaluate(frame)).rejects.toThrow(
      /classes are 0 to 1; give their names.*setClasses/,
    );
  });
});

describe('the output is the input and our columns', () => {
  const LINE = csvOf(
    'x,label',
    times(8, (row) => [row / 2, row]),
  );
  const withoutLast = (text) => text.replace(/,[^,\n]*$/gm, '');
  let model;
  beforeAll(async () => {
    ({ model } = await fitLine(LINE));
  });

  test('from CSV to CSV, each cell is the text that it was', async () => {
    const KINDS = [
      ['1.10', '1.1', '12E3', '+15550100', '-3.50', '1e-7', '.5'],
      ['007', '9007199254740993', '-12', 'pending', 'N/A', 'NA', '-', '" padded "'],
      ['31/01/2024', '13/02/2024 10:00', '2024-01-31T23:30:00-05:00', 'NaT'],
      ['12%', '-7.5%', ''],
      ['$5.00', '-$1.50', '"$1,200.25"'],
      ['TRUE', 'False', 'null'],
      ['"say ""hi"""', '"two\nlines"', 'Genève'],
    ];
    const row = fc.tuple(
      fc.constantFrom('0.50', '1', '-2.0'),
      ...KINDS.map((cells) => fc.constantFrom(...cells)),
    );
    const property = fc.asyncProperty(fc.array(row, { minLength: 1, maxLength: 4 }), async (rows) => {
      const text = csvOf('x,a,b,c,d,e,f,g', rows);
      const out = await textOf(model.transform(await readScratch('new.csv', text)));
      expect(out.replace(/,(prediction|-?\d[\d.e-]*)$/gm, '')).toBe(text);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test('a formula stays text', async () => {
    const frame = await readScratch('new.csv', 'x,note\n1,=1+1\n1,-2+3\n1,@a\n1,-2\n');
    expect(withoutLast(await textOf(model.transform(frame)))).toBe(
      `x,note\n1,"'=1+1"\n1,"'-2+3"\n1,"'@a"\n1,-2\n`,
    );
  });

  test('from JSON Lines to JSON Lines, each value is the text that it was', async () => {
    const line =
      '{"x":1.0,"2024":1.10,"id":9007199254740993,"at":"2024-01-31T23:30:00-05:00","more":{"b":[1E2],"1":"}"}';
    const out = await textOf(model.transform(await readScratch('new.jsonl', `${line}}\n`)), 'jsonl');
    expect(withoutLast(out)).toBe(`${line}\n`);
  });

  test('a row of empty cells is kept if asked, and else told of', async () => {
    const text = 'x,other\n1,a\n,\n\n2,b\n';
    expect(await predictionsOf(model, await readScratch('new.csv', text, { keepBlankRows: true }))).toEqual(
      near([2, 3.5, 4], 1),
    );
    const notices = [];
    await readScratch('new.csv', text, { onNotice: (notice) => notices.push(notice) });
    expect(notices).toEqual([expect.stringMatching(/Skipped 1 row of empty cells .* after row 1/)]);
  });

  test.each([
    ['train.jsonl', ['9007199254740993', '9007199254740995'], 'int64'],
    ['train.jsonl', ['7', '1152921504606846976'], 'int64'],
    ['train.csv', ['-1', '+1'], 'int32'],
    ['train.csv', ['False', 'True'], 'boolean'],
    ['train.csv', ['-1', 'flat'], 'string'],
  ])('the labels of %s come back as %j', async (name, labels, type) => {
    const rows = times(8, (row) => [(row % 2) - 0.5, labels[row % 2]]);
    const lines = rows.map(([x, label]) => `{"x":${x},"label":${label}}`).join('\n');
    const fitted = await fitLine(name === 'train.csv' ? csvOf('x,label', rows) : lines, {
      name,
      classify: true,
      steps: 40,
    });
    const predicted = fitted.model.transform(DataFrame.fromColumns({ x: [-0.5, 0.5] })).select('prediction');
    expect([await textOf(predicted), await predicted.schema()]).toEqual([
      `prediction\n${labels.join('\n')}\n`,
      [{ name: 'prediction', type }],
    ]);
  });
});
