import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { bytesOf } from '../../../../shared/base/tensor.ts';
import {
  byteLengthOf,
  elementTypeOf,
  packElements,
  unpackElements,
} from '../../../../shared/data/rows/packing.ts';
import { TEST_SAMPLE } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';

/** The bits of -0, of two NaNs, of infinity and of the least denormal. */
const ODD_WORDS = [0x80000000, 0x7fc00000, 0xffc00123, 0x7f800000, 1];

function randomElements(d) {
  const length = d.pick(0, 1, 7, 8, 9, d.int(0, 300), d.int(0, 3000));
  const zeros = d.pick(0, 0.5, 0.95, 1);
  const word = () => d.int(0, 2 ** 32 - 1);
  const common = [...ODD_WORDS, ...Array.from({ length: d.pick(0, 10, 400) }, word)];
  const repeats = d.pick(0, 0.7, 1);
  const value = () => (d.next() < repeats ? common[d.int(0, common.length - 1)] : word());
  const words = Int32Array.from({ length: length + 1 }, () => (d.next() < zeros ? 0 : value()));
  return d.pick(Uint8Array.from(words), words, new Float32Array(words.buffer)).subarray(1);
}

const unaligned = (part) => Uint8Array.from([0, ...part]).subarray(1);
const hexOf = (elements) => Buffer.from(bytesOf(elements)).toString('hex');

test('any elements come back bit for bit, from parts that are no longer than they', () => {
  const forms = new Set();
  for (let seed = 0; seed < 600; seed++) {
    const elements = randomElements(dice(seed));
    const before = hexOf(elements);
    const parts = packElements(elements);
    const back = unpackElements(parts.map(unaligned), elementTypeOf(elements), elements.length);
    forms.add(parts.length);
    expect(back.constructor).toBe(elements.constructor);
    expect([hexOf(back), hexOf(elements)], `seed ${seed}`).toEqual([before, before]);
    expect(byteLengthOf(parts)).toBeLessThanOrEqual(elements.byteLength);
  }
  expect(forms).toEqual(new Set([1, 2, 5]));
});

test('the packed form is the one that the manual gives', () => {
  const listed = (elements) => packElements(elements).map((part) => [...part]);
  expect(listed(Uint8Array.of(0, 7, 0, 0, 0, 0, 0, 0, 0, 9))).toEqual([
    [0b10, 0b10],
    [7, 9],
  ]);
  expect(listed(Int32Array.of(5, 0, 5, 6, 5, 0))).toEqual([
    [0b11101],
    [0b1010],
    [1, 1],
    [5, 0, 0, 0],
    [5, 0, 0, 0, 6, 0, 0, 0],
  ]);
});

test('a pixel costs a bit, and a byte more unless it is zero; scaled to a float it costs little more', () => {
  const pixels = new Uint8Array(gunzipSync(readFileSync(TEST_SAMPLE)).subarray(16, 16 + 256 * 784));
  const lit = pixels.filter((value) => value > 0).length;
  expect(byteLengthOf(packElements(pixels))).toBe(pixels.length / 8 + lit);
  const scaled = Float32Array.from(pixels, (value) => value / 255);
  expect(byteLengthOf(packElements(scaled))).toBeLessThan(pixels.length);
});

test('damaged parts are refused, or give the length that was asked for', () => {
  let refused = 0;
  for (let seed = 0; seed < 600; seed++) {
    const d = dice(seed);
    const elements = randomElements(d);
    const parts = packElements(elements).map((part) => part.slice());
    const at = d.int(0, parts.length - 1);
    d.pick(
      () => parts.splice(at, 1),
      () => parts.splice(at, 1, parts[at].subarray(1)),
      () => parts[at].fill(d.int(0, 255), d.int(0, parts[at].length)),
    )();
    let back;
    try {
      back = unpackElements(parts, elementTypeOf(elements), elements.length);
    } catch (error) {
      expect(String(error), `seed ${seed}`).toMatch(/^RangeError: (a|the) (mask|value|code|literals|parts) /);
      refused++;
    }
    if (back) expect(back).toHaveLength(elements.length);
  }
  expect(refused).toBeGreaterThan(300);
});
