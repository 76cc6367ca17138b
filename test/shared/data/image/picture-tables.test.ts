import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { tableShard } from '../../../../shared/jobs/shards/shard.ts';
import { fixture, gradmesh, scratch, train } from '../../../support/cli.ts';
import { columnOf, dense, near, storedJson, watchFit, withSeededWeights } from '../../../support/library.ts';
import { deepPicture, flatPicture, folderOf, iconRows } from '../../../support/pictures.ts';

const { DataFrame, NNImageReader, NNModel, tf } = gm;
const QUICK = { maxEpoch: 20, learningRate: 0.05, threads: 1 };
const SILENT = { onNotice: () => undefined };

const labels = Array.from({ length: 24 }, (_, row) => (row % 2 === 0 ? 'red' : 'blue'));
const encoded = await Promise.all(labels.map((label, row) => flatPicture(label, row)));
const filesUnder = (prefix) =>
  Object.fromEntries(encoded.map((bytes, row) => [`${prefix}${row}.png`, bytes]));
const csvOf = (header, lineOf) => `${[header, ...labels.map(lineOf)].join('\n')}\n`;
const LIST = csvOf('file,label', (label, row) => `${row}.png,${label}`);

const classifier = (options) => new gm.NNClassifier('linear', 'cross-entropy', { ...QUICK, ...options });
const chancesOf = async (model, frame) =>
  (await columnOf(model.transform(frame), 'probability')).map(([first]) => first);
const recipeOf = async (model) => (await model.resolve()).recipe;
const tableIn = (files, name = 'labels.csv') => DataFrame.read(join(folderOf(files), name), SILENT);

async function readWithNotices(input) {
  const notices = [];
  return { frame: await DataFrame.read(input, { onNotice: (text) => notices.push(text) }), notices };
}

async function fitWithNotices(frame, options) {
  const { model, all } = await watchFit(classifier(options), frame);
  return { model, notices: all('notice').map(({ message }) => message) };
}

// The same pictures as plain files are the measure for every other form.
const plain = (await NNImageReader.readImages(folderOf(filesUnder('')))).withColumn(
  'label',
  (_, row) => labels[row],
);
const plainModel = await classifier().fit(plain);
const plainChances = await chancesOf(plainModel, plain);

describe('pictures of 16 bits', () => {
  const dim = async (low) =>
    Promise.all([0, 1, 2].map((seed) => deepPicture((at) => low + ((7 * at + 11 * seed) % 40))));

  test('that are dim are standardised, and no picture depends on the others', async () => {
    const pictures = { high: await dim(80), low: await dim(10) };
    const files = Object.entries(pictures).flatMap(([label, all]) =>
      all.map((bytes, at) => [`${label}/${at}.png`, bytes]),
    );
    const folder = folderOf(Object.fromEntries(files));
    const frame = await DataFrame.read(folder);
    const model = await NNModel.load(await (await classifier().fit(frame)).toBytes());
    expect((await model.evaluate(frame)).accuracy).toBe(1);

    const samples = (await columnOf(frame, 'image')).flatMap(({ data }) => [...data]);
    const mean = samples.reduce((a, b) => a + b) / samples.length;
    const spread = Math.sqrt(samples.reduce((sum, value) => sum + (value - mean) ** 2, 0) / samples.length);
    expect((await recipeOf(model)).features[0]).toMatchObject({
      mean: expect.closeTo(mean, 8),
      scale: expect.closeTo(spread, 8),
    });
    const alone = await DataFrame.read(join(folder, 'low', '2.png'));
    expect(await chancesOf(model, alone)).toEqual(near((await chancesOf(model, frame)).slice(-1), 6));
  });

  test('mix with bytes, at the same brightness, and reach a wrapped model uncut', async () => {
    const files = {
      'a.png': readFileSync(fixture('images', 'grey.png')),
      'b.png': await deepPicture(() => 100),
      'c.png': await deepPicture(() => 65535),
    };
    const frame = await DataFrame.read(folderOf(files));
    const average = tf.sequential({ layers: [tf.layers.globalAveragePooling2d({ inputShape: [6, 8, 1] })] });
    const { data } = storedJson('images', 'expected.json').decoded['grey.png'];
    expect(await columnOf(new NNModel(average).transform(frame), 'prediction')).toEqual(
      near([data.reduce((a, b) => a + b) / data.length, 100 / 257, 255], 3),
    );
  });
});

