import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import { Adagrad, Adam, RMSprop, SGD, type OptimMethod } from '../../compiler/optim/methods.ts';
import { metricsOf, type CompiledMetrics } from '../../compiler/tfjs/compiled-metrics.ts';
import { outputActivationsOf } from '../../compiler/tfjs/layers.ts';
import { ClosureCriterion, ParallelCriterion } from '../losses/composed-criteria.ts';
import { AbsCriterion, BCECriterion, CrossEntropyCriterion, MSECriterion } from '../losses/criteria.ts';
import type { Criterion } from '../losses/criterion.ts';

/** What `compile` was given. */
export interface Compiled {
  readonly criterion: Criterion;
  /** For each output, whether its label is the index of a class. */
  readonly sparse: readonly boolean[];
  readonly metrics: CompiledMetrics;
}

type Config = Partial<
  Record<
    'learningRate' | 'momentum' | 'beta1' | 'beta2' | 'epsilon' | 'decay' | 'initialAccumulatorValue',
    number
  >
> & {
  readonly useNesterov?: boolean;
  readonly centered?: boolean;
};

export function optimMethodOf({ optimizer }: { readonly optimizer: tf.Optimizer }): OptimMethod {
  const {
    learningRate,
    momentum,
    beta1,
    beta2,
    epsilon,
    decay,
    useNesterov: nesterov,
    centered,
    initialAccumulatorValue,
  } = optimizer.getConfig() as Config;
  const name = optimizer.getClassName();
  if (name === 'SGD' || name === 'Momentum') return new SGD({ learningRate, momentum, nesterov });
  if (name === 'Adam') return new Adam({ learningRate, beta1, beta2, epsilon });
  if (name === 'Adagrad') return new Adagrad({ learningRate, initialAccumulator: initialAccumulatorValue });
  if (name === 'RMSProp') return new RMSprop({ learningRate, alpha: decay, momentum, epsilon, centered });
  throw new InputError(
    `The model was compiled with ${quote(name)}, which gradmesh lacks; give it an optimMethod such as new Adam().`,
  );
}

/** Cross-entropy goes by the logits where the model shows them. Any other loss is TF.js's own function. */
export function compiledOf(model: tf.LayersModel): Compiled {
  if (!(model.optimizer as unknown))
    throw new InputError('The model is not compiled; call its compile with a loss and an optimizer.');
  // A Sequential keeps what it was compiled with in a model of its own.
  const compiled = (Reflect.get(model, 'model') as tf.LayersModel | undefined) ?? model;
  const { loss, outputNames, lossFunctions } = compiled;
  const given = outputNames.map((name, index): unknown =>
    typeof loss === 'object' ? Reflect.get(loss, Array.isArray(loss) ? index : name) : loss,
  );
  const criteria = given.map((name, index): Criterion => {
    const outputActivation = outputActivationsOf(model)[index];
    if (name === 'meanSquaredError') return new MSECriterion();
    if (name === 'meanAbsoluteError') return new AbsCriterion();
    if (name === 'binaryCrossentropy') return new BCECriterion();
    if (
      outputActivation === 'softmax' &&
      (name === 'categoricalCrossentropy' || name === 'sparseCategoricalCrossentropy')
    )
      return new CrossEntropyCriterion();
    return new ClosureCriterion((output, label) =>
      lossFunctions[index](
        tf.cast(label.size === output.size ? tf.reshape(label, output.shape) : label, 'float32'),
        output,
      ),
    );
  });
  return {
    criterion:
      criteria.length > 1
        ? criteria.reduce((all: ParallelCriterion, each) => all.add(each), new ParallelCriterion())
        : criteria[0],
    sparse: given.map((name) => name === 'sparseCategoricalCrossentropy'),
    metrics: metricsOf(compiled),
  };
}
