import { InputError } from '../errors.ts';
import { namesOf, requireName, type Chunk } from '../frame/chunk.ts';
import { readColumn } from '../frame/column.ts';
import { explained, prepareInference } from '../job/prepare.ts';
import { keptForExport, type Model } from '../models/model.ts';
import { objectiveOf, outputShapesOf } from '../models/objective.ts';
import { inputShapesFor, pictureShapeOf } from '../models/shapes.ts';
import { MICRO_BATCH } from '../models/catalogue.ts';
import { rowConverter, type Conversions } from '../preprocess/conversion.ts';
import { fitFeatures } from '../preprocess/fit-features.ts';
import { OUTPUT_NAMES } from '../preprocess/outputs.ts';
import type { Label, Recipe, Target } from '../preprocess/recipe.ts';
import { Survey } from '../preprocess/survey.ts';
import { sizeOf, totalSize, type HostTensor, type Shape } from '../program/tensor.ts';
import { defaultFeatures } from './model-like.ts';
import type { SavedNetwork } from './saved.ts';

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

function inputsOf(
  { model, shapes, conversions, labelCol, ...given }: Wrapping,
  first?: Chunk,
): Omit<Recipe, 'target'> & { readonly shapes: readonly Shape[] } {
  const names = first ? namesOf(first) : ['features'];
  const columns = [
    ...(given.features ?? defaultFeatures(names) ?? names.filter((name) => name !== labelCol)),
  ];
  const steps = conversions.sample ?? conversions.features;
  if (first && !steps) {
    const surveys = columns.map(
      (name) => new Survey(requireName({ ...first, columns: names }, name, 'the model needs it'), false),
    );
    for (const survey of surveys) survey.add(readColumn(first, survey.name));
    const options = {
      prepare: false,
      scalesPixels: false,
      named: true,
      wantsImage: false,
      pictureShape: pictureShapeOf(model),
      note: (): void => undefined,
    };
    const fitted = fitFeatures(first.source, surveys, options);
    return { ...fitted, shapes: shapes ?? [fitted.inputShape] };
  }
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
  return { features, inputShape: [size], shapes: known };
}

/** A model that was trained elsewhere, as one of ours. `first` shows the form of its data, if there is any yet. */
export async function wrapModel(wrapping: Wrapping, first?: Chunk): Promise<SavedNetwork> {
  const { model, name, labelCol: column } = wrapping;
  const { shapes, ...inputs } = inputsOf(wrapping, first);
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
