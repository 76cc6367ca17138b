/** The package's public names. Each is a promise to users, so few are added. node/index.ts and web/index.ts export them. */
import { libraryName, nameSettings } from './errors.ts';
import { eagerBackend } from './tfjs/eager-backend.ts';

export * as tf from '@tensorflow/tfjs';
export { InputError, JobError } from './errors.ts';

export { DataFrame } from './frame/data-frame.ts';
export type { Cell } from './frame/cells.ts';
export type { ReadOptions } from './frame/read/options.ts';
export type { StreamOptions } from './frame/read/stream.ts';
export type { Row } from './frame/rows.ts';
export { DISK_AND_DRAM, DRAM, PMEM, type CacheLevel } from './cache/level.ts';
export { NNImageReader } from './image/nn-image-reader.ts';
export type { ImageRow } from './image/image-row.ts';

export {
  ArrayToTensor,
  ChainedPreprocessing,
  Preprocessing,
  ScalarToTensor,
  SeqToTensor,
} from './preprocess/preprocessing.ts';
export type { PreprocessingContext, Sample } from './preprocess/preprocessing.ts';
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
} from './image/steps.ts';
export { Pipeline, PipelineModel } from './pipeline/pipeline.ts';
export { Imputer, OneHotEncoder, StandardScaler, StringIndexer, VectorAssembler } from './pipeline/stages.ts';

export {
  NNClassifier,
  NNEstimator,
  type ClassifierOptions,
  type EstimatorOptions,
} from './estimator/nn-estimator.ts';
export { NNClassifierModel, NNModel } from './estimator/nn-model.ts';
export type { FitOptions, ProgressEvent, TrainingReport } from './estimator/trainer.ts';
export type { InferenceOptions } from './estimator/inference.ts';
export type { MetricName } from './preprocess/metrics.ts';
export { TFDataset } from './estimator/tf-dataset.ts';
export { TFOptimizer } from './estimator/tf-optimizer.ts';
export { TFPredictor } from './estimator/tf-predictor.ts';
export { loadWeights, saveWeights } from './estimator/weights.ts';

export type { RankContext } from './run/context.ts';
export type { DistributedOptimizer } from './run/distributed-optimizer.ts';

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
} from './models/criteria.ts';
export type { Criterion } from './models/criterion.ts';
export { ParallelCriterion, type LossFunction } from './models/composed-criteria.ts';
export { Adagrad, Adam, AdamW, RMSprop, SGD, type OptimMethod } from './optim/methods.ts';
export {
  Cosine,
  EpochStep,
  Exponential,
  MultiStep,
  Poly,
  Step,
  Warmup,
  type Schedule,
} from './optim/schedules.ts';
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
} from './job/triggers.ts';
export { TrainSummary, ValidationSummary } from './summary/summary.ts';

nameSettings(libraryName);
// Offers our backend by name, and mends TF.js's wrong gradients. Which backend TF.js uses stays the user's choice.
eagerBackend();
