import { describe, expect, test } from 'vitest';
import { readNoting, streamNoting } from '../../../support/reading.ts';

/** A table whose one word column has those bytes, given as Python's codecs write them. */
const tableOf = (cells) =>
  Buffer.concat([
    Buffer.from('word,n\n'),
    ...cells.flatMap((cell, n) => [Buffer.from(cell, 'hex'), Buffer.from(`,${n}\n`)]),
  ]);
const wordsOf = ({ rows }) => rows.map(({ word }) => word);
const hex = (text, encoding = 'utf8') => Buffer.from(text, encoding as BufferEncoding).toString('hex');

describe.each([
  ['a file', readNoting],
  ['a stream', (bytes, options = {}) => streamNoting([bytes], options)],
])('%s', (_, read) => {
  test.each([
    ['Windows-1251', 'Москва|Казань|gift wrap', 'cceef1eae2e0 cae0e7e0edfc 676966742077726170'],
    ['GBK', '北京|上海|广州', 'b1b1bea9 c9cfbaa3 b9e3d6dd'],
    ['GBK', '男|女|女|女', 'c4d0 c5ae c5ae c5ae'],
    ['Shift_JIS', '東京|大阪|ソフト表', '938c8b9e 91e58de3 835c83748367955c'],
    ['EUC-KR', '서울|부산|똠방각하', 'bcadbfef bacebbea 8c63b9e6b0a2c7cf'],
    ['Big5', '台北|高雄|臺中市', 'a578a55f b0aab6af bb4fa4a4a5ab'],
    ['Windows-1252', 'Größe|„Gruß“|Füße', '4772f6df65 84477275df93 46fcdf65'],
    ['Windows-1252', '€€€|£5|°C|m³|it’s', '808080 a335 b043 6db3 69749273'],
    ['Windows-1252', 'Þórður|þú|ações|¿Qué?', 'def372f07572 fefa 61e7f56573 bf5175e93f'],
    ['Windows-1252', 'Nuë Fäsî-Muçmôdâ', '4e75eb2046e473ee2d4d75e76df464e2'],
  ])('in %s with %s is detected', async (encoding, words, cells) => {
    const result = await read(tableOf(cells.split(' ')));
    expect(wordsOf(result)).toEqual(words.split('|'));
    expect(result.notices).toEqual([expect.stringContaining(`was read as ${encoding}.`)]);
  });

  test('whose words fit several encodings is refused until one is named', async () => {
    const table = tableOf(['b9b2bdecbddcbaf9b0b2c5c5']);
    await expect(read(table)).rejects.toThrow(/do not show which encoding it has; give .*encoding/);
    expect(await read(table, { encoding: 'gbk' })).toEqual({
      rows: [{ word: '共届杰葫安排', n: 0 }],
      notices: [],
    });
    await expect(read(table, { encoding: 'klingon' })).rejects.toThrow(/"klingon" is not an encoding/);
  });

  test.each([['Zürich'], ['東京'], ['Москва']])('in UTF-8 keeps %s despite a stray byte', async (word) => {
    const result = await read(tableOf([hex('café', 'latin1'), hex(word)]));
    expect(wordsOf(result)).toEqual(['café', word]);
    expect(result.notices).toEqual([expect.stringContaining('is UTF-8 but for a few bytes')]);
  });
});

test('a late byte settles the encoding of a file, but not against its byte-order mark', async () => {
  const late = await readNoting(tableOf([...Array(150_000).fill(hex('Oslo')), 'cceef1eae2e0']));
  expect(wordsOf(late).at(-1)).toBe('Москва');
  const marked = await readNoting(Buffer.concat([Buffer.from('\ufeff'), tableOf(['e9e8', 'e0', hex('é')])]));
  expect(wordsOf(marked)).toEqual(['éè', 'à', 'é']);
});

test('a stray byte early in a stream does not garble the UTF-8 that follows', async () => {
  const result = await streamNoting([tableOf([hex('café', 'latin1')]), Buffer.from('東京,1\n')]);
  expect(wordsOf(result)).toEqual(['café', '東京']);
});
