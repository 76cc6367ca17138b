import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { EXACT } from '../../../../shared/mesh/exchange/codec.ts';
import { Exchange } from '../../../../shared/mesh/exchange/exchange.ts';
import { decodeChunk, HEADER_BYTES, MOST_FRAME_BYTES } from '../../../../shared/mesh/exchange/frame.ts';
import { bf16Codec, int8Codec } from '../../../../shared/mesh/exchange/lossy-codecs.ts';
import { schemeFor } from '../../../../shared/mesh/exchange/schemes.ts';
import { dice } from '../../../support/dice.ts';

/** Runs one reduction on every rank. Ranks start, and frames arrive, in a random order. */
function reduce(phasesByRank, d) {
  const size = phasesByRank.length;
  const exchanges = phasesByRank.map(
    (phases, rank) => new Exchange(phases, { generation: 1, step: 2, rank, size }),
  );
  const payloadBytes = exchanges.map(() => 0);
  const pending = exchanges.map((exchange, rank) => () => [rank, exchange.sumsFinalFrom(0)]);
  while (pending.length > 0) {
    const [rank, frames] = pending.splice(d.int(0, pending.length - 1), 1)[0]();
    for (const frame of frames) {
      expect(frame.length).toBeLessThanOrEqual(MOST_FRAME_BYTES);
      payloadBytes[rank] += frame.length - HEADER_BYTES;
      const next = (rank + 1) % size;
      pending.push(() => [next, exchanges[next].receive(decodeChunk(frame))]);
    }
  }
  expect(exchanges.every((exchange) => exchange.done)).toBe(true);
  return payloadBytes;
}

const sumOf = (buffers) =>
  buffers[0].map((_, index) => buffers.reduce((total, buffer) => total + buffer[index], 0));
const norm = (values) => Math.sqrt(values.reduce((total, value) => total + value * value, 0));
const relativeError = (actual, expected) =>
  norm(actual.map((value, index) => value - expected[index])) / norm(expected);

test.each(Array.from({ length: 16 }, (_, index) => index + 1))(
  '%d ranks get the plain sum, and each sends 2(N-1)/N of it',
  (size) => {
    const lengths = fc.oneof(fc.nat(size + 2), fc.nat(700));
    const property = fc.property(
      lengths,
      fc.integer({ min: 5, max: 90 }),
      fc.nat(),
      (length, chunkLength, seed) => {
        const d = dice(seed);
        const buffers = Array.from({ length: size }, () => d.ints([length], -1000, 1000, 'float32').data);
        const expected = sumOf(buffers);
        const codec = { ...EXACT, chunkLength };
        const sent = reduce(
          buffers.map((buffer) => [{ buffer, start: 0, end: length, codec, needs: 0 }]),
          d,
        );
        for (const buffer of buffers) expect(buffer).toEqual(expected);
        expect(sent.reduce((a, b) => a + b)).toBe(4 * length * 2 * (size - 1));
        // Segments differ by one element at most.
        for (const bytes of sent)
          expect(Math.abs(bytes / 4 - (2 * (size - 1) * length) / size)).toBeLessThan(2);
      },
    );
    fc.assert(property, { seed: size, numRuns: 25 });
  },
);

