import { encode } from '@msgpack/msgpack';
import * as z from 'zod/mini';
import { magicOf } from '../../base/bytes.ts';
import { InputError, messageOf, quote } from '../../base/errors.ts';
import { diskFor, type Disk } from '../../base/host.ts';
import { hexOf, sha256 } from '../../base/sha256.ts';
import { unpack } from '../../base/unpack.ts';
import type { Snapshot } from '../../mesh/coordinator/effects.ts';
import { privateStateSchema } from '../../mesh/protocol/messages.ts';
import { bytes, count } from '../../mesh/protocol/spec.ts';
import { scoresSchema } from './early-stopping.ts';

const FILE = 'checkpoint.gradmesh';
const VERSION = 2;
const MAGIC = /^gradmesh-checkpoint (\d+)\n/;
const CHECKSUM_BYTES = 32;

/** `name` is for people, and `fingerprint` decides. */
const factSchema = z.object({ name: z.string(), fingerprint: z.string() });
const fittingSchema = z.object({
  /** The job began with a checkpoint of version 1, and keeps the rules and the defaults of that time. */
  firstRules: z.boolean(),
  /** The recipe as JSON, and the columns and settings that it was fitted for. */
  recipe: z.optional(z.string()),
  request: z.optional(z.string()),
});
const checkpointSchema = z.object({
  /** What must be the same for a job to go on from here, by what a message calls it. */
  identity: z.record(z.string(), factSchema),
  fitting: z.optional(fittingSchema),
  finished: z.boolean(),
  scores: z.optional(scoresSchema),
  snapshot: z.object({
    step: count,
    epoch: z.object({ loss: z.number(), rows: count }),
    state: bytes,
    hash: z.string(),
    own: z.array(privateStateSchema),
  }),
});

export type JobIdentity = Readonly<Record<string, z.infer<typeof factSchema>>>;
export type Checkpoint = Omit<z.infer<typeof checkpointSchema>, 'snapshot'> & { readonly snapshot: Snapshot };

export type Fitting = z.infer<typeof fittingSchema>;
export type Progress = Omit<Checkpoint, 'identity' | 'fitting'>;

export const checkpointDisk = (): Disk => diskFor('checkpoints', 'train without them');

export async function readCheckpoint(folder: string): Promise<Checkpoint | undefined> {
  const path = `${folder}/${FILE}`;
  const file = await checkpointDisk().read(path);
  if (!file) return undefined;
  const [header = '', version = '0'] = MAGIC.exec(magicOf(file, 0, 64)) ?? [];
  if (Number(version) > VERSION) {
    throw new InputError(
      `The checkpoint ${quote(path)} has format version ${version}, and this gradmesh reads up to ${VERSION}; upgrade gradmesh.`,
    );
  }
  const body = file.subarray(header.length, -CHECKSUM_BYTES);
  const whole = header !== '' && hexOf(await sha256(body)) === hexOf(file.subarray(-CHECKSUM_BYTES));
  const checkpoint = whole ? checkpointSchema.safeParse(unpack(body, 100_000)).data : undefined;
  if (!checkpoint)
    throw new InputError(
      `The checkpoint ${quote(path)} is damaged; restore it from a copy, or remove it to start afresh.`,
    );
  return version === '1' ? { ...checkpoint, fitting: { firstRules: true } } : checkpoint;
}

export function requireSameJob(folder: string, saved: JobIdentity, current: JobIdentity): void {
  for (const [what, was] of Object.entries(saved)) {
    const now = Object.hasOwn(current, what) ? current[what] : was;
    if (now.fingerprint === was.fingerprint) continue;
    const difference =
      now.name === was.name ? 'which has changed since' : `and this job has ${quote(now.name)}`;
    throw new InputError(
      `The checkpoint in ${quote(folder)} is of the ${what} ${quote(was.name)}, ${difference}; resume with the same ${what}, or start afresh in another folder.`,
    );
  }
}

/** Writes checkpoints while training goes on. If they come faster than the disk, the newest wins. */
export class CheckpointWriter {
  private waiting?: Progress;
  private writing = Promise.resolve();

  /** Hashing the data takes a moment, so `identify` is not called until a checkpoint is needed. */
  constructor(
    readonly folder: string,
    private readonly identify: () => Promise<JobIdentity>,
    private readonly warn: (text: string) => void,
    private readonly fitting?: Fitting,
  ) {}

  /** A failure leaves the last checkpoint whole, and is no reason to give up the training. */
  saveInBackground(progress: Progress): void {
    const idle = !this.waiting;
    this.waiting = progress;
    if (!idle) return;
    this.writing = this.writing.then(async () => {
      const newest = this.waiting ?? progress;
      this.waiting = undefined;
      await this.write(newest).catch((error: unknown) =>
        this.warn(`No checkpoint for step ${newest.snapshot.step}. ${messageOf(error)}`),
      );
    });
  }

  async saveNow(progress: Progress): Promise<void> {
    await this.settle();
    await this.write(progress);
  }

  settle(): Promise<void> {
    return this.writing;
  }

  private async write(progress: Progress): Promise<void> {
    const disk = checkpointDisk();
    const path = `${this.folder}/${FILE}`;
    await disk.sweep(path);
    const body = encode(
      { identity: await this.identify(), fitting: this.fitting, ...progress } satisfies Checkpoint,
      {
        ignoreUndefined: true,
      },
    );
    await disk.write(path, [`gradmesh-checkpoint ${VERSION}\n`, body, await sha256(body)]);
  }
}
