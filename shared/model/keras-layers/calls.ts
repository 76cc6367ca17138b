/** The arguments that a functional model stores for each call of a layer. */
import * as tf from '@tensorflow/tfjs';
import { payloadOf, type LayerSpec } from './config.ts';
import type { Flow, LayerParts } from './layer.ts';

/** A layer's name, which of its calls, and which of that call's outputs. */
export type Source = readonly [layer: string, call: number, output: number, ...unknown[]];

export interface Arguments {
  readonly args: readonly unknown[];
  readonly kwargs: Readonly<Record<string, unknown>>;
}

const KEYWORDS = new Set(
  `training mask initial_state query value key query_mask value_mask key_mask attention_mask
  return_attention_scores use_causal_mask constant_values`.split(/\s+/),
);

const isSource = (value: unknown): value is Source =>
  Array.isArray(value) && typeof value[0] === 'string' && typeof value[1] === 'number';

/** The Python type that Keras wrapped in an object, such as `__slice__`. */
export const classOf = (value: unknown): unknown =>
  (value as { class_name?: unknown } | null | undefined)?.class_name;

/** A tuple or an array as a list, and anything else as it is. */
export function unwrapped(value: unknown): unknown {
  return /^__(tuple|numpy|tensor)__$/.test(String(classOf(value))) ? payloadOf(value as object) : value;
}

/** The tensors in a nest of arguments, in order. */
export function sourcesIn(value: unknown): Source[] {
  if (isSource(value)) return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(sourcesIn) : [];
}

/** The same, with the numbers and arrays among them. Only a tensor's source is a list. */
export function valuesIn(value: unknown): unknown[] {
  if (isSource(value) || typeof value === 'number' || typeof value === 'boolean') return [value];
  if (typeof value !== 'object' || value === null) return [];
  if (classOf(value) === '__numpy__' || classOf(value) === '__tensor__') return [value];
  return classOf(value) === '__keras_tensor__' ? sourcesIn(value) : Object.values(value).flatMap(valuesIn);
}

/** The argument `mask`, as one entry for each input. An input without a mask keeps its place. */
export function maskSourcesIn(mask: unknown): readonly unknown[] {
  const list = classOf(mask) === '__tuple__' ? unwrapped(mask) : mask;
  return Array.isArray(list) && !isSource(list) ? list : [list];
}

/** A number, a list or a NumPy array, as floats. */
export function arrayOf(value: unknown): tf.Tensor {
  const numbers = (each: unknown): unknown => {
    const bare = unwrapped(each);
    return Array.isArray(bare) ? bare.map(numbers) : Number(bare);
  };
  return tf.tensor(numbers(value) as tf.TensorLike, undefined, 'float32');
}

export const constantOf = (value: unknown): Flow => ({ tensor: arrayOf(value), constant: true });

/** Keras 2 lists a call's tensors, and each carries the keyword arguments. */
export function argumentsOf(call: unknown): Arguments {
  if (!Array.isArray(call)) return call as Arguments;
  return { args: call, kwargs: (sourcesIn(call).at(0)?.[3] ?? {}) as Arguments['kwargs'] };
}

/** Notes the keyword arguments that would otherwise be passed over. */
export function checkCalls(spec: LayerSpec, parts: LayerParts): void {
  for (const { kwargs } of spec.calls.map(argumentsOf)) {
    for (const [name, value] of Object.entries(kwargs))
      if (value !== null && !KEYWORDS.has(name))
        parts.lacks(`the argument ${name}`, 'leave it out of the call of');
    // A row's prediction must depend on that row alone, and on no random number.
    if (kwargs.training === true && !parts.assembly.version.fillsInArguments)
      parts.lacks('training=True', 'leave it out of the call of');
  }
}
