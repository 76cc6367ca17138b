import { InputError } from '../../base/errors.ts';
import {
  AMOUNT,
  BOOLEAN,
  checkOptions,
  FINITE,
  oneOf,
  PROBABILITY,
  requireValue,
  requireWhole,
  warnOnConsole,
  type OptionTable,
} from '../../base/options.ts';
import { requireImage, type ImageRow } from '../frame/image-row.ts';
import { brighten, mapColours, scaleContrast, shiftHsv } from '../image/colour.ts';
import { crop, mirror, resize, swapOrder, withChannels } from '../image/geometry.ts';
import {
  preprocessingOf,
  StoredStep,
  type PreprocessingContext,
  type PreprocessingLike,
} from './preprocessing.ts';
import type { TensorData } from './tensor-data.ts';

type Change<Out = ImageRow> = (image: ImageRow, context: PreprocessingContext) => Out;

/** A step that takes a picture. */
abstract class ImageStep<Out = ImageRow> extends StoredStep<ImageRow, Out> {
  /** @internal */
  protected constructor(
    own: object,
    name: string,
    settings: readonly unknown[],
    private readonly change: Change<Out>,
  ) {
    super(own, name, settings);
  }

  /** What this step makes of one picture, which is itself left as it is. */
  apply(image: ImageRow, context: PreprocessingContext): Out {
    return this.change(requireImage(image), context);
  }
}

/** Augmentation draws a number between two bounds, and does nothing outside training. */
const randomly =
  (low: number, high: number, change: (image: ImageRow, amount: number) => ImageRow): Change =>
  (image, { training, random }) =>
    training ? change(image, low + (high - low) * random()) : image;

const requireSize = (name: string, ...lengths: number[]): number[] =>
  lengths.map((length) => requireWhole(name, length));

const requireBounds = (name: string, ...bounds: number[]): number[] =>
  bounds.map((bound) => requireValue(name, bound, FINITE));

/** Scales a picture to `height` by `width` pixels, whatever its proportions. */
export class ImageResize extends ImageStep {
  constructor(height: number, width: number) {
    super(ImageResize, 'ImageResize', requireSize('ImageResize', height, width), (image) =>
      resize(image, height, width),
    );
  }
}

/**
 * Scales the shorter side to `minSize`, unless the longer would pass `maxSize` (1000 by default). Both are
 * then cut to a multiple of `scaleMultipleOf` (1 by default).
 */
export class ImageAspectScale extends ImageStep {
  constructor(minSize: number, scaleMultipleOf = 1, maxSize = 1000) {
    super(
      ImageAspectScale,
      'ImageAspectScale',
      requireSize('ImageAspectScale', minSize, scaleMultipleOf, maxSize),
      (image) => {
        const sides = [image.height, image.width];
        const scale = Math.min(minSize / Math.min(...sides), maxSize / Math.max(...sides));
        const [height, width] = sides.map(
          (side) => scaleMultipleOf * Math.max(1, Math.floor(Math.round(side * scale) / scaleMultipleOf)),
        );
        return resize(image, height, width);
      },
    );
  }
}

/** Cuts `height` by `width` pixels from the centre. A smaller picture is an error. */
export class ImageCenterCrop extends ImageStep {
  constructor(height: number, width: number) {
    super(ImageCenterCrop, 'ImageCenterCrop', requireSize('ImageCenterCrop', height, width), (image) =>
      crop(image, height, width, 0.5, 0.5),
    );
  }
}

/** Cuts `height` by `width` pixels from a random place. Outside training it takes the centre. */
export class ImageRandomCrop extends ImageStep {
  constructor(height: number, width: number) {
    super(
      ImageRandomCrop,
      'ImageRandomCrop',
      requireSize('ImageRandomCrop', height, width),
      (image, { training, random }) =>
        training ? crop(image, height, width, random(), random()) : crop(image, height, width, 0.5, 0.5),
    );
  }
}

/** Mirrors every image. Put it in `ImageRandomPreprocessing` to mirror some. */
export class ImageHFlip extends ImageStep {
  constructor() {
    super(ImageHFlip, 'ImageHFlip', [], mirror);
  }
}

/** Applies a step to a share of the images (0.5 by default), in training alone. */
export class ImageRandomPreprocessing extends ImageStep {
  constructor(step: PreprocessingLike<ImageRow, ImageRow>, probability = 0.5) {
    requireValue('ImageRandomPreprocessing', probability, PROBABILITY);
    const inner = preprocessingOf(step);
    // Prediction never runs the step, so one of the user's own need not be saved.
    const stored = inner.specs().filter(({ name }) => name !== 'custom');
    super(ImageRandomPreprocessing, 'ImageRandomPreprocessing', [probability, ...stored], (image, context) =>
      context.training && context.random() < probability ? (inner.apply(image, context) as ImageRow) : image,
    );
  }
}

/**
 * `(value - mean) / deviation`. The arguments are for red, green and blue, whatever the image's order. The
 * deviations are 1 by default.
 */
export class ImageChannelNormalize extends ImageStep {
  constructor(meanR: number, meanG: number, meanB: number, stdR = 1, stdG = 1, stdB = 1) {
    const means = [meanR, meanG, meanB];
    const deviations = [stdR, stdG, stdB];
    if (!means.every(Number.isFinite) || !deviations.every((deviation) => deviation > 0))
      throw new InputError(
        'ImageChannelNormalize needs three means and deviations above 0; check its arguments.',
      );
    const alike = new Set(means).size + new Set(deviations).size === 2;
    super(ImageChannelNormalize, 'ImageChannelNormalize', [...means, ...deviations], (image) =>
      mapColours(withChannels(image, alike && image.nChannels === 1 ? 1 : 3), (value, channel) => {
        const colour = image.rgb ? channel : 2 - channel;
        return (value - means[colour]) / deviations[colour];
      }),
    );
  }
}

