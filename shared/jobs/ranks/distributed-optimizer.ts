import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import { deriveKey, Stream } from '../../base/random.ts';
import { bytesOf, floatsOf, totalSize, type HostTensor } from '../../base/tensor.ts';
import { eagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import { readParameters, writeParameters, type Parameter } from '../../compiler/tfjs/record.ts';
import { trainingStep, weightsFirst } from '../../compiler/trace/training.ts';
import type { ExecutorFactory } from '../../compiler/wasm/replay.ts';
import { TRAILER } from '../../mesh/protocol/spec.ts';
import type { Collectives } from './collectives.ts';
import { StepPrograms } from './step-programs.ts';
import { decodeValue, encodeValue } from './values.ts';

/** After a step's sums: how many ranks have a batch, and how many wait at another collective call. */
const COUNTS = { length: 2, training: -2, waiting: -1 } as const;

interface Stored {
  readonly parameters: Float32Array;
  readonly optimizer: readonly {
    name: string;
    shape: number[];
    dtype: tf.DataType;
    data: Float32Array | Int32Array;
  }[];
}

/** A TF.js optimizer whose steps all ranks take together, on the mean gradient over all of their rows. */
export class DistributedOptimizer {
  /** @internal */
  steps = 0;
  private readonly parameters: readonly Parameter[];
  private readonly sums: Float32Array;
  private readonly programs: StepPrograms;
  private busy = false;

  /** @internal */
  constructor(
    parameters: readonly Parameter[],
    private readonly optimizer: tf.Optimizer,
    private readonly ring: Collectives,
    executor: ExecutorFactory,
  ) {
    if (typeof (optimizer as Partial<tf.Optimizer> | undefined)?.applyGradients !== 'function')
      throw new InputError('That is not a TF.js optimizer; give one such as tf.train.adam().');
    this.parameters = weightsFirst(parameters);
    this.programs = new StepPrograms(executor);
    this.sums = new Float32Array(
      totalSize(parameters.map(({ variable }) => variable.shape)) + TRAILER.length + COUNTS.length,
    );
  }

  /**
   * One step. `loss` gives the mean over the rows of `batch`, whose tensors it is called with. It is compiled
   * once, and again when a shape or a value that it captures changes. Without a batch it is not compiled,
   * which is slower, and each rank counts the same. Gives the mean loss of all ranks' rows.
   */
  async minimize(loss: (...batch: tf.Tensor[]) => tf.Tensor, batch?: readonly tf.Tensor[]): Promise<number> {
    if (this.busy) throw new InputError('The last step is not done; await each call of minimize.');
    this.busy = true;
    try {
      this.sums.fill(0);
      if (!batch) this.computeEagerly(loss);
      else if (batch[0].shape[0] > 0) this.sums.set(await this.replay(loss, batch));
      return await this.exchange('training');
    } finally {
      this.busy = false;
    }
  }

  /** Follows the steps of the ranks that still have batches. Other collective calls, and the end of `batches`, do this by themselves. */
  async join(): Promise<void> {
    do await this.follow();
    while (this.count('training') > 0);
  }

  /** The weights and the optimizer's slots, for `saveState`. */
  async state(): Promise<Uint8Array> {
    const slots = (await this.optimizer.getWeights()).map(({ name, tensor }) => ({
      name,
      shape: tensor.shape,
      dtype: tensor.dtype,
      data: tensor.dataSync(),
    }));
    return encodeValue({ parameters: readParameters(this.parameters), optimizer: slots, steps: this.steps });
  }

  /** Takes what `state` gave. */
  async restore(state: Uint8Array): Promise<void> {
    const { parameters, optimizer, steps } = decodeValue(state) as Stored & { steps: number };
    writeParameters(this.parameters, parameters);
    await this.optimizer.setWeights(
      optimizer.map(({ name, data, shape, dtype }) => ({ name, tensor: tf.tensor(data, shape, dtype) })),
    );
    this.steps = steps;
  }

  /** @internal Every rank starts from the first one's weights. */
  async start(): Promise<void> {
    const own = this.ring.place.rank === 0 ? bytesOf(readParameters(this.parameters)) : new Uint8Array();
    const [first] = await this.ring.gather(`distribute of ${this.sums.length} values`, own);
    writeParameters(this.parameters, floatsOf(first));
  }

  /** @internal Follows the others until all have come to a collective call. */
  async settle(): Promise<void> {
    if (this.busy) throw new InputError('The last step is not done; await each call of minimize.');
    do await this.follow('waiting');
    while (this.count('waiting') < this.ring.place.size);
  }

  private count(kind: 'training' | 'waiting'): number {
    return this.sums[this.sums.length + COUNTS[kind]];
  }

  private async follow(as?: 'waiting'): Promise<void> {
    this.sums.fill(0);
    await this.exchange(as);
  }

  private computeEagerly(loss: () => tf.Tensor): void {
    const state = this.parameters.filter(({ variable }) => !variable.trainable);
    const before = readParameters(state);
    tf.tidy(() => {
      let end = 0;
      for (const [, tensor] of trainingStep(this.parameters, () => loss()).run([tf.zeros([1])])) {
        this.sums.set(tensor.dataSync(), end);
        end += tensor.size;
      }
    });
    writeParameters(state, before);
  }

  private replay(
    loss: (...batch: tf.Tensor[]) => tf.Tensor,
    batch: readonly tf.Tensor[],
  ): Promise<Float32Array> {
    const inputs = batch.map((tensor): HostTensor => eagerBackend().hostTensor(tensor));
    const step = trainingStep(this.parameters, (tensors) => loss(...tensors));
    const random = { key: deriveKey(Stream.step, this.steps, this.ring.place.rank), position: 0 };
    return this.programs.run(step, inputs, random);
  }

  private async exchange(as?: 'training' | 'waiting'): Promise<number> {
    const { sums } = this;
    if (as) sums[sums.length + COUNTS[as]] = 1;
    await this.ring.sum('a training step', sums);
    const [loss, rows] = [TRAILER.loss, TRAILER.rows].map(
      (place) => sums[sums.length - COUNTS.length + place],
    );
    if (rows === 0) return NaN;
    tf.tidy(() => {
      let end = 0;
      const gradients = this.parameters.flatMap(({ variable }) => {
        const start = end;
        end += variable.size;
        const mean = sums.slice(start, end);
        for (let at = 0; at < mean.length; at++) mean[at] /= rows;
        const tensor = tf.tensor(mean, variable.shape);
        if (!variable.trainable) variable.assign(tf.add(variable, tensor));
        return variable.trainable ? [{ name: variable.name, tensor }] : [];
      });
      this.optimizer.applyGradients(gradients);
    });
    this.steps++;
    return loss / rows;
  }
}
