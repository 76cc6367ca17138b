import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readData } from '../../node/io/read-data.ts';
import { readColumn } from '../../shared/frame/column.ts';
import { WRITERS } from '../../shared/frame/write.ts';
import { fixture, scratch, TEST_SAMPLE, writeScratch } from '../support/cli.ts';

const read = (path) => readData(path, () => undefined);
const rowsOf = async (contents) =>
  (await read(writeScratch('data.csv', contents))).table.toArray().map((row) => row.toJSON());

describe('CSV', () => {
  const CLEAN = 'town,size,price\nGenève,1.5,1200.25\n"Łódź, PL",20,\n';
  const WESTERN = CLEAN.replace('Łódź', 'Œuvre');
  const expected = [
    { town: 'Genève', size: 1.5, price: 1200.25 },
    { town: 'Łódź, PL', size: 20, price: null },
  ];

  test.each([
    ['clean', CLEAN],
    ['a byte-order mark and CRLF', `\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`],
    ['old Mac line ends', CLEAN.replaceAll('\n', '\r')],
    [
      'UTF-16 with tabs',
      Buffer.from('\uFEFFtown\tsize\tprice\r\nGenève\t1.5\t1200.25\r\nŁódź, PL\t20\t\r\n', 'utf16le'),
    ],
    ['big-endian UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le').swap16()],
    ['semicolons and decimal commas', 'town;size;price\nGenève;1,5;1.200,25\nŁódź, PL;20;\n'],
    ['a declared separator', 'sep=|\ntown|size|price\nGenève|1.5|1200.25\nŁódź, PL|20|NA\n'],
    ['thousands separators', CLEAN.replace('1200.25', '"1,200.25"')],
    [
      'a title, empty rows and an empty last column',
      'Prices,,,\n\ntown,size,price,\n,,,\nGenève,1.5,1200.25,\n"Łódź, PL",20,,\n\n',
    ],
    ['spaces around values', 'town , size , price\n Genève, 1.5, 1200.25\n"Łódź, PL", 20, n/a\n'],
    ['gzip', gzipSync(CLEAN)],
  ])('reads %s', async (_, contents) => {
    expect(await rowsOf(contents)).toEqual(expected);
  });

  test('reads a Windows code page, and says that it assumed one', async () => {
    const notes = [];
    const { table } = await readData(
      writeScratch('data.csv', Buffer.from(WESTERN.replace('Œ', '\x8c'), 'latin1')),
      (note) => notes.push(note),
    );
    expect([[...table.getChild('town')], notes]).toEqual([
      ['Genève', 'Œuvre, PL'],
      [expect.stringContaining('Windows-1252')],
    ]);
  });

  test('keeps identifiers, and the order of columns named like numbers, through a round trip', async () => {
    const text = 'zip,2,1,card\n01234,-1.5,7,12345678901234567890\n';
    const { table } = await read(writeScratch('data.csv', text));
    expect([...WRITERS.get('.csv')(table)].join('')).toBe(text);
  });

  test.each([
    ['a,b\n1,2\n3\n4,5\n', /row 2 has 1 fields and the header has 2/],
    ['a,b\n1,"2\n3,4\n', /quoted value on line 2/],
    ['a,a\n1,2\n', /two columns named "a"/],
    ['a,b\n', /no rows of data/],
    ['a;b\n1.234;5\n', /row 1 of the column "a" holds "1.234", which may have decimals or thousands/],
    ['PAR1\u0000\u0000', /is a Parquet file/],
    [gzipSync('a,b\n1,2\n').subarray(0, 15), /cannot be unpacked/],
  ])('refuses %j', async (contents, message) => {
    await expect(rowsOf(contents)).rejects.toThrow(message);
  });
});

describe('Arrow', () => {
  test.each(['uncompressed', 'lz4', 'zstd'])(
    "reads pyarrow's %s Feather, with its nulls",
    async (compression) => {
      const frame = await read(fixture('arrow', `${compression}.feather`));
      const values = (name) => [...readColumn(frame, name).values];
      expect(values('count')).toEqual([1, NaN, 3, 2 ** 40]);
      expect(values('half')).toEqual([0.5, 1.5, -2, 0]);
      expect(values('city')).toEqual(['Oslo', 'Lima', null, 'Oslo']);
      expect(values('flag')).toEqual([true, false, null, true]);
      expect(values('vector')).toEqual([1, 2, 3, 4, 5, NaN, 7, 8]);
      expect(readColumn(frame, 'image')).toMatchObject({
        shape: [2, 3],
        values: new Uint8Array(24).map((_, index) => index),
      });
      expect(() => values('ragged')).toThrow(/row 2 of the column "ragged" has 2 values where row 1 has 1/);
    },
  );

  test('refuses a file that is cut short', async () => {
    await expect(rowsOf(readFileSync(fixture('arrow', 'lz4.feather')).subarray(0, 900))).rejects.toThrow(
      /cut short/,
    );
  });
});

describe('IDX', () => {
  test('finds the labels beside the images', async () => {
    const frame = await read(TEST_SAMPLE);
    expect(readColumn(frame, 'image').shape).toEqual([28, 28]);
    // The first labels of the published test set.
    expect([...readColumn(frame, 'label').values.slice(0, 8)]).toEqual([9, 2, 1, 1, 6, 1, 4, 6]);
  });

  test('refuses images that are cut short, and labels of another set', async () => {
    const images = gunzipSync(readFileSync(TEST_SAMPLE));
    await expect(rowsOf(images.subarray(0, 5000))).rejects.toThrow(
      /holds 4984 bytes of data where its header promises 784000/,
    );
    const path = scratch('x-images-idx3-ubyte');
    writeFileSync(path, images);
    writeFileSync(path.replace('images-idx3', 'labels-idx1'), Uint8Array.of(0, 0, 8, 1, 0, 0, 0, 1, 5));
    await expect(read(path)).rejects.toThrow(/1 labels for 1000 images/);
  });
});
