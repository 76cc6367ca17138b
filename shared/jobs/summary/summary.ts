import { concatBytes } from '../../base/bytes.ts';
import { messageOf } from '../../base/errors.ts';
import { diskFor } from '../../base/host.ts';

const FLUSH_MILLISECONDS = 1000;

/** One recorded value, with its step and its time in seconds since 1970. */
export type ScalarPoint = [step: number, value: number, seconds: number];

/** One job's event file. */
export interface SummaryWriter {
  add(step: number, scalars: Readonly<Record<string, number>>): void;
  close(): Promise<void>;
}

/** A log of scalars for TensorBoard. It needs a disk, so it works in Node only. */
export abstract class Summary {
  /** Step, value and time, one after another. */
  private readonly points = new Map<string, number[]>();

  protected constructor(
    /** Where the event files are. */
    readonly folder: string,
  ) {}

  /** What has been recorded under a tag, such as `Loss`. */
  readScalar(tag: string): ScalarPoint[] {
    const flat = this.points.get(tag) ?? [];
    return Array.from(
      { length: flat.length / 3 },
      (_, point) => flat.slice(3 * point, 3 * point + 3) as ScalarPoint,
    );
  }

  /** @internal A full disk is no reason to give up the training, so a failed write is only reported. */
  async open(warn: (text: string) => void): Promise<SummaryWriter> {
    // The settings table needs these classes, and must not wait for the libraries of the file format.
    const { scalarsRecord, versionRecord } = await import('./event-file.ts');
    const disk = diskFor('summaries', 'follow the job with onProgress');
    await disk.requireWritable(this.folder, 'folder');
    const path = `${this.folder}/events.out.tfevents.${Math.floor(Date.now() / 1000)}.gradmesh.${Date.now() % 1000}`;
    let records = [versionRecord(Date.now() / 1000)];
    let writing = Promise.resolve();
    let failed = false;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const flush = (): Promise<void> => {
      const bytes = concatBytes(records);
      clearTimeout(timer);
      records = [];
      timer = undefined;
      writing = writing
        .then(async () => {
          if (!failed) await disk.append(path, bytes);
        })
        .catch((error: unknown) => {
          failed = true;
          warn(`The summary ends here. ${messageOf(error)}`);
        });
      return writing;
    };
    const add: SummaryWriter['add'] = (step, scalars) => {
      const seconds = Date.now() / 1000;
      records.push(scalarsRecord(seconds, step, scalars));
      for (const [tag, value] of Object.entries(scalars)) {
        if (!this.points.has(tag)) this.points.set(tag, []);
        this.points.get(tag)?.push(step, value, seconds);
      }
      timer ??= setTimeout(() => void flush(), FLUSH_MILLISECONDS);
    };
    return { add, close: flush };
  }
}

const folderOf = (...parts: readonly string[]): string => parts.filter(Boolean).join('/');

/**
 * Writes `Loss`, `LearningRate` and `Throughput` for TensorBoard, in `logDir/appName/train`. There is no
 * `appName` by default.
 */
export class TrainSummary extends Summary {
  constructor(logDir: string, appName = '') {
    super(folderOf(logDir, appName, 'train'));
  }
}

/**
 * Writes `Loss` and each other metric under its own name, in `logDir/appName/validation`. There is no
 * `appName` by default.
 */
export class ValidationSummary extends Summary {
  constructor(logDir: string, appName = '') {
    super(folderOf(logDir, appName, 'validation'));
  }
}
