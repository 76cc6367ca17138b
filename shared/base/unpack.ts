import { Decoder } from '@msgpack/msgpack';

const MOST_NESTING = 16;
const MOST_TEXT = 100_000;

/**
 * Decodes untrusted MessagePack. The library allocates an array by its declared length and has no
 * depth limit, so a few bytes could ask for gigabytes. This bounds the depth and the total length.
 */
export function unpack(bytes: Uint8Array, mostItems: number): unknown {
  const decoder = new Decoder({ maxStrLength: MOST_TEXT, maxExtLength: 0 });
  const internals = decoder as unknown as Record<
    'pushArrayState' | 'pushMapState',
    (size: number) => void
  > & {
    readonly stack: { readonly length: number };
  };
  let budget = Math.min(mostItems, bytes.length);
  for (const method of ['pushArrayState', 'pushMapState'] as const) {
    const push = internals[method].bind(decoder);
    internals[method] = (size): void => {
      budget -= size;
      if (budget < 0) throw new RangeError('it declares too many items');
      if (internals.stack.length >= MOST_NESTING) throw new RangeError('it is nested too deeply');
      push(size);
    };
  }
  return decoder.decode(bytes);
}
