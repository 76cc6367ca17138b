import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DataFrame, NNModel, tf } from '../../../../node/index.ts';
import { readColumn } from '../../../../shared/data/frame/column.ts';
import { fixture, scratch, start, TEST_SAMPLE, writeScratch } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';
import { columnOf, readScratch } from '../../../support/library.ts';

const firstChunk = async (path) => (await (await DataFrame.read(path)).gather())[0];

test.each([
  ['arrow', 'uncompressed.feather'],
  ['arrow', 'lz4.feather'],
  ['arrow', 'zstd.feather'],
  ['parquet', 'tensors.parquet'],
])("reads pyarrow's %s/%s, with its nulls and its tensors", async (...path) => {
  const frame = await DataFrame.read(fixture(...path));
  expect(await frame.drop('image', 'ragged').collect()).toEqual([
    { count: 1, half: 0.5, city: 'Oslo', flag: true, vector: [1, 2] },
    { count: null, half: 1.5, city: 'Lima', flag: false, vector: [3, 4] },
    { count: 3, half: -2, city: null, flag: null, vector: [5, null] },
    { count: 2 ** 40, half: 0, city: 'Oslo', flag: true, vector: [7, 8] },
  ]);
  const chunk = await firstChunk(await frame.toBytes('parquet'));
  expect([...readColumn(chunk, 'vector').values.slice(0, 6)]).toEqual([1, 2, 3, 4, 5, NaN]);
  expect(readColumn(chunk, 'image')).toMatchObject({
    shape: [2, 3],
    values: new Uint8Array(6 * chunk.rowCount).map((_, index) => index),
  });
  expect(() => readColumn(chunk, 'ragged')).toThrow(
    /row 2 of the column "ragged" has 2 values where row 1 has 1/,
  );
});

describe('Parquet', () => {
  test.each(['snappy', 'zstd-v2', 'gzip-int96'])(
    'reads the nested columns of %s as pyarrow does, and writes them again',
    async (name) => {
      const expected = await (await DataFrame.read(fixture('parquet', 'expected.jsonl'))).collect();
      const frame = await DataFrame.read(fixture('parquet', `${name}.parquet`));
      for (const copy of [
        frame,
        await DataFrame.read(await frame.toBytes('parquet')),
        await DataFrame.read(await frame.toBytes('arrow')),
      ]) {
        const lines = await copy.toBytes('jsonl');
        expect(await (await DataFrame.read(lines)).collect()).toEqual(expected);
        // INT96 has no time zone.
        const zone = name.includes('int96') ? '' : 'Z';
        expect(Buffer.from(lines).toString()).toContain(`"time":"2024-01-01T00:01:00${zone}"`);
      }
    },
  );

  test("Spark's dense and sparse vectors become tensors", async () => {
    const frame = await DataFrame.read(fixture('parquet', 'spark-vectors.parquet'));
    const identity = tf.sequential({
      layers: [tf.layers.activation({ inputShape: [3], activation: 'linear' })],
    });
    const vectors = [
      [1, 2, 3],
      [0, 0, 9],
      [0, 0, 0],
    ];
    expect(await new NNModel(identity).transform(frame).drop('label').collect()).toEqual(
      vectors.map((row) => ({ features: row, prediction: row })),
    );
    expect((await frame.schema())[0]).toEqual({ name: 'features', type: 'vector' });
  });

  test('a row group larger than a chunk is read in parts', async () => {
    const rows = Array.from({ length: 3000 }, (_, row) => ({
      row,
      vector: row % 9 === 0 ? null : new Float32Array(1000 + (row % 3)).fill(row),
    }));
    const frame = await DataFrame.read(await DataFrame.fromRows(rows).toBytes('parquet'));
    expect((await frame.gather()).length).toBeGreaterThan(1);
    const ends = (all) => all.map(({ row, vector }) => [row, vector?.length, vector?.[0], vector?.at(-1)]);
    expect(ends(await frame.collect())).toEqual(ends(rows));
  });
});

