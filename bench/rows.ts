/** Compares the packing of rows with general compressors, on messages of the sizes that a job sends. */
import { readFileSync } from 'node:fs';
import { deflateRawSync, gunzipSync, inflateRawSync } from 'node:zlib';
import { deflateSync, inflateSync } from 'fflate';
import lz4 from 'lz4js';
import { packageFile } from '../node/package-files.ts';
import { uniformSource } from '../shared/base/random.ts';
import { bytesOf, range, type Elements } from '../shared/base/tensor.ts';
import { byteLengthOf, elementTypeOf, packElements, unpackElements } from '../shared/data/rows/packing.ts';

const ROWS = 6000;
const REPEATS = 7;

interface Codec {
  pack(elements: Elements): Uint8Array[];
  unpack(parts: Uint8Array[], like: Elements): ArrayBufferView;
}

const CODECS: Record<string, Codec> = {
  gradmesh: {
    pack: packElements,
    unpack: (parts, like) => unpackElements(parts, elementTypeOf(like), like.length),
  },
  lz4js: {
    pack: (elements) => [lz4.compress(bytesOf(elements))],
    unpack: ([bytes], like) => lz4.decompress(bytes, like.byteLength),
  },
  'fflate, level 1': {
    pack: (elements) => [deflateSync(bytesOf(elements), { level: 1 })],
    unpack: ([bytes], like) => inflateSync(bytes, { out: new Uint8Array(like.byteLength) }),
  },
  'zlib, level 1': {
    pack: (elements) => [deflateRawSync(bytesOf(elements), { level: 1 })],
    unpack: ([bytes]) => inflateRawSync(bytes),
  },
};

/** As a recipe encodes a table: scaled measurements, scaled whole numbers, and one-hot categories. */
function encodedTable(): Float32Array {
  const next = uniformSource(1);
  const skewed = (values: number): number => Math.floor(next() ** 2 * values);
  const oneHot = (values: number): number[] => {
    const place = skewed(values);
    return range(values).map((at) => Number(at === place));
  };
  const rows = range(ROWS).map(() => [
    ...range(3).map(() => 4 * next() - 2),
    ...[70, 16, 5].map((values) => (skewed(values) - values / 3) / (0.3 * values)),
    ...[8, 16, 7, 14, 6, 5, 2, 40].flatMap(oneHot),
  ]);
  return Float32Array.from(rows.flat());
}

/** The processor time of the quickest of some runs, in milliseconds. */
function quickest(run: () => unknown): number {
  const times = range(REPEATS).map(() => {
    const before = process.cpuUsage();
    run();
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 1000;
  });
  return Math.min(...times);
}

function measure(data: Elements, rows: number, codec: Codec): string[] {
  const length = (rows * data.length) / ROWS;
  const messages = range(Math.ceil(ROWS / rows)).map((at) => data.subarray(at * length, (at + 1) * length));
  const packed = messages.map((message) => codec.pack(message));
  const unpack = (): ArrayBufferView[] => packed.map((parts, at) => codec.unpack(parts, messages[at]));
  if (!Buffer.concat(unpack().map(bytesOf)).equals(bytesOf(data)))
    throw new Error('a codec changed the rows');
  const times = [quickest(() => messages.map((message) => codec.pack(message))), quickest(unpack)];
  return [
    `${((100 * byteLengthOf(packed.flat())) / data.byteLength).toFixed(1)}%`,
    ...times.map((time) => (time / (data.byteLength / 1e6)).toFixed(1)),
  ];
}

const images = gunzipSync(readFileSync(packageFile('sample', 'train-images-idx3-ubyte.gz')));
const pixels = new Uint8Array(images.subarray(16));
const sets = {
  pixels,
  table: encodedTable(),
  'scaled pixels': Float32Array.from(pixels, (value) => value / 255),
};
console.log('| rows | in a message | codec | size | pack, ms/MB | unpack, ms/MB |');
console.log('| --- | --- | --- | --- | --- | --- |');
for (const [set, data] of Object.entries(sets))
  for (const rows of [64, 1024])
    for (const [name, codec] of Object.entries(CODECS))
      console.log(`| ${[set, rows, name, ...measure(data, rows, codec)].join(' | ')} |`);
