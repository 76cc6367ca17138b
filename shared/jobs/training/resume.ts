import { breather } from '../../base/async/pause.ts';
import { InputError, quote, setting } from '../../base/errors.ts';
import { loadHasher } from '../../base/hash.ts';
import { slotCount, type OptimizerSettings } from '../../compiler/optim/settings.ts';
import type { PreparedModel } from '../../compiler/trace/prepare.ts';
import type { Cursor } from '../../data/rows/cursor.ts';
import { fileOrder } from '../../data/rows/order.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import type { CheckpointOptions } from '../settings/checks.ts';
import type { MeshSettings } from '../settings/options.ts';
import {
  checkpointDisk,
  readCheckpoint,
  requireSameJob,
  type Checkpoint,
  type JobIdentity,
} from './checkpoint.ts';

const HASHED_VALUES = 2 ** 18;

export interface JobFacts {
  readonly names: { readonly model: string; readonly data: string; readonly loss: string };
  readonly data: RowSource;
  readonly model: PreparedModel;
  readonly cursor: Cursor;
  readonly optimizer: OptimizerSettings;
  readonly settings: MeshSettings;
  /** The starting weights follow from the seed or a file. A model that a program builds has new ones each time. */
  readonly fixedStart: boolean;
}

/** Of the rows as the model sees them, so that a file which is only renamed or saved anew still fits. */
async function fingerprintOf(data: RowSource): Promise<string> {
  const hash = await loadHasher();
  const breathe = breather();
  const block = Math.ceil(HASHED_VALUES / data.take([0])[0].data.length);
  let running = '';
  for (let start = 0; start < data.rowCount; start += block) {
    const tensors = data.take(fileOrder(start, Math.min(block, data.rowCount - start)));
    running = hash(new TextEncoder().encode(running), ...tensors.map((tensor) => tensor.data));
    await breathe();
  }
  return running;
}

export async function identityOf({
  names,
  data,
  model,
  cursor,
  optimizer,
  settings: { compression, powerSgdRank },
  fixedStart,
}: JobFacts): Promise<JobIdentity> {
  const plain = (value: string | number): JobIdentity[string] => ({
    name: String(value),
    fingerprint: String(value),
  });
  const { inference, weightShapes, parameters } = model;
  const { batching } = cursor;
  // The shapes and the starting weights, unlike the Program, outlast a change in how models are recorded.
  const structure = JSON.stringify([
    inference.parameters.map(({ value }) => inference.values[value].shape),
    weightShapes.length,
  ]);
  const hash = await loadHasher();
  const withMomentum = slotCount(optimizer) > slotCount({ ...optimizer, momentum: 0 });
  const variants = (['amsgrad', 'centered', 'maximize'] as const).filter((name) => optimizer[name]);
  const optimizerName = [optimizer.name, ...variants].join(', ');
  return {
    seed: plain(batching.seed),
    data: { name: names.data, fingerprint: await fingerprintOf(data) },
    model: {
      name: names.model,
      fingerprint: hash(new TextEncoder().encode(structure), ...(fixedStart ? [parameters] : [])),
    },
    loss: plain(names.loss),
    optimizer: plain(withMomentum ? `${optimizerName} with momentum` : optimizerName),
    'batch size': plain(batching.batchSize),
    'micro-batch size': plain(batching.microBatch),
    shuffling: plain(
      batching.shuffle ? (batching.layout ? `in ${batching.layout.slices} slices` : 'on') : 'off',
    ),
    compression: plain(compression === 'powersgd' ? `powersgd of rank ${powerSgdRank}` : compression),
    'number of local steps': plain(batching.localSteps),
  };
}

/** The checkpoint to go on from, if that was asked for and there is one. An unfinished one is never overwritten. */
export async function checkpointToResume(
  { folder, resume }: CheckpointOptions,
  identify: () => Promise<JobIdentity>,
  totalSteps: number,
  note: (text: string) => void,
): Promise<Checkpoint | undefined> {
  await checkpointDisk().requireWritable(folder, 'folder');
  const saved = await readCheckpoint(folder);
  if (!resume) {
    if (!saved || saved.finished) return undefined;
    throw new InputError(
      `${quote(folder)} holds the checkpoint of an unfinished job, at step ${saved.snapshot.step}; pass ${setting('--resume')} to go on, or name another folder.`,
    );
  }
  if (saved) requireSameJob(folder, saved.identity, await identify());
  if (saved && saved.snapshot.step > totalSteps)
    throw new InputError(
      `The checkpoint is at step ${saved.snapshot.step}, past this job's ${totalSteps} steps; raise ${setting('--epochs')}, or its limit of steps.`,
    );
  note(
    saved
      ? `Resuming from step ${saved.snapshot.step}.`
      : `${quote(folder)} holds no checkpoint yet, so the job starts from its first step.`,
  );
  return saved;
}
