import { expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { scratch } from '../../../support/cli.ts';
import { storedJson, watchFit, weightsIn } from '../../../support/library.ts';

const { tf } = gm;
const { columns, start, scores, cases } = storedJson('pytorch-training.json');
const frame = gm.DataFrame.fromColumns(columns);

function network(activation, ...further) {
  const layers = [
    tf.layers.dense({ name: 'first', inputShape: [3], units: 4, activation: 'tanh' }),
    tf.layers.dense({ units: 3, activation }),
    ...further,
  ];
  const model = tf.sequential({ layers });
  model.setWeights(start.map((values) => tf.tensor(values)));
  return model;
}

function twoOutputs() {
  const model = network();
  return tf.model({ inputs: model.inputs, outputs: [model.output, tf.layers.softmax().apply(model.output)] });
}

const regress = (criterion, options, model = network()) =>
  new gm.NNEstimator(model, criterion, { labelCol: 'values', ...options });
const classify = (criterion, activation, options) =>
  new gm.NNClassifier(network(activation), criterion, { labelCol: 'class', ...options });
const using = (optimMethod) => regress('mse', { optimMethod });
const paced = (schedule) => using(new gm.SGD({ learningRate: 0.1, schedule }));
const logCosh = (output, label) => tf.log(tf.cosh(tf.sub(output, label)));
const frozenLayer = () => {
  const model = network();
  model.layers[0].trainable = false;
  return regress('mse', { optimMethod: new gm.AdamW(0.05) }, model);
};

const weight = [3, 1, 0.5];
const slow = () => ({ optimMethod: new gm.SGD(0.01) });

const OURS = [
  ['mse', () => regress(new gm.MSECriterion())],
  ['l1', () => regress(new gm.AbsCriterion())],
  ['huber', () => regress(new gm.HuberCriterion(0.5))],
  ['cross-entropy', () => classify(new gm.CrossEntropyCriterion())],
  ['cross-entropy', () => classify('cross-entropy', 'softmax')],
  ['cross-entropy', () => regress('cross-entropy', { labelCol: 'class' })],
  ['smoothed', () => classify(new gm.CrossEntropyCriterion({ labelSmoothing: 0.2 }))],
  ['class weights', () => classify('cross-entropy').setClassWeights({ 0: 3, 2: 0.5 })],
  ['class weights', () => classify(new gm.CrossEntropyCriterion({ weight }))],
  [
    'class weights',
    () =>
      regress(
        new gm.ClassNLLCriterion({ weight: tf.tensor(weight) }),
        { labelCol: 'class' },
        network('logSoftmax'),
      ),
  ],
  ['summed mse', () => regress(new gm.MSECriterion({ reduction: 'sum' }), slow())],
  ['summed l1', () => regress(new gm.AbsCriterion({ reduction: 'sum' }), slow())],
  ['summed huber', () => regress(new gm.HuberCriterion({ delta: 0.5, reduction: 'sum' }), slow())],
  [
    'summed cross-entropy',
    () => classify(new gm.CrossEntropyCriterion({ weight, reduction: 'sum' }), undefined, slow()),
  ],
  [
    'ignored',
    () =>
      regress(new gm.CrossEntropyCriterion({ weight, ignoreIndex: -100, labelSmoothing: 0.2 }), {
        labelCol: 'padded',
      }),
  ],
  [
    'ignored class',
    () => regress(new gm.ClassNLLCriterion({ ignoreIndex: 1 }), { labelCol: 'class' }, network('logSoftmax')),
  ],
  [
    'ignored tokens',
    () =>
      regress(
        new gm.CrossEntropyCriterion({ ignoreIndex: -100 }),
        { labelCol: 'tokens' },
        network(undefined, tf.layers.repeatVector({ n: 2 })),
      ),
  ],
  ['weighted soft labels', () => regress(new gm.CrossEntropyCriterion({ weight }), { labelCol: 'soft' })],
  [
    'weighted bce',
    () =>
      regress(new gm.BCECriterion({ fromLogits: true, weight, posWeight: [0.5, 4, 2] }), {
        labelCol: 'flags',
      }),
  ],
  ['row weights', () => regress('mse').setWeightCol('weight')],
  [
    'row weights',
    () => regress((output, label) => tf.mean(tf.squaredDifference(output, label))).setWeightCol('weight'),
  ],
  ['nll', () => classify(new gm.ClassNLLCriterion(), 'logSoftmax')],
  ['bce', () => regress(new gm.BCECriterion(), { labelCol: 'flags' }, network('sigmoid'))],
  ['bce', () => regress(new gm.BCECriterion({ fromLogits: true }), { labelCol: 'flags' })],
  [
    'bce of probabilities',
    () =>
      regress(
        new gm.BCECriterion(),
        { labelCol: 'flags' },
        network(undefined, tf.layers.rescaling({ scale: 1 / 6, offset: 0.5 })),
      ),
  ],
  ['closure', () => regress(logCosh)],
  ['closure', () => regress((output, label) => tf.mean(logCosh(output, label)))],
  [
    'two outputs',
    () =>
      regress(
        new gm.ParallelCriterion().add('mse').add('cross-entropy', 0.4),
        { labelCol: ['values', 'class'] },
        twoOutputs(),
      ),
  ],
  ['momentum', () => using(new gm.SGD({ learningRate: 0.1, momentum: 0.8, weightDecay: 0.05 }))],
  ['nesterov', () => using(new gm.SGD({ learningRate: 0.1, momentum: 0.8, nesterov: true }))],
  ['dampening', () => using(new gm.SGD({ learningRate: 0.1, momentum: 0.8, dampening: 0.6 }))],
  ['maximize', () => using(new gm.Adam({ learningRate: 0.01, weightDecay: 0.5, maximize: true }))],
  ['amsgrad', () => using(new gm.AdamW({ learningRate: 0.1, beta2: 0.5, amsgrad: true }))],
  ['centered', () => using(new gm.RMSprop({ learningRate: 0.01, alpha: 0.8, centered: true }))],
  [
    'centered, with momentum',
    () => using(new gm.RMSprop({ learningRate: 0.01, alpha: 0.8, momentum: 0.5, centered: true })),
  ],
  ['adam', () => using(new gm.Adam()).setLearningRate(0.05)],
  [
    'adam, tuned',
    () => using(new gm.Adam({ learningRate: 0.05, beta1: 0.7, beta2: 0.9, epsilon: 0.01, weightDecay: 0.1 })),
  ],
  ['adamw', () => using(new gm.AdamW(0.05))],
  ['rmsprop', () => using(new gm.RMSprop(0.01))],
  ['rmsprop, tuned', () => using(new gm.RMSprop({ learningRate: 0.01, alpha: 0.8, momentum: 0.5 }))],
  [
    'adagrad',
    () => using(new gm.Adagrad({ learningRate: 0.1, initialAccumulator: 0.1 })).setLearningRateDecay(0.2),
  ],
  ['step', () => paced(new gm.Step(2, 0.5))],
  ['epoch step', () => paced(new gm.EpochStep(1, 0.3))],
  ['multi-step', () => paced(new gm.MultiStep([1, 5], 0.4))],
  ['exponential', () => paced(new gm.Exponential(2, 0.64))],
  ['exponential', () => paced(({ step }) => 0.8 ** step)],
  ['poly', () => paced(new gm.Poly(1.5))],
  ['cosine', () => paced(new gm.Cosine(undefined, 0.1))],
  ['warm-up', () => paced(new gm.Warmup(3, new gm.Cosine()))],
  ['clip by value', () => regress('mse').setConstantGradientClipping(-0.3, 0.3)],
  ['clip by norm', () => regress('mse').setGradientClippingByL2Norm(1.5)],
  ['clip by both', () => regress('mse', { clipValue: [-0.4, 0.4], clipNorm: 0.9 })],
  ['frozen', () => using(new gm.AdamW(0.05)).setFrozen('first')],
  ['frozen', frozenLayer],
];

const closeTo = (values, digits = 4) => values.map((value) => expect.closeTo(value, digits));

/** Batches of 4, 4 and 2 rows, in micro-batches of 3, so that no mean is right by luck. */
async function expectPyTorchSteps(name, estimator) {
  const summary = new gm.TrainSummary(scratch('logs'));
  Object.assign(estimator.options, {
    optimMethod: estimator.options.optimMethod ?? new gm.SGD(0.1),
    microBatch: 3,
  });
  estimator.setBatchSize(4).setShuffle(false).setEndWhen(new gm.MaxIteration(8)).setTrainSummary(summary);
  const { model, all } = await watchFit(estimator, frame);
  const { losses, rates, weights } = cases[name];
  expect(all('step').map(({ loss }) => loss)).toEqual(closeTo(losses));
  expect(weightsIn(estimator.model)).toEqual(closeTo(weights));
  if (name !== 'adagrad')
    expect(summary.readScalar('LearningRate').map(([, rate]) => rate)).toEqual(closeTo(rates, 7));
  return model;
}

test('every stored case is run', () => {
  expect(new Set(OURS.map(([name]) => name))).toEqual(new Set(Object.keys(cases)));
});

test.each(OURS)('%s follows PyTorch step by step', (name, make) => expectPyTorchSteps(name, make()));

test('so does the same call on two workers', async () => {
  const mesh = await gm.startMesh({ workers: 2, threads: 1 });
  try {
    for (const name of ['class weights', 'ignored', 'amsgrad', 'warm-up', 'clip by both', 'frozen']) {
      const { report } = await expectPyTorchSteps(
        name,
        OURS.find(([known]) => known === name)[1]().setMesh(mesh),
      );
      expect(report.workers.map(({ rows }) => rows > 0)).toEqual([true, true]);
      expect(report.workers[0].stateHash).toBe(report.workers[1].stateHash);
    }
  } finally {
    await mesh.close();
  }
});

test("the metrics are scikit-learn's", async () => {
  const { auc, mae, rmse, r2, accuracy, top2, mse } = Object.fromEntries(
    Object.entries(scores).map(([name, value]) => [name, expect.closeTo(value, 5)]),
  );
  expect(await new gm.NNModel(network()).setLabelCol('values').evaluate(frame)).toEqual({ mae, rmse, r2 });
  const regressor = new gm.NNModel(network()).setLabelCol('values');
  expect(await regressor.evaluate(frame, ['mse', 'mape'])).toEqual({
    mse,
    mape: expect.closeTo(scores.mape, 3),
  });
  expect(
    await new gm.NNClassifierModel(network()).setLabelCol('class').evaluate(frame, ['accuracy', 'top2']),
  ).toEqual({ accuracy, top2 });
  // Rounding makes ties, which count half.
  const rounded = new gm.NNModel(network())
    .transform(frame)
    .withColumn('features', ({ prediction }) => Math.round(prediction[0]));
  const identity = tf.sequential({
    layers: [tf.layers.activation({ inputShape: [1], activation: 'sigmoid' })],
  });
  const flagged = rounded.withColumn('label', ({ flags }) => flags[0]);
  expect(await new gm.NNClassifierModel(identity).evaluate(flagged, ['auc'])).toEqual({ auc });
});

test.each([
  ['an estimator', (criterion, options) => regress(criterion, options)],
  ['a classifier', (criterion, options) => classify(criterion, undefined, options)],
])('%s does not measure ignored labels', async (_, make) => {
  const options = {
    labelCol: 'padded',
    maxEpoch: 1,
    learningRate: 1e-12,
    validation: { data: frame },
    threads: 1,
  };
  const { report } = await make(new gm.CrossEntropyCriterion({ ignoreIndex: -100 }), options).fit(frame);
  const [loss, accuracy] = closeTo([scores['ignored loss'], scores['ignored accuracy']]);
  expect([report.loss, report.validation]).toEqual([loss, { loss, accuracy }]);
});