test.each([
  [
    ['blue/day1', 'blue/day2', 'red/day1', 'red'],
    ['blue', 'blue', 'red', 'red'],
    /"blue", "red", and not those inside them, such as "day1"/,
  ],
  [
    ['test/blue', 'train/blue', 'train/red/day1'],
    ['blue', 'blue', 'red'],
    /"blue", "red", below "test", "train"/,
  ],
  [['seg_pred', 'seg_test/red', 'seg_train/blue'], [null, 'red', 'blue'], /below "seg_pred"/],
  [['archive/Train/blue', 'archive/Val/red'], ['blue', 'red'], /below "Train", "Val"/],
  [['archive/blue', 'archive/red'], ['blue', 'red'], /below "archive"/],
  [['bus/day1', 'train/day2'], ['bus', 'train'], /"bus", "train", and not/],
  [['freight_train/a', 'steam_train/b'], ['freight_train', 'steam_train'], /and not/],
  [['test', 'train'], ['test', 'train'], undefined],
])('the folders %j give the labels %j', async (folders, expected, notice) => {
  const files = Object.fromEntries(folders.map((folder) => [`${folder}/picture.png`, encoded[0]]));
  const { frame, notices } = await readWithNotices(folderOf(files));
  expect(await columnOf(frame, 'label')).toEqual(expected);
  expect(notices).toEqual(notice ? [expect.stringMatching(notice)] : []);
});

describe('encoded pictures', () => {
  const FORMS = {
    bytes: (bytes) => bytes,
    struct: (bytes, row) => ({
      bytes: row % 3 === 0 ? null : bytes,
      path: row % 3 === 1 ? null : `files/${row}.png`,
    }),
  };

  test.each([
    ['bytes', 'parquet'],
    ['struct', 'parquet'],
    ['struct', 'arrow'],
  ])('as %s in %s train as picture files do, and come back unchanged', async (form, format) => {
    const rows = encoded.map((bytes, row) => ({
      id: row,
      photo: FORMS[form](new Uint8Array(bytes), row),
      label: labels[row],
    }));
    const name = `table.${format}`;
    const frame = await tableIn(
      { ...filesUnder('files/'), [name]: await DataFrame.fromRows(rows).toBytes(format) },
      name,
    );
    const { model, notices } = await fitWithNotices(frame);
    expect(notices).toContain('The pictures in "photo" are the features, so "id" is left out.');
    expect(await chancesOf(model, frame)).toEqual(near(plainChances, 6));
    expect(await model.transform(frame).collect()).toMatchObject(rows);
  });

  test('train from a stream, and are validated on', async () => {
    const rows = encoded.map((photo, row) => ({ photo: new Uint8Array(photo), label: labels[row] }));
    async function* arriving() {
      for (let pass = 0; pass < 10; pass++) yield* rows;
    }

    const estimator = new gm.NNClassifier('linear', 'cross-entropy', {
      learningRate: 0.05,
      batchSize: 24,
      threads: 1,
    });
    estimator.setValidation(new gm.SeveralIteration(5), DataFrame.fromRows(rows));
    const { model, all } = await watchFit(estimator, await DataFrame.stream(arriving()));
    expect((await recipeOf(model)).inputShape).toEqual([8, 8, 3]);
    expect(all('validation').at(-1).validation.accuracy).toBe(1);
  });

  test.each([
    [null, /row 6 of the column "photo" has no picture/],
    [
      new Uint8Array(encoded[0].subarray(0, 50)),
      /row 6 of the column "photo" holds a picture that cannot be read/,
    ],
    [new Uint8Array(9), /row 6 .* \(it is no JPEG, PNG or WebP\)/],
  ])('name the row of a bad one', async (bad, message) => {
    const photo = encoded.map((bytes) => new Uint8Array(bytes)).with(5, bad);
    await expect(classifier().fit(DataFrame.fromColumns({ photo, label: labels }))).rejects.toThrow(message);
  });
});

