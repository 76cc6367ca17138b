import { InputError, quote } from '../../base/errors.ts';
import { IMAGE_STEPS, ImageRandomPreprocessing, type ToTensorOptions } from './image-steps.ts';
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

/** These do nothing outside training. */
const AUGMENTATIONS = /^Image(ColorJitter|Brightness|Hue|Saturation|RandomPreprocessing)$/;

/** These draw no random numbers. */
const FIXED_STEPS =
  /^((Seq|Array|Scalar)ToTensor|Image(Resize|AspectScale|CenterCrop|HFlip|ChannelNormalize|ChannelOrder|MatToTensor))$/;

/** Whether the steps may give another result for the same cell. A user's own step may do anything. */
export function mayVary(steps: Preprocessing, training: boolean): boolean {
  return steps.specs().some(({ name }) => (training ? !FIXED_STEPS.test(name) : name === 'custom'));
}

function restoreSavedStep(spec: StepSpec): Preprocessing<never> {
  if (spec.name === 'ImageMatToTensor') {
    const { toRGB, format, channels = 3 } = Object(spec.settings[0]) as ToTensorOptions;
    const options = { toRGB: Boolean(toRGB), format: format === 'NCHW' ? format : 'NHWC', channels };
    return restoreStep({ ...spec, settings: [options] });
  }
  try {
    return restoreStep(spec);
  } catch (error) {
    if (error instanceof InputError && AUGMENTATIONS.test(spec.name)) return new ChainedPreprocessing([]);
    throw error;
  }
}

/** For a recipe. An older model may hold settings that a new step would refuse, and must predict as it did. */
export function restoreSavedSteps(specs: readonly StepSpec[]): Preprocessing {
  return new ChainedPreprocessing(specs.map(restoreSavedStep));
}
