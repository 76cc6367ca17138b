import * as tf from '@tensorflow/tfjs';

export type Distribution = 'uniform' | 'normal';

/** The tensor holds `offset + scale * sample`, for standard samples of the distribution. */
export interface Draw {
  readonly tensor: tf.Tensor;
  readonly distribution: Distribution;
  readonly offset: number;
  readonly scale: number;
}

const DISTRIBUTIONS = new Map<string | undefined, Distribution>([
  ['randomUniform__op', 'uniform'],
  ['randomNormal__op', 'normal'],
]);
const FITTED_SAMPLES = 64;

/** The line through the two samples that lie farthest apart, rounded to what a person would write. */
function fitLine(standard: Float32Array, drawn: Float32Array): Pick<Draw, 'offset' | 'scale'> {
  const [low, high] = [Math.min(...standard), Math.max(...standard)].map((value) => standard.indexOf(value));
  const scale = (drawn[high] - drawn[low]) / (standard[high] - standard[low]);
  const unit = 10 ** (Math.floor(Math.log10(Math.abs(scale) || 1)) - 5);
  const round = (value: number): number => Math.round(value / unit) * unit + 0;
  return { scale: round(scale), offset: round(drawn[low] - scale * standard[low]) };
}

/**
 * Runs `work` and reports the random tensors that it makes. TF.js makes them on the host, outside
 * any kernel, so the only trace is the name of the op's scope. The op's arguments cannot be seen
 * either: with the seed pinned, they follow from a second, standard draw.
 *
 * `unexplained` is true if `Math.random` was used for anything else.
 */
export function watchRandomOps<T>(
  work: () => T,
  onDraw: (draw: Draw) => void,
): { result: T; unexplained: boolean } {
  const engine = tf.engine();
  const original = { random: Math.random, endScope: engine.endScope.bind(engine) };
  let seedings = 0;
  let fitting = false;

  const explain = (tensor: tf.Tensor, distribution: Distribution): void => {
    // Dropout counts even when it is seeded, since TF.js would then repeat one mask for ever.
    if (engine.state.activeScope.name === 'dropout__op') {
      onDraw({ tensor, distribution, offset: 0, scale: 1 });
    } else if (seedings > 0 && tensor.size > 1 && tensor.dtype === 'float32') {
      fitting = true;
      const shape = [Math.min(tensor.size, FITTED_SAMPLES)];
      const standard = distribution === 'uniform' ? tf.randomUniform(shape) : tf.randomNormal(shape);
      fitting = false;
      onDraw({
        tensor,
        distribution,
        ...fitLine(standard.dataSync<'float32'>(), tensor.dataSync<'float32'>()),
      });
    } else {
      return;
    }
    seedings = 0;
  };

  let stray = 0;
  Math.random = (): number => {
    if (DISTRIBUTIONS.has(engine.state.activeScope.name)) seedings++;
    else stray++;
    return stray > 0 ? original.random() : 0.5;
  };
  engine.endScope = (result): void => {
    const distribution = DISTRIBUTIONS.get(engine.state.activeScope.name);
    original.endScope(result);
    if (!distribution || fitting || !(result instanceof tf.Tensor)) return;
    explain(result, distribution);
    stray += seedings;
    seedings = 0;
  };
  try {
    return { result: work(), unexplained: stray > 0 };
  } finally {
    Math.random = original.random;
    Reflect.deleteProperty(engine, 'endScope');
  }
}
