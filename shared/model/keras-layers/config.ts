import * as z from 'zod/mini';
import { quote } from '../../base/errors.ts';

const entrySchema = z.object({
  class_name: z.string(),
  module: z.nullish(z.string()),
  registered_name: z.nullish(z.string()),
  name: z.optional(z.string()),
  config: z.record(z.string(), z.unknown()),
  inbound_nodes: z.optional(z.array(z.unknown())),
});

/** `z.number` refuses infinity, which is a usual bound. */
const numberSchema = z.custom<number>((value) => typeof value === 'number');

/** A layer or a model, as its file describes it. Nothing in it is ever run. */
export class LayerSpec {
  readonly kind: string;
  readonly name: string;
  /** A function of `keras.ops`, or an operator such as `+`. */
  readonly isOperation: boolean;
  /** The user's own class, whatever it is called. */
  readonly isCustom: boolean;
  /** In a functional model, the arguments of each of its calls. */
  readonly calls: readonly unknown[];
  readonly config: Readonly<Record<string, unknown>>;

  constructor(entry: z.infer<typeof entrySchema>) {
    const { class_name: kind, module, config, inbound_nodes: calls = [] } = entry;
    this.kind = kind === 'Model' ? 'Functional' : kind;
    this.config = config;
    this.calls = calls;
    this.name = entry.name ?? this.text('name', kind);
    this.isOperation = /\.(ops|activations\.activations)\b/.test(module ?? '');
    this.isCustom = module !== undefined && kind !== 'Functional' && !/^(tf_)?keras\b/.test(module ?? '');
  }

  has(name: string): boolean {
    return (this.config[name] ?? null) !== null;
  }

  flag(name: string, fallback = false): boolean {
    return this.checked(name, z.boolean(), this.config[name] ?? fallback);
  }

  number(name: string, fallback: number): number {
    return this.has(name) ? this.checked(name, numberSchema, this.config[name]) : fallback;
  }

  text(name: string, fallback: string): string {
    const value = this.config[name] ?? fallback;
    return typeof value === 'string' ? value : `a custom ${name}`;
  }

  /** Nested lists are flattened, a lone number is a list of one, and an open length is -1. */
  numbers(name: string): number[] {
    const flat = (value: unknown): number[] =>
      Array.isArray(value)
        ? value.flatMap(flat)
        : value !== null && typeof value === 'object'
          ? flat(payloadOf(value))
          : [this.checked(name, numberSchema, value ?? -1)];
    return this.has(name) ? flat(this.config[name]) : [];
  }

  /** The axes that a setting names, counted from the first. */
  axes(name: string, rank: number): number[] {
    return this.numbers(name).map((axis) => (axis + rank) % rank);
  }

  inner(name: string): LayerSpec | undefined {
    return this.has(name) ? specOf(this.config[name]) : undefined;
  }

  get layers(): LayerSpec[] {
    return this.checked('layers', z.array(z.unknown()), this.config.layers).map(specOf);
  }

  private checked<T>(name: string, schema: z.ZodMiniType<T>, value: unknown): T {
    const result = schema.safeParse(value);
    if (!result.success)
      throw new TypeError(`the setting ${name} of ${quote(this.name)} has an unexpected type`);
    return result.data;
  }
}

/** Keras wraps tuples and arrays in objects. */
export function payloadOf(wrapped: object): unknown {
  const { config, items } = wrapped as { config?: { value?: unknown }; items?: unknown };
  const payload = items ?? config?.value;
  if (payload === undefined) throw new TypeError('a setting is not a list of numbers');
  return payload;
}

/** Python writes infinity as a bare word, which JSON lacks. */
export function parseJson(text: string): unknown {
  return JSON.parse(
    text.replace(/"(?:[^"\\]|\\.)*"|Infinity/g, (found) => (found === 'Infinity' ? '1e999' : found)),
  );
}

export function specOf(json: unknown): LayerSpec {
  const entry = entrySchema.safeParse(json).data;
  if (!entry) throw new TypeError('its configuration does not describe layers');
  return new LayerSpec(entry);
}
