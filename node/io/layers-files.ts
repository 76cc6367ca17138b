import { dirname, join } from 'node:path';
import type * as tf from '@tensorflow/tfjs';
import { openModel } from '../../shared/model/files/model-source.ts';
import { readArtifacts, tfjsFiles } from '../../shared/model/files/tfjs-files.ts';
import { disk } from './disk.ts';

/** A TF.js `model.json` with its weight files, for `model.save` and `tf.loadLayersModel`. `path` is the file or its folder. */
export function modelFiles(path: string): Required<tf.io.IOHandler> {
  const file = path.endsWith('.json') ? path : join(path, 'model.json');
  return {
    load: async () => readArtifacts(await openModel(file)),
    async save(artifacts) {
      const { weights, manifest, modelArtifactsInfo } = tfjsFiles(artifacts);
      await disk.write(join(dirname(file), 'weights.bin'), [weights]);
      await disk.write(file, [manifest]);
      return { modelArtifactsInfo };
    },
  };
}
