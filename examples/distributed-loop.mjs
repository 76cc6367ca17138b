// loop.mjs on several workers: gradmesh run examples/distributed-loop.mjs --workers 2
import * as tf from '@tensorflow/tfjs';

export default async function train(context) {
  const kernelInitializer = tf.initializers.glorotUniform({ seed: 1 });
  const hidden = tf.layers.dense({ inputShape: [2], units: 8, activation: 'tanh', kernelInitializer });
  const model = tf.sequential({ layers: [hidden, tf.layers.dense({ units: 1, kernelInitializer })] });
  const optimizer = await context.distribute(model, tf.train.adam(0.03));
  const loss = (x, y) => tf.losses.meanSquaredError(y, model.apply(x));

  for (let step = 0; step < 100; step++) {
    const x = tf.randomUniform([32, 2], -1, 1, 'float32', step + 1);
    const y = x.prod(1, true);
    await optimizer.minimize(loss, context.shard([x, y]));
  }
  return model
    .predict(
      tf.tensor([
        [0.5, 0.5],
        [-0.5, 0.5],
      ]),
    )
    .flatten()
    .arraySync();
}