test.each(['arrow', 'arrows', 'parquet', 'jsonl'])(
  'any rows come back from %s as they went in',
  async (format) => {
    const maybe = (values) => fc.option(values, { freq: 4 });
    const numbers = fc
      .double({ noNaN: true, noDefaultInfinity: true, min: -1e15, max: 1e15 })
      .map((value) => value + 0);
    const row = fc.record({
      text: maybe(fc.string({ unit: 'grapheme' })),
      number: maybe(numbers),
      big: maybe(fc.bigInt({ min: 2n ** 54n, max: 2n ** 63n - 1n })),
      flag: maybe(fc.boolean()),
      lists: maybe(fc.array(maybe(fc.array(maybe(fc.integer()), { maxLength: 3 })), { maxLength: 3 })),
      nested: maybe(
        fc.record({ name: maybe(fc.string()), flags: maybe(fc.array(fc.boolean(), { maxLength: 3 })) }),
      ),
    });
    const property = fc.asyncProperty(fc.array(row, { minLength: 2, maxLength: 20 }), async (rows) => {
      const kept = DataFrame.fromRows(rows.map((each, index) => ({ ...each, index }))).filter(
        ({ index }) => index % 3 !== 0,
      );
      const copy = await DataFrame.read(await kept.drop('index').toBytes(format));
      expect(await copy.collect()).toEqual(rows.filter((_, index) => index % 3 !== 0));
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  },
);

describe('IDX', () => {
  test('finds the labels beside the images', async () => {
    expect(readColumn(await firstChunk(TEST_SAMPLE), 'image').shape).toEqual([28, 28]);
    // The first labels of the published test set.
    expect(await columnOf((await DataFrame.read(TEST_SAMPLE)).limit(8), 'label')).toEqual([
      9, 2, 1, 1, 6, 1, 4, 6,
    ]);
  });

  test('refuses images that are cut short, and labels of another set', async () => {
    const images = gunzipSync(readFileSync(TEST_SAMPLE));
    await expect(DataFrame.read(images.subarray(0, 5000))).rejects.toThrow(
      /holds 4984 bytes of data where its header promises 784000/,
    );
    const path = writeScratch('x-images-idx3-ubyte', images);
    writeFileSync(path.replace('images-idx3', 'labels-idx1'), Uint8Array.of(0, 0, 8, 1, 0, 0, 0, 1, 5));
    await expect(DataFrame.read(path)).rejects.toThrow(/1 labels for 1000 images/);
  });
});

describe('a bad file', () => {
  const FILES = [
    ['arrow', 'zstd.feather'],
    ['arrow', 'lz4.feather'],
    ['parquet', 'snappy.parquet'],
    ['parquet', 'zstd-v2.parquet'],
  ];

  test.each(FILES)('%s/%s is refused when it is cut short or misnamed', async (folder, name) => {
    const bytes = readFileSync(fixture(folder, name));
    for (const length of [8, 900, bytes.length - 1])
      await expect(readScratch(name, bytes.subarray(0, length))).rejects.toThrow(/cut short/);
    await expect(readScratch(name, 'a,b\n1,2\n')).rejects.toThrow(
      /is named like (Arrow|Parquet) but holds text/,
    );
  });

  test.each(FILES)('%s/%s with damaged bytes gives rows or a sentence, and nothing else', async (...path) => {
    const whole = readFileSync(fixture(...path));
    const { int } = dice(1);
    for (let round = 0; round < 150; round++) {
      const bytes = Uint8Array.from(whole);
      bytes[int(8, bytes.length - 9)] = int(0, 255);
      const outcome = await DataFrame.read(bytes)
        .then((frame) => frame.toBytes('jsonl'))
        .catch((error) => error);
      expect(outcome.name ?? 'rows', outcome.stack).toMatch(/^(rows|InputError)$/);
    }
  });

  test('the command leaves no partial output, and spares the old one', async () => {
    const data = writeScratch('flats.csv', `city,area,rooms\n${'Porto,50,2\n'.repeat(5000)}Porto,fifty,2\n`);
    const fresh = scratch('out.parquet');
    const old = writeScratch('old.csv', 'old');
    for (const out of [fresh, old]) {
      const run = await start(['predict', fixture('model-v1'), data, '--out', out]).exited;
      expect([run.status, run.stderr]).toEqual([
        2,
        expect.stringMatching(/row 5001 of the column "area" holds "fifty"/),
      ]);
    }
    expect([existsSync(fresh), readFileSync(old, 'utf8')]).toEqual([false, 'old']);
    expect(readdirSync(dirname(old)).filter((name) => name.endsWith('.partial'))).toEqual([]);
  });
});
