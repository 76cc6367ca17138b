import { basename, resolve } from 'node:path';
import type { Snapshot } from '../../shared/coordinator/effects.ts';
import { InputError, quote } from '../../shared/errors.ts';
import { loadHasher } from '../../shared/job/hash.ts';
import type { RowSource } from '../../shared/job/rows.ts';
import { CheckpointWriter, readCheckpoint, requireSameJob, type JobIdentity } from '../io/checkpoint.ts';
import { requireWritable } from '../io/files.ts';
import type { TrainFlags } from './flags.ts';
import type { Terminal } from './terminal.ts';
import type { TracedModel } from './train-model.ts';

const HASHED_VALUES = 2 ** 18;

export interface Checkpointing {
  readonly resumeFrom?: Snapshot;
  /** Whether checkpoints were asked for. One is written on a stop in any case. */
  readonly regular: boolean;
  /** Hashing the data takes a moment, so it waits until a checkpoint is needed. */
  writer(): Promise<CheckpointWriter>;
}

/** Of the rows as the model sees them, so that a file which is only renamed or saved anew still fits. */
async function fingerprintOf(data: RowSource): Promise<string> {
  const hash = await loadHasher();
  const block = Math.ceil(HASHED_VALUES / data.take([0])[0].data.length);
  let running = '';
  for (let start = 0; start < data.rowCount; start += block) {
    const rows = new Uint32Array(Math.min(block, data.rowCount - start)).map((_, row) => start + row);
    running = hash(new TextEncoder().encode(running), ...data.take(rows).map((tensor) => tensor.data));
  }
  return running;
}

async function identityOf(
  path: string,
  data: RowSource,
  { prepared, cursor, origin }: TracedModel,
  flags: TrainFlags,
): Promise<JobIdentity> {
  const plain = (value: string | number | boolean): JobIdentity[string] => ({
    name: String(value),
    fingerprint: String(value),
  });
  const { inference } = prepared;
  // The shapes and the starting weights, unlike the Program, outlast a change in how models are recorded.
  const structure = JSON.stringify([
    inference.parameters.map(({ value }) => inference.values[value].shape),
    prepared.weightShapes.length,
  ]);
  const hash = await loadHasher();
  const name = origin.hidden ? `${origin.model} ${origin.hidden.join()}` : origin.model;
  return {
    seed: plain(flags.seed),
    data: { name: basename(path), fingerprint: await fingerprintOf(data) },
    model: { name, fingerprint: hash(new TextEncoder().encode(structure), prepared.parameters) },
    loss: plain(origin.loss),
    optimizer: plain(flags.optimizer),
    'batch size': plain(flags.batchSize),
    'micro-batch size': plain(cursor.pacing.microBatch),
    shuffling: plain(flags.shuffle ? 'on' : 'off'),
    compression: plain(
      flags.compression === 'powersgd' ? `powersgd of rank ${flags.powersgdRank}` : flags.compression,
    ),
    'number of local steps': plain(flags.localSteps),
  };
}

export async function setUpCheckpoints(
  path: string,
  data: RowSource,
  model: TracedModel,
  flags: TrainFlags,
  terminal: Terminal,
): Promise<Checkpointing> {
  const folder = flags.checkpoint ?? `${resolve(flags.out)}.checkpoint`;
  const regular = flags.checkpoint !== undefined || flags.checkpointSteps !== undefined;
  let identity: Promise<JobIdentity> | undefined;
  let writer: CheckpointWriter | undefined;
  const identify = (): Promise<JobIdentity> => (identity ??= identityOf(path, data, model, flags));
  const checkpointing = {
    regular,
    writer: async (): Promise<CheckpointWriter> => {
      const known = await identify();
      return (writer ??= new CheckpointWriter(folder, known, (text) => terminal.notice(text)));
    },
  };
  if (!regular && !flags.resume) return checkpointing;

  await requireWritable(folder, 'folder');
  const saved = await readCheckpoint(folder);
  if (!flags.resume) {
    if (!saved || saved.finished) return checkpointing;
    throw new InputError(
      `${quote(folder)} holds the checkpoint of an unfinished job, at step ${saved.snapshot.step}; pass --resume to go on, or name another folder.`,
    );
  }
  if (saved) requireSameJob(folder, saved.identity, await identify());
  if (saved && saved.snapshot.step > model.cursor.totalSteps) {
    throw new InputError(
      `The checkpoint is at step ${saved.snapshot.step}, past this job's ${model.cursor.totalSteps} steps; raise --epochs or --max-steps.`,
    );
  }
  terminal.notice(
    saved
      ? `Resuming from step ${saved.snapshot.step}.`
      : `${quote(folder)} holds no checkpoint yet, so the job starts from its first step.`,
  );
  return { ...checkpointing, resumeFrom: saved?.snapshot };
}
