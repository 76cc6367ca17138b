/** What a settings file says of how to read the rows. */
import { shapesOf } from '../../shared/base/shapes.ts';
import { restoreSteps } from '../../shared/data/preprocess/stored-steps.ts';
import type { DataOptions } from '../../shared/jobs/training/training-set.ts';
import type { TrainSettingsFile } from './settings-file.ts';

/** Only the options that the file has, so that they can be laid over those of the flags. */
export function dataOptionsIn(file?: TrainSettingsFile): Partial<DataOptions> {
  const { features, categorical, classes, rawLabels, featureSize, featureSteps } = file ?? {};
  const shapes = featureSize ? shapesOf(featureSize) : [];
  return {
    ...(features && { features }),
    ...(categorical && { categorical }),
    ...(classes && { classes, task: 'classify' }),
    ...(rawLabels && { task: 'values' }),
    ...(featureSteps && { conversions: { features: restoreSteps(featureSteps) } }),
    // An input shape makes the features a picture, which is scaled as a whole. A flat vector is none.
    ...(shapes.length === 1 && shapes[0].length > 1 && { inputShape: shapes[0] }),
  };
}
