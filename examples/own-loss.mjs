// Trains your own TF.js variables from a loss function, on two worker processes.
import { Adam, MaxEpoch, startMesh, tf, TFDataset, TFOptimizer } from 'gradmesh';

const x = Array.from({ length: 256 }, (_, index) => index / 128 - 1);
const dataset = TFDataset.fromArrays({ x, y: x.map((value) => 3 * value + 0.5) }, { batchSize: 64 });

const slope = tf.variable(tf.scalar(0));
const intercept = tf.variable(tf.scalar(0));
const loss = ([x, y]) => tf.losses.meanSquaredError(y, x.mul(slope).add(intercept));

const mesh = await startMesh({ workers: 2 });
try {
  await TFOptimizer.fromLoss(loss, new Adam(0.1), dataset).setMesh(mesh).optimize(new MaxEpoch(50));
} finally {
  await mesh.close();
}
console.log(`y = ${slope.arraySync().toFixed(2)} x + ${intercept.arraySync().toFixed(2)}`);
