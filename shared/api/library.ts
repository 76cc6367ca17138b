/** The package's public names. Each is a promise to users, so few are added. node/index.ts and web/index.ts export them. */
import { nameSettings } from '../base/errors.ts';
import { eagerBackend } from '../compiler/tfjs/eager-backend.ts';
import { libraryName } from '../jobs/settings/options.ts';

export * as tf from '@tensorflow/tfjs';
export { InputError, JobError } from '../base/errors.ts';

export { DataFrame } from '../data/dataframe/data-frame.ts';
export type { Cell } from '../data/frame/cells.ts';
export type { ReadOptions } from '../data/frame/read-options.ts';
export type { StreamOptions } from '../data/read/stream.ts';
export type { Row } from '../data/frame/rows.ts';
export { DISK_AND_DRAM, DRAM, PMEM, type CacheLevel } from '../data/cache/level.ts';
export { NNImageReader } from './data/nn-image-reader.ts';
export type { ImageRow } from '../data/frame/image-row.ts';

export {
  ArrayToTensor,
  ChainedPreprocessing,
  Preprocessing,
  ScalarToTensor,
  SeqToTensor,
} from '../data/preprocess/preprocessing.ts';
export type { PreprocessingContext, Sample } from '../data/preprocess/preprocessing.ts';
export {
  ImageAspectScale,
  ImageBrightness,
  ImageCenterCrop,
  ImageChannelNormalize,
  ImageChannelOrder,
  ImageColorJitter,
  ImageHFlip,
  ImageHue,
  ImageMatToTensor,
  ImageRandomCrop,
  ImageRandomPreprocessing,
  ImageResize,
  ImageSaturation,
} from '../data/preprocess/image-steps.ts';
export { Pipeline, PipelineModel } from './pipeline/pipeline.ts';
export { Imputer, OneHotEncoder, StandardScaler, StringIndexer, VectorAssembler } from './pipeline/stages.ts';

export {
  NNClassifier,
  NNEstimator,
  type ClassifierOptions,
  type EstimatorOptions,
} from './estimators/nn-estimator.ts';
export { NNClassifierModel, NNModel } from './estimators/nn-model.ts';
export type { FitOptions, ProgressEvent, TrainingReport } from './estimators/trainer.ts';
export type { InferenceOptions } from '../jobs/inference/inference.ts';
export type { MetricName } from '../data/preprocess/metrics.ts';
export { TFDataset } from './tfpark/tf-dataset.ts';
export { TFOptimizer } from './tfpark/tf-optimizer.ts';
export { TFPredictor } from './tfpark/tf-predictor.ts';
export { loadWeights, saveWeights } from './estimators/weights.ts';

export type { RankContext } from '../jobs/ranks/context.ts';
export type { DistributedOptimizer } from '../jobs/ranks/distributed-optimizer.ts';

export { KerasModel } from './imported/keras-model.ts';
export { TFNet } from './imported/tf-net.ts';
export { TorchLoss } from './imported/torch-loss.ts';
export { TorchModel } from './imported/torch-model.ts';

export {
  AbsCriterion,
  BCECriterion,
  ClassNLLCriterion,
  CrossEntropyCriterion,
  HuberCriterion,
  MSECriterion,
} from '../model/losses/criteria.ts';
export type { Criterion } from '../model/losses/criterion.ts';
export { ParallelCriterion, type LossFunction } from '../model/losses/composed-criteria.ts';
export { Adagrad, Adam, AdamW, RMSprop, SGD, type OptimMethod } from '../compiler/optim/methods.ts';
export {
  Cosine,
  EpochStep,
  Exponential,
  MultiStep,
  Poly,
  Step,
  Warmup,
  type Schedule,
} from '../compiler/optim/schedules.ts';
export {
  And,
  EveryEpoch,
  MaxEpoch,
  MaxIteration,
  MaxScore,
  MinLoss,
  Or,
  SeveralIteration,
  type Trigger,
} from '../jobs/settings/triggers.ts';
export { TrainSummary, ValidationSummary } from '../jobs/summary/summary.ts';

nameSettings(libraryName);
// Offers our backend by name, and fixes TF.js's wrong gradients. Which backend TF.js uses stays the user's choice.
eagerBackend();
