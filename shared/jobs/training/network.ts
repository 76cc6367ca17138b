import { InputError } from '../../base/errors.ts';
import { inputShapesFor } from '../../base/shapes.ts';
import { formatShape, sizeOf, totalSize, type Shape } from '../../base/tensor.ts';
import type { OutputActivation } from '../../compiler/tfjs/layers.ts';
import { explained, type Objective } from '../../compiler/trace/prepare.ts';
import { classesForOutputs } from '../../data/preprocess/fit-target.ts';
import { outputsFor, type Recipe, type Target } from '../../data/preprocess/recipe.ts';
import type { Criterion } from '../../model/losses/criterion.ts';
import { LOSSES_BY_TASK } from '../../model/losses/loss-names.ts';
import { objectiveOf, outputShapesOf } from '../../model/losses/objective.ts';
import { buildModel } from '../../model/network/built-in.ts';
import { DEFAULT_HIDDEN, MICRO_BATCH, type BuiltInName } from '../../model/network/catalogue.ts';
import type { Model } from '../../model/network/model.ts';

export interface BuiltInChoice {
  readonly builtIn: BuiltInName;
  readonly hidden?: readonly number[];
  readonly seed: number;
}

export interface NetworkParts {
  readonly model: Model | BuiltInChoice;
  readonly criterion?: Criterion;
  /** What the user or the data says of the tensors. */
  readonly featureShapes: readonly Shape[];
  readonly labelShapes: readonly Shape[];
}

export interface BoundNetwork {
  readonly model: Model;
  readonly objective: Objective;
  readonly recipe: Recipe;
  readonly microBatch: number;
}

/** A built-in model gives logits, and ends in whatever its loss needs after them. */
function outputActivationFor(
  criterion: Criterion | undefined,
  { task }: Target,
): OutputActivation | undefined {
  if (criterion?.name === 'nll') return 'log-softmax';
  if (criterion?.name === 'binary-cross-entropy') return 'sigmoid';
  return task === 'classify' && criterion?.reading === 'probabilities' ? 'softmax' : undefined;
}

function builtInFor(
  { builtIn, hidden = DEFAULT_HIDDEN, seed }: BuiltInChoice,
  { features, inputShape, target }: Recipe,
  criterion?: Criterion,
): Model {
  if (target.task !== 'classify' && criterion?.takesIndex && outputsFor(target) === 1)
    throw new InputError(`The loss ${criterion.name} is for classes; use NNClassifier, or another loss.`);
  const pixels = features.every(
    (feature) => feature.kind === 'raw' || (feature.kind === 'image' && feature.mean === undefined),
  );
  return buildModel(builtIn, {
    inputShape,
    pixels,
    outputs: outputsFor(target),
    hidden,
    seed,
    outputActivation: outputActivationFor(criterion, target),
  });
}

function labelShapesFor(
  { criterion, labelShapes: given }: NetworkParts,
  target: Target,
  outputs: readonly Shape[],
): readonly Shape[] {
  if (target.task === 'classify') return [[]];
  const size = target.task === 'values' ? target.size : 1;
  if (totalSize(given) !== size)
    throw new InputError(
      `A row has ${size} label values, which do not make ${given.map(formatShape).join(' and ')}; check labelSize.`,
    );
  const expected = criterion?.labelShapes(outputs) ?? [];
  // Several columns make one label where the loss takes only one.
  const flat = (given.length === 1 || expected.length === 1) && given.every(({ length }) => length <= 1);
  return flat && totalSize(expected) === size ? expected : given;
}

/** Joins a model to its data. The recipe learns what only the model knows: the size of its outputs. */
export async function bindNetwork(parts: NetworkParts, fitted: Recipe): Promise<BoundNetwork> {
  const { criterion, featureShapes } = parts;
  const choice = 'builtIn' in parts.model ? parts.model : undefined;
  const model = choice ? builtInFor(choice, fitted, criterion) : (parts.model as Model);
  if (totalSize(featureShapes) !== sizeOf(fitted.inputShape))
    throw new InputError(
      `A row has ${sizeOf(fitted.inputShape)} feature values, which do not make ${featureShapes.map(formatShape).join(' and ')}; check featureSize.`,
    );
  const inputShapes = choice ? model.inputShapes : inputShapesFor(model.inputShapes, featureShapes);
  const outputs = choice
    ? [[outputsFor(fitted.target)]]
    : await explained(() => outputShapesOf(model, inputShapes));
  const labelShapes = labelShapesFor(parts, fitted.target, outputs);

  let { target } = fitted;
  if (target.task === 'classify') {
    const classes = classesForOutputs(target.classes, sizeOf(outputs[0]));
    target = {
      ...target,
      classes,
      spellings: classes.length === target.classes.length ? target.spellings : undefined,
    };
  }
  if (target.task === 'values') {
    const indexed = criterion?.takesIndex && sizeOf(outputs[0]) > target.size;
    const { means, scales, ...unscaled } = target;
    // Any other loss, or an output with an activation, gives the labels' values a meaning of their own.
    const regresses =
      LOSSES_BY_TASK.regress.some((name) => name === criterion?.name) &&
      outputs.length === 1 &&
      !model.outputActivations[0];
    target = {
      ...unscaled,
      ...(regresses && means && { means, scales }),
      outputs: outputs.map(sizeOf),
      indicesBelow: indexed ? outputs[0].at(-1) : undefined,
      ...(indexed && criterion.ignoreIndex !== undefined && { ignoreIndex: criterion.ignoreIndex }),
    };
  }
  const classes = target.task === 'classify' ? target.classes.length : undefined;
  return {
    model,
    objective: objectiveOf({ model, criterion, inputShapes, labelShapes, classes }),
    recipe: { ...fitted, target },
    microBatch: MICRO_BATCH[choice?.builtIn ?? 'other'],
  };
}