/** Turns BGR into RGB, or back. */
export class ImageChannelOrder extends ImageStep {
  constructor() {
    super(ImageChannelOrder, 'ImageChannelOrder', [], swapOrder);
  }
}

/** Adds a random number between the bounds to every value, in training alone. Values run from 0 to 255. */
export class ImageBrightness extends ImageStep {
  constructor(low: number, high: number) {
    super(
      ImageBrightness,
      'ImageBrightness',
      requireBounds('ImageBrightness', low, high),
      randomly(low, high, brighten),
    );
  }
}

/** Turns the hue by a random number of degrees between the bounds, in training alone. */
export class ImageHue extends ImageStep {
  constructor(low: number, high: number) {
    super(
      ImageHue,
      'ImageHue',
      requireBounds('ImageHue', low, high),
      randomly(low, high, (image, degrees) => shiftHsv(image, degrees, 1)),
    );
  }
}

/** Multiplies the saturation by a random factor between the bounds, in training alone. */
export class ImageSaturation extends ImageStep {
  constructor(low: number, high: number) {
    super(
      ImageSaturation,
      'ImageSaturation',
      requireBounds('ImageSaturation', low, high),
      randomly(low, high, (image, factor) => shiftHsv(image, 0, factor)),
    );
  }
}

/** The options of {@link ImageColorJitter}. */
export interface ColorJitterOptions {
  /** The chance of each of the four changes. 0.5 by default. */
  readonly probability?: number;
  /** The most that is added to the values, or taken from them. 32 by default. */
  readonly brightness?: number;
  /** How far the factor on the contrast may lie from 1. 0.5 by default. */
  readonly contrast?: number;
  /** How far the factor on the saturation may lie from 1. 0.5 by default. */
  readonly saturation?: number;
  /** The most degrees that the hue turns either way. 18 by default. */
  readonly hue?: number;
}

const JITTER_OPTIONS: OptionTable<ColorJitterOptions> = {
  probability: PROBABILITY,
  brightness: AMOUNT,
  contrast: AMOUNT,
  saturation: AMOUNT,
  hue: AMOUNT,
};

/** Changes brightness, contrast, saturation and hue at random, in training alone. */
export class ImageColorJitter extends ImageStep {
  constructor(options: ColorJitterOptions = {}) {
    checkOptions(options, JITTER_OPTIONS, 'ImageColorJitter', warnOnConsole);
    const { probability = 0.5, brightness = 32, contrast = 0.5, saturation = 0.5, hue = 18 } = options;
    super(ImageColorJitter, 'ImageColorJitter', [options], (image, { training, random }) => {
      const draw = (most: number): number => (random() < probability ? most * (2 * random() - 1) : 0);
      return training
        ? shiftHsv(
            scaleContrast(brighten(image, draw(brightness)), 1 + draw(contrast)),
            draw(hue),
            1 + draw(saturation),
          )
        : image;
    });
  }
}

/** Channel after channel, where an image has pixel after pixel. */
export function planar({ data, nChannels }: ImageRow): ImageRow['data'] {
  const pixels = data.length / nChannels;
  return data.map((_, at) => data[(at % pixels) * nChannels + Math.floor(at / pixels)]);
}

/** The options of {@link ImageMatToTensor}. */
export interface ToTensorOptions {
  /** Whether a BGR image becomes RGB. False by default. */
  readonly toRGB?: boolean;
  /** TF.js takes `NHWC`, the default, and PyTorch `NCHW`. */
  readonly format?: 'NHWC' | 'NCHW';
  /** How many channels the tensor has. 3 by default, so that grey and transparent images fit among the others. */
  readonly channels?: 1 | 3 | 4;
}

const TO_TENSOR_OPTIONS: OptionTable<ToTensorOptions> = {
  toRGB: BOOLEAN,
  format: oneOf(['NHWC', 'NCHW']),
  channels: oneOf([1, 3, 4]),
};

/** Turns a picture into a tensor, without scaling its values. It ends a chain of image steps. */
export class ImageMatToTensor extends ImageStep<TensorData> {
  constructor(options: ToTensorOptions = {}) {
    checkOptions(options, TO_TENSOR_OPTIONS, 'ImageMatToTensor', warnOnConsole);
    const { toRGB = false, format = 'NHWC', channels = 3 } = options;
    super(ImageMatToTensor, 'ImageMatToTensor', [options], (given) => {
      const image = withChannels(toRGB && !given.rgb ? swapOrder(given) : given, channels);
      const { height, width, data } = image;
      return format === 'NCHW'
        ? { shape: [channels, height, width], data: planar(image) }
        : { shape: [height, width, channels], data };
    });
  }
}

export const IMAGE_STEPS = {
  ImageResize,
  ImageAspectScale,
  ImageCenterCrop,
  ImageRandomCrop,
  ImageHFlip,
  ImageChannelNormalize,
  ImageChannelOrder,
  ImageBrightness,
  ImageHue,
  ImageSaturation,
  ImageColorJitter,
  ImageMatToTensor,
};
