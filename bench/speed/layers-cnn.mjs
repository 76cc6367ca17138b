// The built-in cnn, written in TF.js layers.
export default ({ tf }) =>
  tf.sequential({
    layers: [
      ...[32, 64].flatMap((filters) => [
        tf.layers.conv2d({ inputShape: [28, 28, 1], filters, kernelSize: 3, padding: 'same' }),
        tf.layers.maxPooling2d({ poolSize: 2 }),
        tf.layers.reLU(),
      ]),
      tf.layers.flatten(),
      tf.layers.dense({ units: 128, activation: 'relu' }),
      tf.layers.dense({ units: 10 }),
    ],
  });
