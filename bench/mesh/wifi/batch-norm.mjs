// A small convolutional network with batch norm after every hidden layer.
export default ({ tf, inputShape, outputs }) =>
  tf.sequential({
    layers: [
      ...[8, 16].flatMap((filters) => [
        tf.layers.conv2d({ inputShape, filters, kernelSize: 3, strides: 2, padding: 'same', useBias: false }),
        tf.layers.batchNormalization(),
        tf.layers.reLU(),
      ]),
      tf.layers.flatten(),
      tf.layers.dense({ units: 64, useBias: false }),
      tf.layers.batchNormalization(),
      tf.layers.reLU(),
      tf.layers.dense({ units: outputs }),
    ],
  });
