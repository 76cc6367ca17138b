import { InputError, setting } from '../../base/errors.ts';
import { inputShapesFor, pictureShapeOf } from '../../base/shapes.ts';
import { sizeOf, totalSize, type HostTensor, type Shape } from '../../base/tensor.ts';
import { explained, prepareInference } from '../../compiler/trace/prepare.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import { rowConverter, type Conversions } from '../../data/preprocess/conversion.ts';
import { OUTPUT_NAMES } from '../../data/preprocess/outputs.ts';
import type { Label, Recipe, Target } from '../../data/preprocess/recipe.ts';
import { FEATURES } from '../../jobs/inference/default-features.ts';
import { unpreparedInputs, wrappedColumns } from '../../jobs/inference/model-inputs.ts';
import { objectiveOf, outputShapesOf } from '../../model/losses/objective.ts';
import { MICRO_BATCH } from '../../model/network/catalogue.ts';
import { keptForExport, type Model } from '../../model/network/model.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';

export interface Wrapping {
  readonly name: string;
  readonly model: Model;
  readonly features?: readonly string[];
  readonly shapes?: readonly Shape[];
  readonly conversions: Conversions;
  readonly labelCol: string;
  readonly classifies: boolean;
  readonly classes?: readonly Label[];
}

async function inputsOf(
  { model, shapes, conversions, labelCol, features: named }: Wrapping,
  data?: Chunk,
): Promise<Omit<Recipe, 'target'> & { readonly shapes: readonly Shape[] }> {
  const steps = conversions.sample ?? conversions.features;
  const pictureShape = pictureShapeOf(model);
  const wrapped = data && (await wrappedColumns(data, named, [labelCol], steps?.specs()));
  if (wrapped && !steps) {
    const fitted = unpreparedInputs(wrapped, pictureShape);
    return { ...fitted, shapes: shapes ?? [fitted.inputShape] };
  }
  const first = wrapped?.first;
  const columns = wrapped?.columns ?? [...(named ?? [FEATURES])];
  const known = first
    ? rowConverter(conversions, first, columns, [], false)(0).features.map(({ shape }) => shape)
    : (shapes ?? model.inputShapes);
  const size = totalSize(known);
  if (known.flat().includes(-1) || (!steps && columns.length > 1 && columns.length !== size))
    throw new InputError(
      "The size of the model's features is not known yet; give its featureSize and one column, or transform a frame first.",
    );
  const features: Recipe['features'] = steps
    ? [{ kind: 'converted', columns, size, steps: steps.specs() }]
    : columns.map((column) => ({ kind: 'raw', column, size: size / columns.length }));
  const unbound = { named: named !== undefined, pictureShape: pictureShape && [...pictureShape] };
  return { features, inputShape: [size], shapes: known, ...(!data && { unbound }) };
}

/** A model that was trained elsewhere, as one of ours. `first` shows the form of its data, if there is any yet. */
export async function wrapModel(wrapping: Wrapping, first?: Chunk): Promise<SavedNetwork> {
  const { model, name, labelCol: column } = wrapping;
  const { shapes, ...inputs } = await inputsOf(wrapping, first);
  const width = sizeOf(inputs.inputShape);
  if (totalSize(shapes) !== width)
    throw new InputError(
      `A row has ${width} feature values, and featureSize makes ${totalSize(shapes)}; check it.`,
    );
  const inputShapes = inputShapesFor(model.inputShapes, shapes);
  const outputs = (await explained(() => outputShapesOf(model, inputShapes))).map(sizeOf);
  const classes = [
    ...(wrapping.classes ?? Array.from({ length: Math.max(2, outputs[0]) }, (_, index) => index)),
  ];
  if (wrapping.classifies && classes.length !== Math.max(2, outputs[0]))
    throw new InputError(
      `The model has ${Math.max(2, outputs[0])} classes, and ${setting('--classes')} names ${classes.length}; give one name for each.`,
    );
  const target: Target = wrapping.classifies
    ? { task: 'classify', column, classes }
    : { task: 'values', columns: [column], size: outputs[0], outputs, scalar: outputs[0] === 1 };
  const labelShape = wrapping.classifies ? [] : [outputs[0]];
  const zeros = (shape: Shape): HostTensor => ({
    shape,
    dtype: 'float32',
    data: new Float32Array(sizeOf(shape)),
  });
  const data = {
    rowCount: 1,
    take: ({ length }: ArrayLike<number>) => [zeros([length, width]), zeros([length, ...labelShape])],
  };
  const objective = objectiveOf({
    model,
    inputShapes,
    labelShapes: [labelShape],
    classes: wrapping.classifies ? classes.length : undefined,
  });
  const trained = await prepareInference(objective, data, MICRO_BATCH.other);
  return {
    kind: 'network',
    origin: { model: name, loss: 'none', ...keptForExport(model) },
    recipe: { ...inputs, target },
    names: OUTPUT_NAMES,
    ...trained,
  };
}
