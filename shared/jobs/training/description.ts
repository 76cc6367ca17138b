/** What the command, the library and the page say of a training job. `trainModel` runs it. */
import type { Shape } from '../../base/tensor.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import type { Conversions } from '../../data/preprocess/conversion.ts';
import type { Recipe } from '../../data/preprocess/recipe.ts';
import type { Criterion } from '../../model/losses/criterion.ts';
import type { Model } from '../../model/network/model.ts';
import type { JobSettings } from '../settings/options.ts';
import type { TrainingSetup } from './training-run.ts';
import type { DataOptions, Examples } from './training-set.ts';

/**
 * A model that learns from a table, with preprocessing that is fitted to it. A built-in model needs only
 * `settings`, `source` and the rows. Settings that come from flags are plain data, so one job can vary
 * those of another, or send them on.
 */
export interface TableJob {
  readonly settings: JobSettings;
  /** What titles and checkpoints call the data. */
  readonly source: string;
  /** The rows, or what fits the preprocessing to rows that lie elsewhere. */
  readonly data: DataFrame | ((options: DataOptions) => Promise<Examples>);
  /** Rows to measure on, or the share of the training rows to hold out. */
  readonly validation?: DataFrame | number;
  /** `featuresCol` was chosen by the column's name alone, and not by the user. */
  readonly featuresByDefault?: boolean;
  /** How a row's features and labels are cut into tensors. By default the data decides. */
  readonly featureShapes?: readonly Shape[];
  readonly labelShapes?: readonly Shape[];
  /** The user's own preprocessing steps. */
  readonly conversions?: Conversions;
  /** Set for a model that is not built in: what is known of it before the data is read. */
  readonly ownModel?: {
    readonly name: string;
    /** Its starting weights follow from the seed or a file. */
    readonly fixedStart: boolean;
    readonly pictureShape?: Shape;
  };
  /** Gives that model, and a loss that overrules `settings.loss`. It is called once the recipe is fitted. */
  readonly ownParts?: (recipe: Recipe) => OwnParts | Promise<OwnParts>;
}

export interface OwnParts {
  readonly model?: Model;
  readonly criterion?: Criterion;
}

/** An objective whose rows are tensors already, as `TFOptimizer` has it. */
export interface TensorJob {
  readonly settings: JobSettings;
  readonly setup: TrainingSetup;
}

export type JobDescription = TableJob | TensorJob;
