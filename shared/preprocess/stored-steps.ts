import { InputError, quote } from '../errors.ts';
import { IMAGE_STEPS, ImageRandomPreprocessing } from '../image/steps.ts';
import {
  ArrayToTensor,
  ChainedPreprocessing,
  ScalarToTensor,
  SeqToTensor,
  type Preprocessing,
} from './preprocessing.ts';
import { stepSchema, type StepSpec } from './recipe.ts';

const CLASSES = new Map<string, new (...settings: never[]) => Preprocessing<never>>(
  Object.entries({ SeqToTensor, ArrayToTensor, ScalarToTensor, ...IMAGE_STEPS }),
);

function restoreStep({ name, settings }: StepSpec): Preprocessing<never> {
  if (name === 'custom') {
    throw new InputError(
      'The model was trained with a preprocessing step of your own, which is code and was not saved; ' +
        'load it with the library, and give the same steps to setFeaturePreprocessing or setSamplePreprocessing.',
    );
  }
  if (name === 'ImageRandomPreprocessing') {
    const [probability, ...steps] = settings;
    return new ImageRandomPreprocessing(
      restoreSteps(steps.map((step) => stepSchema.parse(step))) as never,
      Number(probability),
    );
  }
  const Step = CLASSES.get(name);
  if (!Step)
    throw new InputError(
      `The model has the preprocessing step ${quote(name)}, which this gradmesh lacks; upgrade gradmesh.`,
    );
  return new Step(...(settings as never[]));
}

export function restoreSteps(specs: readonly StepSpec[]): Preprocessing {
  return new ChainedPreprocessing(specs.map(restoreStep));
}
