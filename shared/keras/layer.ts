import * as tf from '@tensorflow/tfjs';
import { quote } from '../errors.ts';
import type { Squash } from '../models/model.ts';
import type { NamedTensor } from '../models/safetensors.ts';
import { gelu, hardSigmoid, hardSwish, mish, softsign, swish } from '../nn/activations.ts';
import type { Activation } from '../nn/recurrence.ts';
import type { Parameter } from '../tfjs/record.ts';
import type { LayerSpec } from './config.ts';

/** A tensor on its way through a model. */
export interface Flow {
  readonly tensor: tf.Tensor;
  /** [batch, steps]: which steps of a sequence count. */
  mask?: tf.Tensor;
  /** If the tensor came out of a softmax or a sigmoid, what went in. */
  readonly logits?: tf.Tensor;
}

export interface LayerCall {
  readonly training: boolean;
  /** The call's keyword arguments. Those that are tensors are lists of flows. */
  readonly named: Readonly<Partial<Record<string, readonly Flow[]>>>;
  readonly flags: Readonly<Record<string, unknown>>;
}

export interface Layer {
  (inputs: readonly Flow[], call: LayerCall): Flow[];
  /** For each output, the function that ends it. */
  squashing?: readonly (Squash | undefined)[];
}

export type LayerMaker = (spec: LayerSpec, parts: LayerParts) => Layer;
export type LayerMakers = Readonly<Record<string, LayerMaker>>;

/** What all layers of a model add to. */
export class Assembly {
  readonly parameters: Parameter[] = [];
  readonly penalties: (() => tf.Tensor)[] = [];
  readonly unsupported = new Set<string>();
  /** Weights that are missing or left over. It matters only if every layer is supported. */
  mismatch?: string;
}

const ACTIVATIONS = new Map<string, Activation>(
  Object.entries<Activation>({
    linear: (x) => x,
    relu: tf.relu,
    relu6: tf.relu6,
    sigmoid: tf.sigmoid,
    tanh: tf.tanh,
    elu: tf.elu,
    selu: tf.selu,
    softplus: tf.softplus,
    exponential: tf.exp,
    softmax: (x) => tf.softmax(x),
    log_softmax: (x) => tf.logSoftmax(x),
    leaky_relu: (x) => tf.leakyRelu(x, 0.2),
    hard_sigmoid: hardSigmoid,
    hard_silu: hardSwish,
    hard_swish: hardSwish,
    silu: swish,
    swish,
    gelu,
    mish,
    softsign,
  }),
);
const SQUASHES = new Map<string, Squash>([
  ['softmax', 'softmax'],
  ['sigmoid', 'sigmoid'],
  ['log_softmax', 'log-softmax'],
]);

/** Hands a layer its stored weights one after another, and notes what it cannot do. */
export class LayerParts {
  constructor(
    private readonly spec: LayerSpec,
    private readonly path: string,
    readonly trainable: boolean,
    private readonly stored: NamedTensor[],
    readonly assembly: Assembly,
  ) {}

  /** For a layer inside this one, whose weights come next. */
  inside(spec: LayerSpec): LayerParts {
    return new LayerParts(
      spec,
      `${this.path}/${spec.name}`,
      this.trainable && spec.flag('trainable', true),
      this.stored,
      this.assembly,
    );
  }

  lacks(what: string): void {
    this.assembly.unsupported.add(`${this.spec.kind} (${what})`);
  }

  /** `setting` is the word that the configuration has before `_regularizer` and `_constraint`. */
  weight(name: string, { trainable = true, setting = name } = {}): tf.Variable {
    const stored = this.stored.shift();
    if (!stored) this.assembly.mismatch ??= `the layer ${quote(this.path)} has no stored ${name}`;
    const { data, shape } = stored ?? { data: [0], shape: [1, 1] };
    const variable = tf.tidy(() =>
      tf.variable(tf.tensor(data, [...shape], 'float32'), trainable && this.trainable),
    );
    this.assembly.parameters.push({ name: `${this.path}/${name}`, variable });
    if (this.spec.has(`${setting}_constraint`) && variable.trainable) this.lacks('a weight constraint');
    const penalty = this.spec.inner(`${setting}_regularizer`);
    if (penalty && !/^L(1|2|1L2)$/.test(penalty.kind)) this.lacks(`the regularizer ${penalty.kind}`);
    for (const [norm, size] of [
      ['l1', tf.abs],
      ['l2', tf.square],
    ] as const) {
      const factor = penalty?.number(norm, 0);
      if (factor && variable.trainable)
        this.assembly.penalties.push(() => tf.mul(tf.sum(size(variable)), factor));
    }
    return variable;
  }

  weightIf(flag: string, name: string): tf.Variable | undefined {
    return this.spec.flag(flag, true) ? this.weight(name) : undefined;
  }

  activation(setting = 'activation', fallback = 'linear'): Activation {
    const name = this.spec.text(setting, fallback);
    if (!ACTIVATIONS.has(name)) this.lacks(`the activation ${name}`);
    return ACTIVATIONS.get(name) ?? ((x): tf.Tensor => x);
  }

  /** A layer of one input that ends in its `activation`. */
  activated(apply: (x: tf.Tensor) => tf.Tensor, keepsMask = true): Layer {
    const [activation, squash] = [this.activation(), SQUASHES.get(this.spec.text('activation', ''))];
    const layer: Layer = ([{ tensor, mask }]) => {
      const logits = apply(tensor);
      return [{ tensor: activation(logits), logits, mask: keepsMask ? mask : undefined }];
    };
    return Object.assign(layer, { squashing: [squash] });
  }
}

/** A layer of one input. */
export function plain(apply: (x: tf.Tensor, training: boolean) => tf.Tensor, keepsMask = true): Layer {
  return ([{ tensor, mask }], { training }) => [
    { tensor: apply(tensor, training), mask: keepsMask ? mask : undefined },
  ];
}

export const biased = (x: tf.Tensor, bias?: tf.Tensor): tf.Tensor => (bias ? tf.add(x, bias) : x);
