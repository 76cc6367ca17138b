import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DataFrame } from '../../../../node/index.ts';
import { readNoting, streamNoting } from '../../../support/reading.ts';

const HEADER = 'day,city,count,price\n';
const BODY = '2024-02-21,Leeds,9,1083.64\n2024-07-19,Bath,29,899.9\n2024-07-26,Leeds,2,16.84\n';
const CLEAN = HEADER + BODY;
const ROWS = [
  { day: new Date('2024-02-21'), city: 'Leeds', count: 9, price: 1083.64 },
  { day: new Date('2024-07-19'), city: 'Bath', count: 29, price: 899.9 },
  { day: new Date('2024-07-26'), city: 'Leeds', count: 2, price: 16.84 },
];
const piped = (text) => text.replaceAll(',', ' | ').replace(/.+/g, '| $& |');
const lineByLine = (text, options = {}) => streamNoting(text.split(/(?<=\n)/), options);

describe.each([
  ['a file', readNoting],
  ['a stream of single lines', lineByLine],
])('%s', (_, read) => {
  test.each([
    ['units', `${HEADER},,-,$\n${BODY}`, /row of units .*"-, \$"/],
    ['units in brackets', `${HEADER}[-],[-],[pallets],(EUR)\n${BODY}`, /row of units/],
    ['compound units', `${HEADER}yyyy-mm-dd,,1/min,€/m²\n${BODY}`, /row of units/],
    ['groups above the header', `Details,,Values,\n${CLEAN}`, /header of 2 rows/],
    ['repeated groups', `Details,Details,Values,Values\n${CLEAN}`, /header of 2 rows/],
    [
      'a title, groups and units',
      `Orders,,,\nDetails,,Values,\n${HEADER},,pcs,EUR\n${BODY}`,
      /2 rows.*units/,
    ],
    ['a total', `${CLEAN}Total,,40,2000.38\n`, /last row .* starts with "Total" and sums up/],
    ['a total in another cell', `${CLEAN},Итого:,,2000.38\n`, /"Итого:" and sums up/],
    ['a rounded total', `${CLEAN},Grand Total,40,"2,000"\n`, /"Grand Total" and sums up/],
    ['a total that is out of date', `${CLEAN}Summe,,41,7\n`, /"Summe"/],
    ['a total without a label', `${CLEAN},,40,2000.38\n`, /sums up/],
    ['a total with an unknown label', `${CLEAN},Kokku,40,2000.38\n`, /"Kokku" and sums up/],
    ['a total and a mean', `${CLEAN},,,\n,合計,40,2000.38\n,Average,13.3,666.79\n,,,\n`, /"合計".*"Average"/],
    ['footnotes', `${CLEAN}\n* provisional\nSource: the order book,,,\n`, /provisional.*Source/],
    ['a fence', `\`\`\`csv\n${CLEAN}\`\`\`\n`, /Markdown fence/],
    ['a fence and a closing remark', `~~~\n${CLEAN}~~~\n\nAsk me for more, "if" you like.`, /Markdown fence/],
    ['Markdown bars', `${piped(HEADER)}|---|:--|--:|:-:|\n${piped(BODY)}`, /^$/],
  ])('with %s reads as the plain table', async (__, text, notice) => {
    const { rows, notices } = await read(text);
    expect(rows).toEqual(ROWS);
    expect(notices.join(' ')).toMatch(notice);
  });

  test.each([
    ['a company called Total', 'firm,sales,staff\nShell,120,8\nBP,95,7\nTotal,101,9\n'],
    [
      'a Total whose sales happen to be the sum',
      'firm,land,sales,staff\nShell,NL,2,8\nBP,UK,3,7\nTotal,FR,5,9\n',
    ],
    ['a Total that equals the only other row', 'firm,sales\nShell,120\nTotal,120\n'],
    ['a Total that is not last', 'firm,sales\nShell,120\nBP,95\nTotal,215\nEni,80\n'],
    ['small numbers that add up', 'a,b,c\n1,1,1\n2,2,2\n3,3,\n'],
    ['a first row of missing values', 'city,count,price\n,-,n/a\nBath,2,3\nHull,4,5\n'],
    ['a first row with only a name', 'city,count,price\nLeeds,,\nBath,2,3\nHull,4,5\n'],
    ['sizes that look like units', 'size,fit\nL,m\nXL,s\nM,m\n'],
    ['a last text without its label', 'text,label\nhello,1\nbye,0\nNote: call me later,\n'],
    ['a fence inside a value', 'text,n\n"Try this:\n```\nls\n```\n",1\nplain,2\n', 2],
    ['a fence inside a fenced value', '```\ntext,n\n"Try ""this""\n```\n",1\n5" nail,2\n```\n', 2],
  ])('with %s keeps every row', async (__, text, count = text.split('\n').length - 2) => {
    expect((await read(text)).rows).toHaveLength(count);
  });

  test.each([
    '#DIV/0!',
    '#N/A',
    '#VALUE!',
    '#NAME?',
    '#WERT!',
    '#¡DIV/0!',
    '#ДЕЛ/0!',
    '#NV',
    'Err:502',
    '#####',
  ])('has a missing number for %s', async (error) => {
    const { rows } = await read(CLEAN.replace('899.9', error));
    expect(rows.map(({ price }) => price)).toEqual([1083.64, null, 16.84]);
  });

  test('takes no header, and a separator', async () => {
    const options = { header: false, sep: ':' };
    expect((await read('a,b,c:1\nd,e,f:2\n', options)).rows).toEqual([
      { _c0: 'a,b,c', _c1: 1 },
      { _c0: 'd,e,f', _c1: 2 },
    ]);
  });
});

