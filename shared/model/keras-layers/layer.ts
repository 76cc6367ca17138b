import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import type { Activation } from '../../compiler/ops/recurrence.ts';
import type { OutputActivation } from '../../compiler/tfjs/layers.ts';
import type { Parameter } from '../../compiler/tfjs/record.ts';
import type { NamedTensor } from '../files/safetensors.ts';
import { activationOf } from './activations.ts';
import type { LayerSpec } from './config.ts';
import type { KerasVersion } from './version.ts';

/** A tensor on its way through a model. */
export interface Flow {
  readonly tensor: tf.Tensor;
  /** [batch, steps]: which steps of a sequence count. */
  mask?: tf.Tensor;
  /** If the tensor came out of a softmax or a sigmoid, what went in. */
  readonly logits?: tf.Tensor;
  /** A number or an array that the file spells out. It has no axis for the batch. */
  readonly constant?: boolean;
}

export interface LayerCall {
  readonly training: boolean;
  /** The call's keyword arguments. Those that are tensors are lists of flows. */
  readonly named: Readonly<Partial<Record<string, readonly Flow[]>>>;
  readonly flags: Readonly<Record<string, unknown>>;
  /** The call's positional arguments, as the file has them. */
  readonly args?: readonly unknown[];
}

export interface Layer {
  (inputs: readonly Flow[], call: LayerCall): Flow[];
  /** For each output, the function that ends it. */
  outputActivations?: readonly (OutputActivation | undefined)[];
}

export type LayerMaker = (spec: LayerSpec, parts: LayerParts) => Layer;
export type LayerMakers = Readonly<Record<string, LayerMaker>>;

/** What all layers of a model add to. */
export class Assembly {
  readonly parameters: Parameter[] = [];
  readonly penalties: (() => tf.Tensor)[] = [];
  /** The penalties on the outputs of layers, from the latest run. */
  activity: tf.Tensor[] = [];
  /** What we lack, each with its way round. */
  readonly unsupported = new Map<string, string>();
  /** What we can predict with and cannot train, likewise. */
  readonly untrainable = new Map<string, string>();
  /** Weights that are missing or left over. It matters only if every layer is supported. */
  mismatch?: string;

  constructor(readonly version: KerasVersion) {}
}

/** The L1 and L2 penalty with the factors in `spec`. */
export function penaltyOf(spec: LayerSpec, x: tf.Tensor): tf.Tensor {
  const l1 = spec.number('l1', 0);
  const l2 = spec.number('l2', 0);
  const absolute = l1 === 0 ? tf.scalar(0) : tf.mul(tf.sum(tf.abs(x)), l1);
  return l2 === 0 ? absolute : tf.add(absolute, tf.mul(tf.sum(tf.square(x)), l2));
}

const OUTPUT_ACTIVATIONS = new Map<string, OutputActivation>([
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

  /** `remedy` goes before the layer's name. */
  lacks(what: string, remedy = 'leave that setting out of'): void {
    this.assembly.unsupported.set(`${this.spec.kind} (${what})`, `${remedy} ${quote(this.path)}`);
  }

  lacksWholly(remedy: string): void {
    this.assembly.unsupported.set(this.spec.kind, `replace ${quote(this.path)} ${remedy}`);
  }

  lacksInTraining(what: string, remedy: string): void {
    this.assembly.untrainable.set(what, `${remedy} ${quote(this.path)}`);
  }

  /** For what shows only once shapes are known, which is still before the first step. */
  refuse(what: string, remedy: string): never {
    throw new InputError(
      `The model's ${this.spec.kind} ${quote(this.path)} ${what}, which gradmesh lacks; ${remedy}, and save the model again.`,
    );
  }

  /** The regularizer under `setting`, if there is one. */
  regularizer(setting: string): LayerSpec | undefined {
    const penalty = this.spec.inner(setting);
    if (penalty && (penalty.isCustom || !/^L(1|2|1L2)$/.test(penalty.kind)))
      this.lacks(`the regularizer ${penalty.kind}`, 'use L1, L2 or L1L2 in');
    return penalty;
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
    if (this.spec.has(`${setting}_constraint`) && variable.trainable)
      this.lacks('a weight constraint', 'use a regularizer instead of the constraint in');
    const penalty = this.regularizer(`${setting}_regularizer`);
    if (penalty && variable.trainable) this.assembly.penalties.push(() => penaltyOf(penalty, variable));
    return variable;
  }

  weightIf(flag: string, name: string): tf.Variable | undefined {
    return this.spec.flag(flag, true) ? this.weight(name) : undefined;
  }

  activation(setting = 'activation', fallback = 'linear'): Activation {
    const activation = activationOf(this.spec, setting, fallback, this.assembly.version);
    if (!activation)
      this.lacks(
        `the activation ${this.spec.text(setting, fallback)}`,
        'write it with keras.ops calls after',
      );
    return activation ?? ((x): tf.Tensor => x);
  }

  /** A layer of one input that ends in its `activation`. */
  activated(apply: (x: tf.Tensor) => tf.Tensor, keepsMask = true): Layer {
    const activation = this.activation();
    const outputActivation = OUTPUT_ACTIVATIONS.get(this.spec.text('activation', ''));
    const layer: Layer = ([{ tensor, mask }]) => {
      const logits = apply(tensor);
      return [{ tensor: activation(logits), logits, mask: keepsMask ? mask : undefined }];
    };
    return Object.assign(layer, { outputActivations: [outputActivation] });
  }
}

/** A layer of one input. */
export function plain(apply: (x: tf.Tensor, training: boolean) => tf.Tensor, keepsMask = true): Layer {
  return ([{ tensor, mask }], { training }) => [
    { tensor: apply(tensor, training), mask: keepsMask ? mask : undefined },
  ];
}

export const biased = (x: tf.Tensor, bias?: tf.Tensor): tf.Tensor => (bias ? tf.add(x, bias) : x);
