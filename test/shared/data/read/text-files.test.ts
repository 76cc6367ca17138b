import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import Papa from 'papaparse';
import { describe, expect, test } from 'vitest';
import { DataFrame } from '../../../../node/index.ts';
import { scratch } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';
import { columnOf, readScratch } from '../../../support/library.ts';

const rowsOf = async (contents, options, name = 'data.csv') =>
  (await readScratch(name, contents, options)).collect();
const textOf = async (frame, format) => new TextDecoder().decode(await frame.toBytes(format));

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
    ['full-width digits', CLEAN.replace('1200.25', '１２００．２５').replace('20,', '２０,')],
    ['gzip', gzipSync(CLEAN)],
    ['a currency', CLEAN.replace('1200.25', '"$1,200.25"')],
  ])('reads %s', async (_, contents) => {
    expect(await rowsOf(contents)).toEqual(expected);
  });

  test('reads a Windows code page, says that it assumed one, and takes another', async () => {
    const notes = [];
    const late = `town,n\n${'Oslo,1\n'.repeat(200_000)}\x8cuvre,2\n`;
    const western = await rowsOf(Buffer.from(WESTERN.replace('Œ', '\x8c'), 'latin1'), {
      onNotice: (note) => notes.push(note),
    });
    expect([western.map(({ town }) => town), notes]).toEqual([
      ['Genève', 'Œuvre, PL'],
      [expect.stringContaining('Windows-1252')],
    ]);
    expect((await rowsOf(Buffer.from(late, 'latin1'))).at(-1)).toEqual({ town: 'Œuvre', n: 2 });
    expect(
      await rowsOf(Buffer.from('town\n\xa3\xf3d\x9f\n', 'latin1'), { encoding: 'windows-1250' }),
    ).toEqual([{ town: 'Łódź' }]);
  });

  test.each([
    ['2024-01-05', '2024-02-20'],
    ['2024/1/5', '2024/2/20'],
    ['05.01.2024', '20.02.24'],
    ['05/01/2024', '20/02/2024'],
    ['1/5/24', '2/20/24 12:00 AM'],
    ['5-Jan-24', '20 February 2024'],
    ['"Jan 5, 2024"', '2024-02-20 00:00:00'],
  ])('reads the dates %s and %s', async (first, second) => {
    const frame = await readScratch('data.csv', `day,n\n${first},1\n${second},2\nNA,3\n`);
    expect(await textOf(frame, 'csv')).toBe('day,n\n2024-01-05,1\n2024-02-20,2\n,3\n');
  });

  test('reads times, booleans and the ways to say that a word is missing', async () => {
    const rows = await rowsOf(
      'at,ok,word,land\n2024-01-05T10:00:00.25+02:00,TRUE,NA,NA\n2024-01-05 1:02 PM,false,None,DE\n,N/A,#N/A,NULL\n,,some,\n',
    );
    expect(rows).toEqual([
      { at: new Date('2024-01-05T08:00:00.250Z'), ok: true, word: null, land: 'NA' },
      { at: new Date('2024-01-05T13:02:00Z'), ok: false, word: 'None', land: 'DE' },
      { at: null, ok: null, word: null, land: null },
      { at: null, ok: null, word: 'some', land: null },
    ]);
  });

  test('options settle what is ambiguous', async () => {
    expect(await rowsOf('a;day\n1.234;01/02/2024\n', { decimal: ',', dateOrder: 'mdy' })).toEqual([
      { a: 1234, day: new Date('2024-01-02') },
    ]);
  });

  test('what the last row shows holds for the first, and a quoted value may span chunks', async () => {
    const long = 'x\n'.repeat(600_000);
    const frame = await readScratch(
      'data.csv',
      `a;b;day;c\n${'1;7;01/02/2024;\n'.repeat(80_000)}2,5;seven;01/13/2024;"${long}y"\n`,
    );
    const rows = await frame.collect();
    expect([rows[0], rows.at(-1)]).toEqual([
      { a: 1, b: '7', day: new Date('2024-01-02'), c: null },
      { a: 2.5, b: 'seven', day: new Date('2024-01-13'), c: `${long}y` },
    ]);
  });

  test('keeps identifiers, and the order of columns named like numbers, through a round trip', async () => {
    const text = 'zip,2,1,card,__proto__\n01234,-1.5,4000000001,12345678901234567890,x\n';
    expect(await textOf(await readScratch('data.csv', text), 'csv')).toBe(text);
  });

  test('keeps text from running as a formula, and leaves numbers alone', async () => {
    const frame = DataFrame.fromColumns({ '=name': ['=1+1', '@x', '-y', 'a\tb'], n: [-1, -2.5, 3, null] });
    expect(await textOf(frame, 'csv')).toBe(`"'=name",n\n"'=1+1",-1\n"'@x",-2.5\n"'-y",3\na\tb,\n`);
  });

  test('any words that Papa Parse writes are read back', async () => {
    const word = fc.string({ unit: fc.constantFrom(...'a,;"\n\t é') }).map((middle) => `w${middle}w`);
    const property = fc.asyncProperty(
      fc.array(fc.tuple(word, word, word), { minLength: 1 }),
      fc.boolean(),
      async (rows, quotes) => {
        const text = Papa.unparse([['a', 'b', 'c'], ...rows], { quotes });
        expect((await rowsOf(`sep=,\n${text}`)).map(Object.values)).toEqual(rows);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test('a number is read to the double that JavaScript makes of it', async () => {
    const cells = fc.sample(fc.stringMatching(/^-?(0|[1-9]\d{0,11})?\.\d{1,12}$/), {
      seed: 1,
      numRuns: 5000,
    });
    const { next } = dice(1);
    cells.push(
      ...Array.from({ length: 50_000 }, (_, index) =>
        (10 ** (index % 9) * (next() + next() / 3e9)).toFixed(8 + (index % 13)),
      ),
    );
    expect(await columnOf(await readScratch('data.csv', `n\n${cells.join('\n')}`), 'n')).toEqual(
      cells.map(Number),
    );
  });

  test.each([
    ['a,b\n1,2\n3\n4,5\n', /row 2 has 1 fields and the header has 2/],
    ['a,b\n1,2\n3,4,5\n4,5\n', /row 2 has 3 fields and the header has 2/],
    ['a,b\n1,"2\n3,4\n', /quoted value on line 2/],
    ['a,a\n1,2\n', /two columns named "a"/],
    ['a,b\n', /no rows of data/],
    ['\n \n', /no rows of data/],
    ['', /is empty/],
    [
      'a;b\n1.234;5\n',
      /data.csv", row 1 of the column "a" holds "1.234", which may have decimals or thousands/,
    ],
    [
      'n,day\n1,03/03/2024\n2,01/02/2024\n',
      /data.csv", row 2 of the column "day" holds "01\/02\/2024", which may have its day or its month first/,
    ],
    [
      'n,day\n1,13/01/2024\n2,01/13/2024\n',
      /row 2 of the column "day" holds "01\/13\/2024", where other dates have the day first/,
    ],
    ['PAR1\u0000\u0000', /is named like CSV but holds Parquet/],
    ['PK\u0003\u0004', /a zip archive or a workbook/],
    ['<!DOCTYPE html>', /a web page/],
    ['a,b\n1,\u00002\n', /is not text, since it holds a NUL byte/],
    [gzipSync('a,b\n1,2\n').subarray(0, 15), /cannot be unpacked/],
  ])('refuses %j', async (contents, message) => {
    await expect(rowsOf(contents)).rejects.toThrow(message);
  });

  test('says when the last row looks like a total', async () => {
    const notices = [];
    await rowsOf('city,area\nOslo,1\nLima,2\nTotal,3\n', { onNotice: (text) => notices.push(text) });
    expect(notices).toEqual([expect.stringMatching(/last row .* starts with "Total"/)]);
  });

  test('refuses a line or an unpacked size past the limits', async () => {
    await expect(rowsOf(`a\n1\n${'x'.repeat(2 ** 24 + 1)}\n`)).rejects.toThrow(
      /line 3 is longer than 16 MiB/,
    );
    const bomb = Buffer.concat([gzipSync('a\n'), ...Array(300).fill(gzipSync(`${'x'.repeat(2 ** 20)}\n`))]);
    await expect(rowsOf(bomb)).rejects.toThrow(/unpacks to more than 256 MiB and 250 times its size/);
  });
});

describe('JSON Lines', () => {
  const linesOf = (text) => rowsOf(text, {}, 'data.jsonl');

  test("reads Python's large integers and NaN, and keys that come late", async () => {
    const text =
      '\uFEFF{"id": 9007199254740993, "v": [1, NaN], "s": "NaN 12345678901234567"}\r\n\r\n{"id": 2, "v": [0.5], "late": {"a": true}}';
    expect(await linesOf(text)).toEqual([
      { id: 9007199254740993n, v: [1, null], s: 'NaN 12345678901234567', late: null },
      { id: 2, v: [0.5], s: null, late: { a: true } },
    ]);
  });

  test('takes "NA" and its kin for missing among numbers and booleans, and for words among words', async () => {
    const text = '{"n":"NA","b":true,"s":"-"}\n{"n":1.5,"b":"n/a","s":"x"}\n{"n":"","b":false,"s":"None"}\n';
    expect(await linesOf(text)).toEqual([
      { n: null, b: true, s: '-' },
      { n: 1.5, b: null, s: 'x' },
      { n: null, b: false, s: 'None' },
    ]);
  });

  test('does so when whole blocks of rows have nothing else', async () => {
    const gap = '{"n":"NA"}\n'.repeat(200_000);
    const values = (await linesOf(`${gap}{"n":7}\n${gap}`)).map(({ n }) => n);
    expect([values.indexOf(7), new Set(values)]).toEqual([200_000, new Set([null, 7])]);
  });

  test.each([
    ['{"a":1}\n{"a":', /line 2 is not JSON/],
    ['{"a":1}\n7\n', /line 2 is not an object/],
    ['{"a":1}\n{"a":"x"}\n', /row 2 of the column "a" holds "x" where other rows hold int32/],
    [
      '{"a":0.5}\n{"a":9007199254740993}\n',
      /row 2 of the column "a" holds 9007199254740993, which float64 cannot hold/,
    ],
    [`{"a":${'['.repeat(9999)}${']'.repeat(9999)}}`, /nested more than 32 deep/],
    [`${'{"a":'.repeat(99)}1${'}'.repeat(99)}`, /nested more than 32 deep/],
    ['[{"a":1}]', /one JSON list, not JSON Lines/],
    ['a,b\n1,2\n', /named like JSON Lines but holds text/],
  ])('refuses case %#', async (text, message) => {
    await expect(linesOf(text)).rejects.toThrow(message);
  });
});

describe('folders', () => {
  function folderOf(files) {
    const folder = scratch('parts');
    for (const [name, contents] of Object.entries(files)) {
      mkdirSync(join(folder, name, '..'), { recursive: true });
      writeFileSync(join(folder, name), contents);
    }
    return folder;
  }

  test("part files are one table, in the order of their numbers, with Spark's folder columns", async () => {
    const parquet = (columns) => DataFrame.fromColumns(columns).toBytes('parquet');
    const common = { _SUCCESS: '', '.part.crc': 'x', 'README.md': 'notes' };
    const parts = {
      csv: ['a,b\n1,x\n', 'B,A\ny,2.5\n'],
      parquet: [await parquet({ a: [1], b: ['x'] }), await parquet({ B: ['y'], A: [2.5] })],
    };
    for (const [ending, [first, second]] of Object.entries(parts)) {
      const folder = folderOf({
        ...common,
        [`year=9/part-0.${ending}`]: first,
        [`year=10/part-0.${ending}`]: second,
        [`year=10/part-1.${ending}`]: '',
      });
      const notes = [];
      const rows = await (await DataFrame.read(folder, { onNotice: (note) => notes.push(note) })).collect();
      expect([rows, notes]).toEqual([
        [
          { a: 1, b: 'x', year: 9 },
          { a: 2.5, b: 'y', year: 10 },
        ],
        [expect.stringContaining('README.md')],
      ]);
      expect(await columnOf(await DataFrame.read(join(folder, `*=10/*0.${ending}`)), 'year')).toEqual([10]);
    }
  });

  test.each([
    [{ '1.csv': 'a,b\n1,2\n', '2.csv': 'a,c\n1,2\n' }, /1.csv" has the column "b" and ".*2.csv" does not/],
    [{ '1.csv': 'a,b\n1,2\n', '2.csv': 'a,b\n1,2\n3\n4,5\n' }, /2.csv", row 2 has 1 fields/],
    [{ '1.csv': 'a\n1\n', '2.jsonl': '{"a":1}\n' }, /is CSV and ".*2.jsonl" is JSON Lines/],
    [{ _SUCCESS: '' }, /has no files of data/],
  ])('refuses %j', async (files, message) => {
    await expect(DataFrame.read(folderOf(files))).rejects.toThrow(message);
  });
});