test.each([
  ['a typo', 'city,count,price\nLeeds,1o,2.5x\nBath,2,3\nHull,4,5\nYork,6,7\n'],
  ['words for no value', 'city,count,price\nLeeds,unknown,unknown\nBath,2,3\nHull,4,5\nYork,6,7\n'],
  ['one word', 'city,count\nLeeds,many\nBath,2\nHull,4\nYork,6\n'],
  ["a typo beside R's row names", ',count\nLeeds,many\nBath,2\nHull,4\nYork,6\n'],
])('a first row with %s is data', async (_, text) => {
  expect((await readNoting(text)).rows).toHaveLength(4);
});

test.each([
  [
    "pandas's grouped table",
    ',price,price,count\n,mean,max,max\ncity,,,\nLeeds,1.5,2,3\nBath,4,5,6\n',
    ['city', 'price mean', 'price max', 'count max'],
  ],
  [
    'years under merged cells',
    'city,sales,,cost,\n,2023,2024,2023,2024\nLeeds,1,2,3,4\nBath,5,6,7,9\n',
    ['city', 'sales 2023', 'sales 2024', 'cost 2023', 'cost 2024'],
  ],
  [
    'three levels',
    'id,A,,,\n,x,,y,\n,p,q,p,q\n1,2,3,4,5\n6,7,8,9,1\n',
    ['id', 'A x p', 'A x q', 'A y p', 'A y q'],
  ],
])('the names of %s are joined', async (_, text, names) => {
  const { rows } = await readNoting(text);
  expect(rows.map(Object.keys)).toEqual([names, names]);
});

test("a survey's row of questions is left out", async () => {
  const { rows, notices } = await readNoting(`${HEADER}When?,Where?,How many?,At what price?\n${BODY}`);
  expect(rows).toEqual(ROWS);
  expect(notices).toEqual([expect.stringMatching(/row of descriptions .*When\?/)]);
});

