/** What each command is given, once its flags are parsed. */
import type { BackendChoice } from '../../shared/compiler/runtime/executor.ts';
import type { CacheLevel } from '../../shared/data/cache/level.ts';
import type { ReadOptions } from '../../shared/data/frame/read-options.ts';
import type { MetricName } from '../../shared/data/preprocess/metrics.ts';
import type { Task } from '../../shared/data/preprocess/recipe.ts';
import type { FileFormat } from '../../shared/data/write/names.ts';
import type { SettingsIn } from '../../shared/jobs/settings/options.ts';
import type { Scope } from '../../shared/jobs/settings/setting.ts';
import type { ExportFormat } from '../../shared/model/export/formats.ts';
import type { IceServerFlag } from './values.ts';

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
  readonly iceServer?: readonly IceServerFlag[];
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
  readonly cacheLevel?: CacheLevel;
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

export interface TrainFlags extends MeshFlags, ReadingFlags, SettingsIn<Scope> {
  readonly out: string;
  readonly mesh?: string;
  /** The path of a settings file. */
  readonly settings?: string;
  readonly timeline?: string;
}
