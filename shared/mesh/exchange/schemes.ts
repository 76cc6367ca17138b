import { totalSize, type Shape } from '../../base/tensor.ts';
import type { TrainingSpec } from '../protocol/spec.ts';
import { bucketStarts } from './buckets.ts';
import { EXACT, type Codec } from './codec.ts';
import type { Scheme, Phase } from './exchange.ts';
import { bf16Codec, int8Codec } from './lossy-codecs.ts';
import { powerSgdScheme } from './power-sgd.ts';

function bucketPhases(buffer: Float32Array, shapes: readonly Shape[], end: number, codec: Codec): Phase[] {
  return bucketStarts(shapes).map((start, index, starts) => ({
    buffer,
    start,
    end: index === 0 ? end : starts[index - 1],
    codec,
    needs: start,
  }));
}

const STATELESS: Omit<Scheme, 'phases'> = {
  commit: () => undefined,
  residual: () => new Float32Array(),
  restore: () => undefined,
};

/**
 * What rounding drops from a chunk is added to the same chunk a step later. A rank encodes each
 * element exactly once a step, so one residual covers both of the ring's phases.
 */
function withErrorFeedback(inner: Codec, length: number): Omit<Scheme, 'phases'> & { codec: Codec } {
  let committed = new Float32Array(length);
  let pending = new Float32Array(length);
  const encode: Codec['encode'] = (values, offset, payload) => {
    const [owed, corrected] = [committed, pending].map((array) =>
      array.subarray(offset, offset + values.length),
    );
    for (let index = 0; index < values.length; index++) corrected[index] = values[index] + owed[index];
    inner.encode(corrected, offset, payload);
    const sent = inner.decode(payload, values.length);
    for (let index = 0; index < values.length; index++) corrected[index] -= sent[index];
  };
  return {
    codec: { ...inner, encode },
    commit: () => {
      const previous = committed;
      committed = pending;
      pending = previous;
    },
    residual: () => committed,
    restore: (residual) => committed.fill(0).set(residual),
  };
}

/** Only gradients are compressed. The model's state, the loss and the row count travel exactly. */
export function schemeFor(spec: TrainingSpec, sums: Float32Array): Scheme {
  const { compression, weightShapes } = spec;
  if (compression === 'powersgd') return powerSgdScheme(spec, sums);
  if (compression === 'none')
    return { ...STATELESS, phases: bucketPhases(sums, weightShapes, sums.length, EXACT) };
  const weights = totalSize(weightShapes);
  const { codec, ...memory } =
    compression === 'int8' ? withErrorFeedback(int8Codec(), weights) : { ...STATELESS, codec: bf16Codec() };
  const gradients = bucketPhases(sums, weightShapes, weights, codec);
  const rest = { buffer: sums, start: weights, end: sums.length, codec: EXACT, needs: gradients[0].needs };
  return { ...memory, phases: [rest, ...gradients] };
}