test('a fence may have an introduction and hold JSON Lines, and a second one is refused', async () => {
  expect((await readNoting(`Sure, here it is:\n\n\`\`\`\n${CLEAN}\`\`\``)).rows).toEqual(ROWS);
  expect((await readNoting('```json\n{"a":1}\n```\n', {}, 'data.jsonl')).rows).toEqual([{ a: 1 }]);
  await expect(readNoting(`\`\`\`\n${CLEAN}\`\`\`\n`.repeat(2))).rejects.toThrow(
    /more than one Markdown fence/,
  );
});

test('a total is checked against all blocks of a large file, with decimal commas too', async () => {
  const { rows, notices } = await readNoting(
    `firm;sales\n${'Shell;0,25\nBP;1\n'.repeat(100_000)}Total;125.000,00\n`,
  );
  expect(rows).toHaveLength(200_000);
  expect(notices).toEqual([expect.stringContaining('sums up')]);
});

test('a last row that is only named like a total is kept, with a notice', async () => {
  const { notices } = await readNoting('firm,sales\nShell,120\nBP,95\nTotal,101\n');
  expect(notices).toEqual([expect.stringMatching(/starts with "Total", and counts as data/)]);
});

test('no subset of ordinary rows loses one, in any order', async () => {
  const sometimes = (value) =>
    fc.oneof({ weight: 3, arbitrary: value }, fc.constantFrom('', '-', 'NA', '#REF!'));
  const row = fc.tuple(
    fc.constantFrom('Total', 'Shell', 'All', 'Note: a b c', 'kg', '(none)'),
    fc.constantFrom('m', 'L', '%', 'FR'),
    sometimes(fc.integer({ min: 0, max: 4 })),
    sometimes(fc.integer({ min: 0, max: 99_999 }).map((cents) => cents / 100 + 0.001)),
  );
  const property = fc.asyncProperty(fc.array(row, { minLength: 1, maxLength: 6 }), async (rows) => {
    const text = `firm,size,count,price\n${rows.map((cells) => cells.join(',')).join('\n')}\n`;
    expect((await readNoting(text)).rows).toHaveLength(rows.length);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a stream's ordinary rows do not wait for the next", async () => {
  const seen = [];
  let heard;
  async function* source() {
    for (const piece of ['firm,land\nShell,NL\n', 'Total,FR\n', 'BP,UK\n']) {
      const answered = new Promise((resolve) => {
        heard = resolve;
      });
      yield piece;
      await answered;
    }
  }
  for await (const { firm } of await DataFrame.stream(source(), { flushSeconds: 0, onNotice: () => {} })) {
    seen.push(firm);
    heard();
  }
  expect(seen).toEqual(['Shell', 'Total', 'BP']);
});

describe('reading options', () => {
  test.each([
    [{ delimiter: '\\t' }, 'a,b\tc\n1,x\t2\n', [{ 'a,b': '1,x', c: 2 }]],
    [{ sep: ' ' }, 'a b c\n"x y"  3\n', [{ a: 'x y', b: null, c: 3 }]],
    [{ header: true, inferSchema: true }, 'a\n1\n', [{ a: 1 }]],
    [{ inferSchema: false }, 'a,b\n1,true\n', [{ a: '1', b: 'true' }]],
    [
      { nullValue: '-999' },
      'a,b\n-999,x\n2,-999\n',
      [
        { a: null, b: 'x' },
        { a: 2, b: null },
      ],
    ],
    [
      { header: false },
      'x,,\n1,2,\n',
      [
        { _c0: 'x', _c1: null, _c2: null },
        { _c0: '1', _c1: 2, _c2: null },
      ],
    ],
  ])('%j', async (options, text, rows) => {
    expect((await readNoting(text, options)).rows).toEqual(rows);
  });

  test.each([
    [{ sep: '::' }, /sep.* is "::"; give one character/],
    [{ sep: ';', delimiter: ',' }, /differ; give one/],
    [{ header: 2 }, /header got 2; give true or false/],
  ])('%j is refused', async (options, message) => {
    await expect(readNoting(CLEAN, options)).rejects.toThrow(message);
  });
});
