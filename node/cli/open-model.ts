import { InputError } from '../../shared/base/errors.ts';
import type { Chunk } from '../../shared/data/frame/chunk.ts';
import { parseClasses } from '../../shared/data/preprocess/spellings.ts';
import { MANIFEST, parseManifest, takesBlankRows, type SavedStage } from '../../shared/model/saved/saved.ts';
import { loadStages } from '../../shared/model/saved/storage.ts';
import { disk } from '../io/disk.ts';
import { kindOf } from '../io/files.ts';
import type { InferenceFlags } from './flags.ts';

async function isForeign(path: string): Promise<boolean> {
  if ((await kindOf(path)) !== 'file' || /\.zip$/i.test(path)) return false;
  return !path.endsWith(MANIFEST) || !parseManifest((await disk.read(path)) ?? new Uint8Array());
}

export interface OpenedModel {
  /** Another framework's file is fitted to the columns once they are known. */
  stagesFor(first?: Chunk): Promise<SavedStage[]>;
  /** Whether it can predict a row of missing values. */
  readonly takesBlankRows: boolean;
  readonly unnamedClasses: boolean;
}

/** Opens a saved model, or another framework's file. */
export async function openModel(
  path: string,
  flags: InferenceFlags,
  note: (text: string) => void,
): Promise<OpenedModel> {
  const { features, label: labelCol = 'label', task, weights } = flags;
  if (!(await isForeign(path))) {
    if (features ?? flags.label ?? task ?? weights ?? flags.classes)
      throw new InputError(
        'A saved model knows its columns and its weights; drop --features, --label, --task, --classes and --weights.',
      );
    const stages = await loadStages(path);
    return {
      stagesFor: () => Promise.resolve(stages),
      takesBlankRows: takesBlankRows(stages),
      unnamedClasses: false,
    };
  }
  const [{ loadModelFile }, { wrapModel }] = await Promise.all([
    import('../io/model-file.ts'),
    import('../../shared/api/estimators/wrap.ts'),
  ]);
  const { model } = await loadModelFile(path, { weights, note });
  const classes = flags.classes && parseClasses(flags.classes);
  if (classes && task === 'regress')
    throw new InputError('A regression has no classes; drop --classes or --task.');
  const endsInSoftmax = model.outputActivations.at(0)?.endsWith('softmax') ?? false;
  const classifies = task ? task === 'classify' : classes !== undefined || endsInSoftmax;
  if (!task && !classifies)
    note("The prediction is the model's output as it is; --task classify reads it as scores of classes.");
  const wrapping = { name: path, model, features, labelCol, classifies, classes, conversions: {} };
  return {
    stagesFor: async (first) => [await wrapModel(wrapping, first)],
    takesBlankRows: false,
    unnamedClasses: !classes,
  };
}
