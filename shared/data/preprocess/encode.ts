import { sizeOf, type TensorSpec } from '../../base/tensor.ts';
import type { Chunk } from '../frame/chunk.ts';
import { convertingWriters, rowConverter, type Conversions } from './conversion.ts';
import { copyingWriter, type BoundRows, type Encoder, type Writer } from './encoder.ts';
import { bindFeature } from './feature-writers.ts';
import { columnsOf, widthOf, type Recipe } from './recipe.ts';
import { withSampleLabels } from './sample-labels.ts';
import { withStepTypes } from './schema.ts';
import { mayVary, restoreSavedSteps } from './stored-steps.ts';
import {
  rowWeights,
  scalarTargets,
  valuesWriter,
  type LabelOptions,
  type Weighting,
} from './target-writers.ts';

export interface EncodingOptions extends Omit<LabelOptions, 'notation'> {
  /** Without labels, the target is zero. */
  readonly labelled: boolean;
  /** The user's own steps, which a recipe cannot hold. */
  readonly conversions?: Conversions;
  readonly weighting?: Weighting;
}

function conversionsFor(
  { features: [first], target }: Recipe,
  { labelled, conversions = {} }: EncodingOptions,
): Conversions {
  if (conversions.sample) return conversions;
  const steps = labelled && target.task === 'values' ? target.steps : undefined;
  return {
    features:
      first.kind === 'converted' ? (conversions.features ?? restoreSavedSteps(first.steps)) : undefined,
    label: steps && (conversions.label ?? restoreSavedSteps(steps)),
  };
}

const asWriter = (values: Float32Array): Writer =>
  copyingWriter({ values, size: 1, shape: [1], integers: [] });

/** Rows as [features, target], and perhaps weights. */
export function recipeEncoder(recipe: Recipe, options: EncodingOptions): Encoder {
  const { features, target } = recipe;
  const { labelled, weighting } = options;
  const reading = { ...options, notation: recipe.notation };
  const conversions = conversionsFor(recipe, options);
  const convertsLabels =
    labelled && target.task === 'values' && (conversions.label ?? conversions.sample) !== undefined;
  const width = sizeOf(recipe.inputShape);
  const labelWidth = target.task === 'values' ? target.size : 1;
  let end = 0;
  const offsets = features.map((feature) => {
    const start = end;
    end += widthOf(feature);
    return start;
  });
  const shapes = [[width], target.task === 'values' ? [labelWidth] : [], ...(weighting ? [[]] : [])];

  const bind = (chunk: Chunk): BoundRows => {
    const featureColumns = columnsOf(features[0]);
    const labelColumns = labelled && (convertsLabels || conversions.sample) ? columnsOf(target) : [];
    const converts = features[0].kind === 'converted' || convertsLabels;
    const converting = converts
      ? convertingWriters(
          rowConverter(
            conversions,
            withStepTypes(chunk, recipe),
            featureColumns,
            labelColumns,
            convertsLabels,
          ),
          chunk,
          featureColumns[0],
        )
      : undefined;
    const parts = features.map((feature) =>
      feature.kind === 'converted'
        ? { write: converting?.writeFeatures, bytes: false }
        : bindFeature(feature, chunk, reading),
    );
    const withLabels =
      labelled && target.task === 'classify' && conversions.sample
        ? withSampleLabels(withStepTypes(chunk, recipe), conversions.sample, featureColumns, target.column)
        : chunk;
    const targets =
      labelled && target.task !== 'values' ? scalarTargets(target, withLabels, reading) : undefined;
    const plainLabels =
      labelled && target.task === 'values' && !convertsLabels
        ? valuesWriter(target, chunk, reading)
        : undefined;
    const writeLabels = convertsLabels
      ? converting?.writeLabels
      : (plainLabels ?? (targets && asWriter(targets)));
    const weights = weighting && rowWeights(weighting, chunk, targets);
    return {
      bytes: [parts.every(({ bytes }) => bytes)],
      weights,
      write(selection, out) {
        converting?.convert(selection);
        for (let part = 0; part < parts.length; part++)
          parts[part].write?.(selection, out[0], width, offsets[part]);
        writeLabels?.(selection, out[1], labelWidth, 0);
        if (weights) asWriter(weights)(selection, out[2], 1, 0);
      },
    };
  };
  return {
    tensors: shapes.map((shape): TensorSpec => ({ shape, dtype: 'float32' })),
    weighted: weighting !== undefined,
    varies: (training) =>
      [conversions.features, conversions.label, conversions.sample].some(
        (steps) => steps && mayVary(steps, training),
      ),
    bind,
  };
}
