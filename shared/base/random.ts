/** The multipliers of MurmurHash3's finaliser. The wasm and WGSL kernels use the same mixer. */
export const MIX_FIRST = 0x85ebca6b;
export const MIX_SECOND = 0xc2b2ae35;
const GOLDEN_RATIO = 0x9e3779b9;

function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), MIX_FIRST);
  bits = Math.imul(bits ^ (bits >>> 13), MIX_SECOND);
  return bits ^ (bits >>> 16);
}

/** A 32-bit key that depends on every part and on their order. */
export function deriveKey(...parts: readonly number[]): number {
  return parts.reduce((key, part) => mix(((key + GOLDEN_RATIO) | 0) ^ mix(part | 0)), 0);
}

/** Separate streams of one seed. The values are part of what makes a seed reproducible. */
export const Stream = { weights: 1, shuffle: 2, step: 3, split: 4, check: 5, codec: 6, augment: 7 } as const;

/** Uniform numbers in [0, 1), from a counter. */
export function uniformSource(key: number): () => number {
  let counter = 0;
  return (): number => {
    const bits = mix(mix(counter) ^ key) >>> 0;
    counter++;
    return bits / 2 ** 32;
  };
}

export function identityOrder(length: number): Uint32Array {
  return new Uint32Array(length).map((_, index) => index);
}

export function shuffledOrder(length: number, key: number): Uint32Array {
  const order = identityOrder(length);
  const next = uniformSource(key);
  for (let last = length - 1; last > 0; last--) {
    const pick = Math.floor(next() * (last + 1));
    const held = order[last];
    order[last] = order[pick];
    order[pick] = held;
  }
  return order;
}
