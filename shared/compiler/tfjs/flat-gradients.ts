import * as tf from '@tensorflow/tfjs';

const COMPARISONS = ['Equal', 'NotEqual', 'Greater', 'Less', 'LessEqual', 'LogicalAnd', 'LogicalOr'];

/** TF.js refuses to differentiate through most comparisons, though their slope is plainly zero. */
export function registerFlatGradients(): void {
  const entries = [...COMPARISONS.map((op) => [op, ['a', 'b']] as const), ['LogicalNot', ['x']] as const];
  for (const [kernelName, inputs] of entries) {
    if (tf.getGradient(kernelName) as unknown) continue;
    tf.registerGradient({
      kernelName,
      inputsToSave: [...inputs],
      gradFunc: (_, saved) =>
        Object.fromEntries(
          inputs.map((name, index) => [name, (): tf.Tensor => tf.zeros(saved[index].shape)]),
        ),
    });
  }
}
