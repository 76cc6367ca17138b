import { createHash } from 'node:crypto';
import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { encode } from '@msgpack/msgpack';
import * as z from 'zod/mini';
import type { Snapshot } from '../../shared/coordinator/effects.ts';
import { InputError, messageOf, quote } from '../../shared/errors.ts';
import { bytes, count } from '../../shared/job/spec.ts';
import { privateStateSchema } from '../../shared/protocol/messages.ts';
import { unpack } from '../../shared/unpack.ts';
import { kindOf, PARTIAL, readInput, writeAtomically } from './files.ts';

const FILE = 'checkpoint.gradmesh';
const VERSION = 1;
const MAGIC = /^gradmesh-checkpoint (\d+)\n/;
const CHECKSUM_BYTES = 32;

/** `name` is for people, and `fingerprint` decides. */
const factSchema = z.object({ name: z.string(), fingerprint: z.string() });
const checkpointSchema = z.object({
  /** What must be the same for a job to go on from here, by what a message calls it. */
  identity: z.record(z.string(), factSchema),
  finished: z.boolean(),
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

const checksumOf = (body: Uint8Array): Buffer => createHash('sha256').update(body).digest();

export async function readCheckpoint(folder: string): Promise<Checkpoint | undefined> {
  const path = join(folder, FILE);
  if ((await kindOf(path)) === 'missing') return undefined;
  const file = await readInput(path);
  const [header = '', version = '0'] = MAGIC.exec(file.toString('latin1', 0, 64)) ?? [];
  if (Number(version) > VERSION) {
    throw new InputError(
      `The checkpoint ${quote(path)} has format version ${version}, and this gradmesh reads up to ${VERSION}; upgrade gradmesh.`,
    );
  }
  const body = file.subarray(header.length, -CHECKSUM_BYTES);
  const whole = header !== '' && checksumOf(body).equals(file.subarray(-CHECKSUM_BYTES));
  const checkpoint = whole ? checkpointSchema.safeParse(unpack(body, 100_000)).data : undefined;
  if (!checkpoint)
    throw new InputError(
      `The checkpoint ${quote(path)} is damaged; restore it from a copy, or remove it to start afresh.`,
    );
  return checkpoint;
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
  private waiting?: Omit<Checkpoint, 'identity'>;
  private writing = Promise.resolve();

  constructor(
    readonly folder: string,
    private readonly identity: JobIdentity,
    private readonly warn: (text: string) => void,
  ) {}

  /** A failure leaves the last checkpoint whole, and is no reason to give up the training. */
  saveInBackground(snapshot: Snapshot, finished = false): void {
    const idle = !this.waiting;
    this.waiting = { snapshot, finished };
    if (!idle) return;
    this.writing = this.writing.then(async () => {
      const newest = this.waiting ?? { snapshot, finished };
      this.waiting = undefined;
      await this.write(newest.snapshot, newest.finished).catch((error: unknown) =>
        this.warn(`No checkpoint for step ${newest.snapshot.step}. ${messageOf(error)}`),
      );
    });
  }

  async saveNow(snapshot: Snapshot): Promise<void> {
    await this.settle();
    await this.write(snapshot, false);
  }

  settle(): Promise<void> {
    return this.writing;
  }

  private async write(snapshot: Snapshot, finished: boolean): Promise<void> {
    // What a killed coordinator left half written.
    const leftovers = (await readdir(this.folder).catch(() => [])).filter(
      (file) => file.startsWith(`.${FILE}.`) && file.endsWith(PARTIAL),
    );
    await Promise.all(leftovers.map((file) => rm(join(this.folder, file), { force: true })));
    const body = encode({ identity: this.identity, finished, snapshot } satisfies Checkpoint);
    await writeAtomically(join(this.folder, FILE), [
      `gradmesh-checkpoint ${VERSION}\n`,
      body,
      checksumOf(body),
    ]);
  }
}
