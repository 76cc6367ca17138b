import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { strFromU8, strToU8, unzipSync, zipSync } from 'fflate';
import { expect, test } from 'vitest';
import { fixture } from '../../../support/cli.ts';
import { readNoting, streamNoting } from '../../../support/reading.ts';

const bytesOf = (name) => readFileSync(fixture(`xlsx/${name}.xlsx`));
const read = (name, options = {}) => readNoting(bytesOf(name), options, `${name}.xlsx`);

/** The workbook of formulas, with one part changed. */
function changed(path, change) {
  const parts = unzipSync(bytesOf('formulas'));
  return Buffer.from(zipSync({ ...parts, [path]: strToU8(change(strFromU8(parts[path]))) }));
}
const SHEET = 'xl/worksheets/sheet1.xml';

test('reads the first visible sheet, each cell as its kind', async () => {
  const { rows, notices } = await read('orders');
  const column = (name) => rows.map((row) => row[name]);
  expect(Object.fromEntries(Object.keys(rows[0]).map((name) => [name, column(name)]))).toEqual({
    day: [new Date('2024-01-05'), new Date('1999-12-31'), null],
    at: [new Date('2024-01-05T10:00:01Z'), new Date('2024-01-05T23:00:01Z'), null],
    clock: ['09:30:00', '00:00:07', null],
    paid: [true, false, null],
    price: [1.234, null, 2e15],
    share: [0.125, 1, null],
    code: ['12', '7', '1.50'],
    mixed: [1, 2, 3],
    note: ['a, "b"\nc', '東京', null],
  });
  expect(notices).toEqual([
    expect.stringMatching(/The sheet "Kinds" .* For "Q1 & Q2" or "Stray" or "Empty", give .*sheet/),
    expect.stringMatching(/1 formula without a saved value, from the cell F4/),
    expect.stringMatching(/the numbers of "code" are stored as text, and stay text/),
  ]);
});

test.each(['Q1 & Q2', 'q1 & q2', 2, '2'])(
  'the sheet %j loses its title, units, total and note',
  async (sheet) => {
    const { rows, notices } = await read('orders', { sheet });
    expect(rows).toEqual([
      { city: 'Leeds', '2023 count': 9, '2023 price': 10.5, '2024 count': 1, '2024 price': 2.25 },
      { city: 'Bath', '2023 count': 29, '2023 price': 20.25, '2024 count': 2, '2024 price': 4 },
    ]);
    expect(notices.join(' ')).toMatch(/header of 2 rows.*row of units.*"Total".*is a note/);
  },
);

test('reads the values that were saved with formulas', async () => {
  expect(await read('formulas')).toEqual({
    rows: [
      { n: 4, inverse: 0.25, size: 'big' },
      { n: 0, inverse: null, size: 'small' },
    ],
    notices: [],
  });
});

test("reads times to the second, in old Macs' calendar too", async () => {
  const { rows } = await read('seconds-1904');
  const start = Date.parse('2024-01-05T10:00:01Z');
  expect(rows).toEqual(Array.from({ length: 60 }, (_, second) => ({ at: new Date(start + 1000 * second) })));
});

test.each([
  ['Sales', /has no sheet "Sales", only "Kinds", "Q1 & Q2", "Stray", "Empty"/],
  [9, /has no sheet "9"/],
  ['Empty', /The sheet "Empty" .* is empty/],
  ['Stray', /the cell XFD1048576 makes the sheet span more than 10,000,000 cells/],
])('refuses the sheet %j', async (sheet, message) => {
  await expect(read('orders', { sheet })).rejects.toThrow(message);
});

test('refuses what is damaged, or would take all memory', async () => {
  const refusal = (bytes) => expect(readNoting(bytes, {}, 'book.xlsx')).rejects;
  // fflate refuses a size that the packed bytes could not have.
  const bomb = changed(SHEET, (xml) => xml + randomBytes(300_000).toString('hex'));
  // The unpacked size is 22 bytes before the name, in the archive's directory.
  bomb.writeUInt32LE(2 ** 28 + 1, bomb.lastIndexOf(SHEET) - 22);
  await refusal(bomb).toThrow(/unpacks to more than 256 MiB/);
  const farRow = changed(SHEET, (xml) => xml.replace('<row r="3"', '<row r="99999999999"'));
  await refusal(farRow).toThrow(/has the address "99999999999"/);
  await refusal(bytesOf('formulas').subarray(0, 2000)).toThrow(/a workbook that cannot be read/);
  await refusal(zipSync({ 'data.csv': strToU8('a\n1\n') })).toThrow(/a zip archive .* unpack it/);
  await refusal('a,b\n1,2\n').toThrow(/named like a workbook but holds text/);
  await expect(streamNoting([bytesOf('formulas')])).rejects.toThrow(/holds a workbook, .* name the file/);
});

test('says that a CSV file has no sheets', async () => {
  const { notices } = await readNoting('a\n1\n', { sheet: 'Orders' });
  expect(notices).toEqual([expect.stringMatching(/is CSV, which has no sheets/)]);
});
