/**
 * A lossless form of a tensor's elements that is small and quick. General compressors that shrink rows
 * as much cost more processor time than the link saves: `npm run bench:rows` compares them.
 *
 * The form is a list of parts, and their number says which of three it is:
 * - `[elements]`, as they are, if nothing else is smaller.
 * - `[mask, bytes]`: a bit for each byte, which is set if it is not zero, and those bytes.
 * - `[mask, codeMask, codes, dictionary, literals]` for 32-bit elements. The first mask drops the zeros.
 *   Each of the rest has a byte, which is packed as above: its place in the dictionary, counted from 1,
 *   or 0 for the next literal. One-hot columns, whole numbers and scaled pixels have few values.
 *
 * Elements are compared by their bits, so -0 and every NaN survive.
 */
import { MIX_FIRST } from '../../base/random.ts';
import { bytesOf, type Elements } from '../../base/tensor.ts';

export const ELEMENT_ARRAYS = { uint8: Uint8Array, int32: Int32Array, float32: Float32Array } as const;
export type ElementType = keyof typeof ELEMENT_ARRAYS;

const DICTIONARY_LENGTH = 255;
const HASH_BITS = 12;

export function elementTypeOf(elements: Elements): ElementType {
  if (elements instanceof Uint8Array) return 'uint8';
  return elements instanceof Int32Array ? 'int32' : 'float32';
}

export function byteLengthOf(parts: readonly ArrayBufferView[]): number {
  return parts.reduce((total, part) => total + part.byteLength, 0);
}

/** Zeros come at random, so this loop and its inverse have no branch on them. `kept` is as long as `values`. */
function dropZeros<Values extends Uint8Array | Int32Array>(
  values: Values,
  kept: Values,
): [Uint8Array, Values] {
  const { length } = values;
  const mask = new Uint8Array(Math.ceil(length / 8));
  let count = 0;
  for (let start = 0; start < length; start += 8) {
    const width = Math.min(8, length - start);
    let bits = 0;
    for (let bit = 0; bit < width; bit++) {
      const value = values[start + bit];
      const set = (value | (0 - value)) >>> 31;
      kept[count] = value;
      count += set;
      bits |= set << bit;
    }
    mask[start >>> 3] = bits;
  }
  return [mask, kept.subarray(0, count) as Values];
}

/** `kept` has one spare element at its end, which the zeros after the last value read. */
function restoreZeros<Values extends Uint8Array | Int32Array>(
  mask: Uint8Array,
  kept: Values,
  out: Values,
): void {
  const { length } = out;
  let count = 0;
  for (let start = 0; start < length; start += 8) {
    const bits = mask[start >>> 3];
    if (bits === 0) continue;
    const width = Math.min(8, length - start);
    for (let bit = 0; bit < width; bit++) {
      const set = (bits >>> bit) & 1;
      out[start + bit] = kept[count] & (0 - set);
      count += set;
    }
  }
}

/** How many of `length` elements the mask says are not zero. */
function countSet(mask: Uint8Array, length: number): number {
  const spare = 8 * mask.length - length;
  if (spare < 0 || spare > 7 || (mask.at(-1) ?? 0) >>> (8 - spare) !== 0)
    throw new RangeError('a mask does not fit its elements');
  let count = 0;
  for (let at = 0; at < mask.length; at++) {
    const pairs = mask[at] - ((mask[at] >>> 1) & 0x55);
    const nibbles = (pairs & 0x33) + ((pairs >>> 2) & 0x33);
    count += (nibbles + (nibbles >>> 4)) & 0x0f;
  }
  return count;
}

function packBytes(bytes: Uint8Array): Uint8Array[] {
  return dropZeros(bytes, new Uint8Array(bytes.length));
}

function unpackBytes(mask: Uint8Array, kept: Uint8Array, out: Uint8Array): void {
  if (countSet(mask, out.length) !== kept.length) throw new RangeError('a mask does not fit its values');
  const padded = new Uint8Array(kept.length + 1);
  padded.set(kept);
  restoreZeros(mask, padded, out);
}

/** A word enters the dictionary when it is seen again, so that a column of measurements does not fill it. */
function packWords(words: Int32Array): Uint8Array[] {
  const [mask, kept] = dropZeros(words, new Int32Array(words.length));
  const seen = new Int32Array(2 ** HASH_BITS);
  const codeOfSeen = new Uint8Array(2 ** HASH_BITS);
  const dictionary = new Int32Array(DICTIONARY_LENGTH);
  const codes = new Uint8Array(kept.length);
  let entries = 0;
  let literals = 0;
  for (let at = 0; at < kept.length; at++) {
    const word = kept[at];
    const slot = Math.imul(word ^ (word >>> 15), MIX_FIRST) >>> (32 - HASH_BITS);
    if (codeOfSeen[slot] === 0 && seen[slot] === word && entries < DICTIONARY_LENGTH) {
      dictionary[entries] = word;
      entries++;
      codeOfSeen[slot] = entries;
    }
    if (codeOfSeen[slot] === 0) seen[slot] = word;
    if (codeOfSeen[slot] !== 0 && seen[slot] === word) codes[at] = codeOfSeen[slot];
    else {
      kept[literals] = word;
      literals++;
    }
  }
  return [
    mask,
    ...packBytes(codes),
    bytesOf(dictionary.subarray(0, entries)),
    bytesOf(kept.subarray(0, literals)),
  ];
}

/** Copies, because a message's bytes may start at any alignment. */
function wordsOf(bytes: Uint8Array): Int32Array {
  if (bytes.length % 4 !== 0) throw new RangeError('a value is cut short');
  return new Int32Array(new Uint8Array(bytes).buffer);
}

function unpackWords([mask, codeMask, keptCodes, ...rest]: readonly Uint8Array[], out: Int32Array): void {
  const [dictionary, literals] = rest.map(wordsOf);
  const codes = new Uint8Array(countSet(mask, out.length));
  unpackBytes(codeMask, keptCodes, codes);
  if (keptCodes.length + literals.length !== codes.length || keptCodes.includes(0))
    throw new RangeError('the literals do not fit their codes');
  const kept = new Int32Array(codes.length + 1);
  let next = 0;
  for (let at = 0; at < codes.length; at++) {
    const code = codes[at];
    if (code > dictionary.length) throw new RangeError('a code is not in its dictionary');
    if (code > 0) kept[at] = dictionary[code - 1];
    else {
      kept[at] = literals[next];
      next++;
    }
  }
  restoreZeros(mask, kept, out);
}

/** The parts are never longer in all than the elements, and may share their memory. */
export function packElements(elements: Elements): Uint8Array[] {
  const { buffer, byteOffset, length } = elements;
  const parts =
    elements instanceof Uint8Array
      ? packBytes(elements)
      : packWords(new Int32Array(buffer, byteOffset, length));
  return byteLengthOf(parts) < elements.byteLength ? parts : [bytesOf(elements)];
}

/** Throws a `RangeError` unless the parts make exactly `length` elements. The caller bounds `length`. */
export function unpackElements(parts: readonly Uint8Array[], type: ElementType, length: number): Elements {
  const out = new ELEMENT_ARRAYS[type](length);
  if (parts.length === 1 && parts[0].length === out.byteLength) bytesOf(out).set(parts[0]);
  else if (parts.length === 2 && out instanceof Uint8Array) unpackBytes(parts[0], parts[1], out);
  else if (parts.length === 5 && type !== 'uint8') unpackWords(parts, new Int32Array(out.buffer));
  else throw new RangeError('the parts do not fit their elements');
  return out;
}