describe('compression', () => {
  const weightShapes = [[3, 3, 8, 40], [40], [300, 210], [210], [210, 100]];
  const weights = 2880 + 40 + 63_000 + 210 + 21_000;
  const length = weights + 5;

  function mesh(compression, size = 3) {
    const buffers = Array.from({ length: size }, () => new Float32Array(length));
    const schemes = buffers.map((sums) =>
      schemeFor({ compression, weightShapes, powerSgdRank: 4, seed: 1 }, sums),
    );
    const step = (gradients, seed) => {
      buffers.forEach((buffer, rank) => buffer.set(gradients[rank]));
      const [bytes] = reduce(
        schemes.map(({ phases }) => phases),
        dice(seed),
      );
      for (const buffer of buffers)
        expect(Buffer.from(buffer.buffer).equals(Buffer.from(buffers[0].buffer))).toBe(true);
      return { sums: buffers[0].slice(), saving: (4 * length * 2 * (size - 1)) / size / bytes };
    };
    return { step, schemes, commit: () => schemes.forEach((scheme) => scheme.commit()) };
  }
  const gradientsOf = (seed) => [0, 1, 2].map((rank) => dice(10 * seed + rank).floats([length]).data);

  test.each([
    ['none', 1, 1e-6],
    ['bf16', 1.99, 0.005],
    ['int8', 3.8, 0.02],
    ['powersgd', 20, 1],
  ])('%s leaves all ranks the same bits, and the tail exact', (compression, saving, error) => {
    const gradients = gradientsOf(1);
    const result = mesh(compression).step(gradients, 1);
    expect(result.saving).toBeGreaterThan(0.999 * saving);
    expect(relativeError(result.sums, sumOf(gradients))).toBeLessThan(error);
    expect(relativeError(result.sums.slice(weights), sumOf(gradients).slice(weights))).toBeLessThan(1e-6);
  });

  test.each(['int8', 'powersgd'])(
    '%s loses nothing: what is not sent stays in the residuals, which move only on commit',
    (compression) => {
      const { step, commit, schemes } = mesh(compression);
      const sent = [];
      const wanted = [];
      for (let seed = 1; seed <= 4; seed++) {
        const dropped = step(gradientsOf(seed), seed).sums;
        step(gradientsOf(99), 0);
        sent.push(step(gradientsOf(seed), seed).sums);
        expect(relativeError(sent.at(-1), dropped)).toBe(0);
        wanted.push(...gradientsOf(seed));
        commit();
      }
      // The last weight's error lies at the end of both kinds of residual.
      const ofLastWeight = (array, end) => array.slice(end - 21_000, end);
      const owed = schemes.map((scheme) => ofLastWeight(scheme.residual(), scheme.residual().length));
      const total = ofLastWeight(sumOf(wanted), weights);
      expect(relativeError(ofLastWeight(sumOf(sent), weights), total)).toBeGreaterThan(1e-3);
      expect(relativeError(sumOf([ofLastWeight(sumOf(sent), weights), ...owed]), total)).toBeLessThan(1e-5);
    },
  );

  test('PowerSGD carries a gradient of low rank whole, even after one of zeros', () => {
    const { step, commit } = mesh('powersgd');
    step(
      gradientsOf(1).map((gradient) => gradient.fill(0)),
      1,
    );
    commit();
    const left = dice(1).floats([210]).data;
    const right = dice(2).floats([100]).data;
    const gradient = new Float32Array(length);
    gradient.set(
      new Float32Array(21_000).map((_, at) => left[Math.floor(at / 100)] * right[at % 100]),
      weights - 21_000,
    );
    expect(
      relativeError(
        step([gradient, gradient, gradient], 2).sums,
        gradient.map((value) => 3 * value),
      ),
    ).toBeLessThan(1e-4);
  });
});

function roundTrip(codec, values) {
  const payload = new Uint8Array(codec.bytesFor(values.length));
  codec.encode(Float32Array.from(values), 0, payload);
  return [...codec.decode(payload, values.length)];
}

test('bf16 rounds to the nearest, and ties to even', () => {
  expect(roundTrip(bf16Codec(), [1 + 2 ** -8, 1 + 3 * 2 ** -8, -Math.PI, 0, 2 ** -100])).toEqual([
    1,
    1 + 2 ** -6,
    -3.140625,
    0,
    2 ** -100,
  ]);
});

test('int8 is within half a level of its block, for any length', () => {
  const codec = int8Codec();
  const property = fc.property(
    fc.integer({ min: 1, max: 700 }),
    fc.integer({ min: -20, max: 20 }),
    (length, exponent) => {
      const values = dice(length).floats([length], -(10 ** exponent), 10 ** exponent).data;
      return roundTrip(codec, values).every(
        (value, index) => Math.abs(value - values[index]) <= 10 ** exponent / 253,
      );
    },
  );
  fc.assert(property, { seed: 1 });
  expect(roundTrip(codec, [0, 0, 0])).toEqual([0, 0, 0]);
});
