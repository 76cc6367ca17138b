import { InputError } from '../../shared/errors.ts';
import { MANIFEST, parseManifest, type SavedStage } from '../../shared/estimator/saved.ts';
import { loadStages } from '../../shared/estimator/storage.ts';
import type { Chunk } from '../../shared/frame/chunk.ts';
import { disk } from '../io/disk.ts';
import { kindOf } from '../io/files.ts';
import type { InferenceFlags } from './flags.ts';

async function isForeign(path: string): Promise<boolean> {
  if ((await kindOf(path)) !== 'file' || /\.zip$/i.test(path)) return false;
  return !path.endsWith(MANIFEST) || !parseManifest((await disk.read(path)) ?? new Uint8Array());
}

/** Opens a saved model, or another framework's file. That one is fitted to the columns once they are known. */
export async function openStages(
  path: string,
  flags: InferenceFlags,
  note: (text: string) => void,
): Promise<(first?: Chunk) => Promise<SavedStage[]>> {
  const { features, label: labelCol = 'label', task, weights } = flags;
  if (!(await isForeign(path))) {
    if (features ?? flags.label ?? task ?? weights)
      throw new InputError(
        'A saved model knows its columns and its weights; drop --features, --label, --task and --weights.',
      );
    const stages = await loadStages(path);
    return () => Promise.resolve(stages);
  }
  const [{ loadModelFile }, { wrapModel }] = await Promise.all([
    import('../io/model-file.ts'),
    import('../../shared/estimator/wrap.ts'),
  ]);
  const { model } = await loadModelFile(path, { weights, note });
  const classifies = task ? task === 'classify' : (model.squashing.at(0)?.endsWith('softmax') ?? false);
  if (!task && !classifies)
    note("The prediction is the model's output as it is; --task classify reads it as scores of classes.");
  return async (first) => [
    await wrapModel({ name: path, model, features, labelCol, classifies, conversions: {} }, first),
  ];
}
