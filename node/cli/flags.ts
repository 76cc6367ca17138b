/** What each command is given, once its flags are parsed. */
import type { Shape } from '../../shared/base/tensor.ts';
import type { OptimizerSettings } from '../../shared/compiler/optim/settings.ts';
import type { BackendChoice } from '../../shared/compiler/runtime/executor.ts';
import type { CacheLevel } from '../../shared/data/cache/level.ts';
import type { ReadOptions } from '../../shared/data/frame/read-options.ts';
import type { MetricName } from '../../shared/data/preprocess/metrics.ts';
import type { Task } from '../../shared/data/preprocess/recipe.ts';
import type { FileFormat } from '../../shared/data/write/names.ts';
import type { Compression } from '../../shared/mesh/protocol/compression.ts';
import type { ExportFormat } from '../../shared/model/export/formats.ts';
import type { TrainSettingsFile } from './settings-file.ts';
import * as value from './values.ts';

export interface OutputFlags {
  readonly json?: boolean;
}

export interface ReadingFlags extends Omit<ReadOptions, 'onNotice'> {
  readonly stream?: boolean;
  readonly flushSeconds?: number;
}

export interface DeviceFlags {
  readonly threads?: number;
  readonly backend: BackendChoice;
}

export interface MeshFlags extends DeviceFlags, OutputFlags {
  readonly workers: number;
  readonly host?: string;
  readonly port: number;
  readonly lan?: boolean;
  readonly cert?: string;
  readonly key?: string;
  readonly publicUrl?: URL;
  readonly allowOrigin?: URL;
  readonly iceServer?: readonly value.IceServerFlag[];
}

export interface ExportFlags {
  readonly to: ExportFormat;
  readonly out: string;
}

export interface WrapFlags extends OutputFlags {
  readonly out: string;
  readonly weights?: string;
  readonly features?: readonly string[];
  readonly label: string;
  readonly task?: Task;
  readonly settings?: string;
}

export interface InferenceFlags extends DeviceFlags, ReadingFlags {
  readonly mesh?: string;
  readonly model?: string;
  readonly weights?: string;
  readonly features?: readonly string[];
  readonly label?: string;
  readonly task?: Task;
  readonly classes?: readonly string[];
}

export interface WorkerFlags extends DeviceFlags, ReadingFlags {
  readonly name?: string;
  readonly allowCode?: boolean;
  readonly shard?: number;
  readonly data?: string;
  readonly cache?: CacheLevel;
}

export interface RunFlags extends MeshFlags, ReadingFlags {
  readonly mesh?: string;
  readonly ranks?: number;
  readonly maxRestarts: number;
  readonly useGpu?: boolean;
  readonly property?: readonly (readonly [string, string])[];
  readonly data?: string;
  readonly out?: string;
  readonly format?: FileFormat;
}

export interface PredictFlags extends InferenceFlags {
  readonly out: string;
  readonly format?: FileFormat;
  readonly onlyPredictions?: boolean;
}

export interface EvaluateFlags extends InferenceFlags, OutputFlags {
  readonly metrics?: readonly MetricName[];
}

export const SCHEDULES = ['constant', 'cosine', 'linear'] as const;

export interface TrainFlags extends MeshFlags, ReadingFlags {
  readonly model: string;
  readonly out: string;
  readonly hidden?: readonly number[];
  readonly label: string;
  readonly features?: readonly string[];
  readonly categorical?: readonly string[];
  readonly inputShape?: Shape;
  readonly task?: Task;
  readonly shards?: number;
  readonly classes?: readonly string[];
  readonly weights?: string;
  /** A name, or the file of a TorchLoss. */
  readonly loss?: string;
  readonly optimizer: OptimizerSettings['name'];
  readonly lr?: number;
  readonly momentum?: number;
  readonly nesterov?: boolean;
  readonly weightDecay?: number;
  readonly schedule?: (typeof SCHEDULES)[number];
  readonly warmupSteps?: number;
  readonly clipValue?: number;
  readonly clipNorm?: number;
  readonly freeze?: readonly string[];
  readonly weight?: string;
  readonly classWeights?: 'balanced';
  readonly prepare?: boolean;
  readonly cache?: CacheLevel;
  readonly metrics?: readonly MetricName[];
  readonly patience?: number;
  readonly logDir?: string;
  readonly batchSize: number;
  readonly microBatch?: number;
  readonly epochs?: number;
  readonly maxSteps?: number;
  readonly seed: number;
  readonly shuffle: boolean;
  readonly validation?: string;
  readonly validationSteps?: number;
  readonly mesh?: string;
  readonly minWorkers: number;
  readonly useAll?: boolean;
  readonly compression: Compression;
  readonly powersgdRank: number;
  readonly localSteps: number;
  readonly outerLr: number;
  readonly outerMomentum: number;
  readonly checkpoint?: string;
  readonly checkpointSteps?: number;
  readonly resume?: boolean;
  readonly profile?: boolean;
  readonly timeline?: string;
  /** The path of a settings file, and what it holds once it is read. */
  readonly settings?: string;
  readonly settingsFile?: TrainSettingsFile;
}
