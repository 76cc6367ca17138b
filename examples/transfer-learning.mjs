// Reuses a trained network's convolutions for a new task, under a new last layer.
import { fileURLToPath } from 'node:url';
import { DataFrame, NNClassifier, tf, TFNet } from 'gradmesh';

const sample = new URL('sample/train-images-idx3-ubyte.gz', import.meta.resolve('gradmesh/package.json'));
const clothes = await DataFrame.read(fileURLToPath(sample));

// This stands in for a model that you downloaded, or exported from PyTorch.
const pretrained = await new NNClassifier('lenet')
  .setMaxEpoch(2)
  .fit(clothes.filter(({ label }) => label < 7));
await pretrained.export('onnx', 'pretrained.onnx');

// A viewer such as Netron shows the names of a graph's values. This one is the last hidden layer.
const body = await TFNet.load('pretrained.onnx', { outputs: ['Relu_4'] });
const network = tf.sequential({ layers: [body, tf.layers.dense({ units: 3 })] });

const [training, test] = clothes.filter(({ label }) => label >= 7).randomSplit([0.8, 0.2]);
const model = await new NNClassifier(network).setLearningRate(0.01).setMaxEpoch(10).fit(training);
console.log('accuracy on sneakers, bags and boots:', (await model.evaluate(test)).accuracy);