describe('a column of file names', () => {
  test('trains as the files do, however the paths are spelled, and stays as it is', async () => {
    const folder = folderOf(filesUnder('cafe\u0301/'));
    const spellings = [
      'caf\u00e9/',
      'cafe\u0301\\',
      '.\\cafe\u0301\\',
      'x/../cafe\u0301/',
      `${folder}/cafe\u0301/`,
    ];
    const names = labels.map((_, row) => `${spellings[row % spellings.length]}${row}.png`);
    writeFileSync(
      join(folder, 'labels.csv'),
      csvOf('n,file,label', (label, row) => `${row + 1},${names[row]},${label}`),
    );
    const frame = await DataFrame.read(join(folder, 'labels.csv'));
    const { model } = await fitWithNotices(frame);
    expect(await chancesOf(model, frame)).toEqual(near(plainChances, 6));
    expect(await columnOf(model.transform(frame), 'file')).toEqual(names);
    const some = frame.filter(({ n }) => n % 5 === 0).withColumn('guess', await model.rowFunction());
    expect(await columnOf(some, 'guess')).toEqual(['red', 'blue', 'red', 'blue']);
    // Picture files have no column name, so either kind of model takes either kind of data.
    expect(await chancesOf(model, plain)).toEqual(near(plainChances, 6));
    expect(await plainModel.evaluate(frame)).toEqual(await plainModel.evaluate(plain));
  });

  test('may be validated on picture files', async () => {
    const frame = await tableIn({ ...filesUnder(''), 'labels.csv': LIST });
    const estimator = classifier().setValidation(new gm.SeveralIteration(20), plain);
    const { all } = await watchFit(estimator, frame);
    expect(all('validation').at(-1).validation.loss).toBeCloseTo((await plainModel.evaluate(plain)).loss, 6);
  });

  test('goes through image steps, but reaches a function of the user as text', async () => {
    const frame = await tableIn({ ...filesUnder(''), 'labels.csv': LIST.replace('file', 'image') });
    const steps = new gm.ImageResize(1, 1).chain(new gm.ImageMatToTensor());
    const mean = tf.sequential({ layers: [tf.layers.flatten({ inputShape: [1, 1, 3] })] });
    expect((await columnOf(new NNModel(mean, steps).transform(frame), 'prediction'))[1]).toEqual([251, 1, 0]);
    const fitted = await new gm.NNClassifier('linear', 'cross-entropy', steps, QUICK).fit(frame);
    expect((await fitted.evaluate(frame)).accuracy).toBe(1);
    const seen = new Set();
    const own = (name) => (seen.add(name), [name.length]);
    await new gm.NNClassifier(dense(1, 2), 'cross-entropy', own, QUICK).fit(frame);
    expect(seen).toEqual(new Set(Object.keys(filesUnder(''))));
  });

  test('may not lead out of its folder, and a missing file is named with its row', async () => {
    const root = folderOf({ ...filesUnder('table/'), 'outside.png': encoded[0], 'table/folder.png/x': '' });
    symlinkSync(join(root, 'outside.png'), join(root, 'table', 'link.png'));
    symlinkSync(root, join(root, 'table', 'up'));
    const outside = [
      '../outside.png',
      'a\\..\\..\\outside.png',
      join(root, 'outside.png'),
      'C:\\outside.png',
      'link.png',
      'up/outside.png',
    ];
    const causes = [
      ...outside.map((name) => [name, 'it lies outside']),
      ['gone.png', 'no such file'],
      ['folder.png', 'not a plain file'],
    ];
    for (const [name, cause] of causes) {
      const path = join(root, 'table', 'labels.csv');
      writeFileSync(path, LIST.replace('\n4.png', `\n${name}`));
      const frame = await DataFrame.read(path);
      const message = new RegExp(`row 5 of the column "file" names .*, which cannot be opened \\(.*${cause}`);
      await expect(classifier().fit(frame), name).rejects.toThrow(message);
      await expect(plainModel.transform(frame).collect(), name).rejects.toThrow(message);
    }
  });

  test('is not learnt as text when none of the files is there', async () => {
    await expect(
      classifier({ featuresCol: 'file' }).fit(await tableIn({ 'labels.csv': LIST })),
    ).rejects.toThrow(/row 1 of the column "file" names "0.png", which cannot be opened/);
  });

  test('gives way to measurements, with a notice', async () => {
    const csv = csvOf('file,width,label', (label, row) => `${row}.png,${label.length + row / 100},${label}`);
    const { model, notices } = await fitWithNotices(await tableIn({ ...filesUnder(''), 'labels.csv': csv }));
    expect((await recipeOf(model)).features).toMatchObject([{ column: 'width' }]);
    expect(notices).toContainEqual(expect.stringMatching(/"file" names pictures.*name it alone/));
  });

  test('is fetched from below the address of its table, and from nowhere else', async () => {
    const files = {
      ...filesUnder('/set/'),
      '/set/labels.csv': LIST,
      '/set/bad.csv': LIST.replace('\n0.png', '\n../0.png'),
    };
    const asked = [];
    const server = createServer(({ url }, response) => (asked.push(url), response.end(files[url])));
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    onTestFinished(() => void server.close());
    const read = (name) => DataFrame.read(`http://127.0.0.1:${server.address().port}/set/${name}`);
    expect(await chancesOf(plainModel, await read('labels.csv'))).toEqual(near(plainChances, 6));
    await expect(chancesOf(plainModel, await read('bad.csv'))).rejects.toThrow(/row 1 .*lies outside/);
    expect(asked.filter((url) => !(url in files))).toEqual([]);
  });

  test('is found among the files that were chosen with it, as in a browser', async () => {
    const chosen = Object.entries({ ...filesUnder(''), 'labels.csv': LIST }).map(
      ([name, bytes]) => new File([bytes], name),
    );
    const frame = await DataFrame.read(chosen, SILENT);
    expect(frame.columns).toEqual(['file', 'label']);
    expect(await chancesOf(plainModel, frame)).toEqual(near(plainChances, 6));
  });

  test('is the data of a folder, unless that is sorted into classes or has several such tables', async () => {
    const below = LIST.replaceAll(/^(?=\d)/gm, 'images/');
    const listed = await readWithNotices(
      folderOf({
        ...filesUnder('images/'),
        'more.png': encoded[0],
        'labels.csv': below,
        'notes.csv': 'a,b\n1,2\n',
      }),
    );
    expect(listed.frame.columns).toEqual(['file', 'label']);
    expect(listed.notices).toEqual([
      expect.stringMatching(/labels.csv" names the pictures.*24 rows for 25 pictures/),
    ]);
    const sorted = await readWithNotices(
      folderOf({ ...filesUnder('images/'), ...filesUnder('others/'), 'labels.csv': below }),
    );
    expect(sorted.frame.columns).toEqual(['image', 'label']);
    const two = await readWithNotices(folderOf({ ...filesUnder(''), 'test.csv': LIST, 'train.csv': LIST }));
    expect([two.frame.columns, two.notices[0]]).toEqual([
      ['image'],
      expect.stringMatching(/^Both .*name that file/),
    ]);
  });

  test('is decoded on the worker that holds it as a shard', async () => {
    const frame = await tableIn({ ...filesUnder(''), 'labels.csv': LIST });
    const shard = await tableShard(0, frame.rows, gm.DISK_AND_DRAM(2));
    onTestFinished(() => shard.close());
    const columns = ['file', 'label'].map((name) => ({ name, tallies: false }));
    const { surveys } = await shard.answer({ type: 'survey', columns });
    expect(JSON.parse(new TextDecoder().decode(surveys))[0]).toMatchObject({
      kind: 'image',
      shape: [8, 8, 3],
    });
  });

  test('trains, resumes and predicts in the command', async () => {
    const folder = folderOf({ ...filesUnder(''), 'labels.csv': LIST });
    const flags = [
      '--model',
      'linear',
      '--lr',
      0.05,
      '--validation',
      0.25,
      '--checkpoint',
      scratch('checkpoint'),
    ];
    const first = await train(folder, ...flags, '--epochs', 10);
    expect(first.stderr).toMatch(/18 rows of 8x8x3 values/);
    const resumed = await train(folder, ...flags, '--epochs', 20, '--resume');
    expect(resumed.stderr).toMatch(/Resuming from step 10/);
    const out = scratch('out.csv');
    await gradmesh('predict', resumed.out, join(folder, 'labels.csv'), '--out', out);
    expect(await (await DataFrame.read(out)).collect()).toMatchObject(
      labels.map((label, row) => ({ file: `${row}.png`, label, prediction: label })),
    );
  });
});

describe('the default feature columns', () => {
  const layers = () =>
    withSeededWeights(
      tf.sequential({
        layers: [tf.layers.flatten({ inputShape: [8, 8, 3] }), tf.layers.dense({ units: 2 })],
      }),
    );
  const numbers = { a: [1, 2], b: [3, 5], label: [0, 1] };

  test.each([
    ['pictures', layers, () => plain],
    ['file names', layers, () => tableIn({ ...filesUnder(''), 'labels.csv': LIST })],
    [
      'tensors named image',
      () => dense(2, 2),
      () =>
        DataFrame.fromColumns({
          ...numbers,
          image: [
            [1, 2],
            [4, 3],
          ],
        }),
    ],
    ['all others', () => dense(2, 2), () => DataFrame.fromColumns(numbers)],
  ])('are %s for a wrapped model, also once it is saved without data', async (_, build, read) => {
    const frame = await read();
    const expected = await columnOf(new NNModel(build()).transform(frame), 'prediction');
    const wrapped = new NNModel(build());
    const loaded = await NNModel.load(await wrapped.toBytes());
    for (const model of [loaded, wrapped])
      expect(await columnOf(model.transform(frame), 'prediction')).toEqual(expected);
  });

  test('do not stand in for a column that was named', async () => {
    const saved = (name) => new NNModel(layers()).setFeaturesCol(name).toBytes().then(NNModel.load);
    await expect((await saved('features')).transform(plain).collect()).rejects.toThrow(
      /no column "features"/,
    );
    expect(await columnOf((await saved('image')).transform(plain), 'prediction')).toEqual(
      await columnOf(new NNModel(layers()).transform(plain), 'prediction'),
    );
  });

  test.each([
    ['text', {}, 'width'],
    ['pictures', filesUnder(''), 'image'],
  ])('include image only if that holds pictures, and here it holds %s', async (_, files, column) => {
    const csv = csvOf('image,width,label', (label, row) => `${row}.png,${label.length + row / 100},${label}`);
    const frame = await tableIn({ ...files, 'labels.csv': csv });
    const { model } = await fitWithNotices(frame, { maxEpoch: 60 });
    expect((await recipeOf(model)).features).toMatchObject([{ column }]);
    expect((await model.evaluate(frame)).accuracy).toBe(1);
  });
});

test.each(Object.entries(storedJson('picture-models-v2', 'predictions.json')))(
  'a model of version 2 reads the column %s as it did then',
  async (column, expected) => {
    const deep = ['grey', 'grey-alpha', 'colour', 'alpha'].map((name) =>
      fixture('images', `deep-${name}.png`),
    );
    const frame = column === 'image' ? await NNImageReader.readImages(deep) : DataFrame.fromRows(iconRows());
    const model = await NNModel.load(fixture('picture-models-v2', `${column}.zip`));
    // The first picture is 16-bit grey, which sharp turned into bytes by way of linear light, up to a level off.
    const digits = (row) => (column === 'image' && row === 0 ? 2 : 6);
    expect(await chancesOf(model, frame)).toEqual(
      expected.map((chance, row) => expect.closeTo(chance, digits(row))),
    );
  },
);

test('a checkpoint of version 1 that took encoded pictures for vectors goes on so', async () => {
  const folder = scratch('checkpoint');
  cpSync(fixture('picture-models-v2', 'checkpoint'), folder, { recursive: true });
  const estimator = classifier({ maxEpoch: 5, learningRate: 0.01, featuresCol: 'bytes' });
  const frame = DataFrame.fromRows(iconRows());
  const { model, all } = await watchFit(estimator.setCheckpoint(folder, undefined, { resume: true }), frame);
  expect(all('notice')).toContainEqual({ event: 'notice', message: 'Resuming from step 2.' });
  expect(await chancesOf(model, frame)).toEqual(
    near(storedJson('picture-models-v2', 'predictions.json').bytes, 5),
  );
});
