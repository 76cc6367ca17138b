import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { decodeSafetensors } from '../../../../shared/model/files/safetensors.ts';
import { fixture, gradmesh, scratch, start, writeScratch } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';
import { CASES, closeTo, frameOf, load, outputsOf, stored } from '../../../support/imported.ts';
import { columnOf } from '../../../support/library.ts';

const { TorchModel, TorchLoss, NNClassifier, NNEstimator, SGD } = gm;
const tensorsIn = (path) =>
  new Map(decodeSafetensors(readFileSync(path), path).map((tensor) => [tensor.name, tensor]));
const trainable = (model) => model.weights.filter((weight) => weight.trainable);
const ONE_THREAD = { threads: 1, optimMethod: new SGD(0.1), shuffle: false, maxEpoch: 1 };

test.each(Object.keys(CASES))('%s predicts as in its framework, on any batch size', async (name) => {
  const notices = [];
  const model = await load(name, (text) => notices.push(text));
  expect(await outputsOf(new gm.NNModel(model), name)).toEqual(closeTo(CASES[name].outputs));
  expect(notices).toEqual(name === 'one-row.onnx' ? [expect.stringMatching(/in slices/)] : []);
});

describe("three steps of SGD give PyTorch's weights", () => {
  const SMALL = ['mlp', 'lenet', 'resnet', 'mobilenet', 'lstm', 'transformer'];
  const runs = [
    ...[...SMALL, 'gru', 'convolutions', 'handwritten'].map((name) => [name, 'wasm']),
    ...SMALL.map((name) => [name, 'webgpu']),
  ];
  test.each(runs)('%s on %s', async (name, backend) => {
    const model = await load(`${name}.onnx`);
    const out = scratch('weights.safetensors');
    const criterion = name === 'mlp' ? await TorchLoss.load(stored('cross-entropy.onnx')) : 'cross-entropy';
    const options = { ...ONE_THREAD, batchSize: 8, microBatch: 4, backend };
    await (
      await new NNClassifier(model, criterion, options).fit(frameOf(`${name}.onnx`))
    ).export('safetensors', out);
    const [ours, theirs] = [out, stored(`${name}-trained.safetensors`)].map(tensorsIn);
    expect([...ours.keys()].sort()).toEqual(
      [...theirs.keys()].filter((key) => !/num_batches|places/.test(key)).sort(),
    );
    for (const [key, { shape, data }] of ours) {
      expect([shape, [...data]], key).toEqual([theirs.get(key).shape, closeTo([...theirs.get(key).data])]);
    }
  });
});

describe('a plain export', () => {
  const size = (weights) => weights.reduce((total, { shape }) => total + shape.reduce((a, b) => a * b, 1), 0);
  test.each(['export-1', 'torchscript-1'])(
    'by %s trains every weight apart, and no constant',
    async (exporter) => {
      for (const name of ['transformer', 'lstm']) {
        const [plain, whole] = await Promise.all(
          [`${name}-${exporter}.onnx`, `${name}.onnx`].map((file) => load(file)),
        );
        // The newer exporter drops the two attention biases that are still zero.
        const dropped = `${name}-${exporter}` === 'transformer-export-1' ? 8 : 0;
        expect(size(trainable(plain)), name).toBe(size(trainable(whole)) - dropped);
        const fitted = await new NNClassifier(plain, 'cross-entropy', { ...ONE_THREAD, maxEpoch: 20 }).fit(
          frameOf(`${name}-${exporter}.onnx`),
        );
        const start = CASES[`${name}-${exporter}.onnx`].outputs.map(
          (scores, row) =>
            Math.log(scores.reduce((total, score) => total + Math.exp(score), 0)) - scores[row % 4],
        );
        expect(fitted.report.loss).toBeLessThan((0.99 * start.reduce((a, b) => a + b)) / start.length);
      }
    },
  );

  test('trains the tensors that the user names', async () => {
    const model = await TorchModel.load(stored('transformer.onnx'), { trainable: ['head', 'places'] });
    expect(
      trainable(model)
        .map(({ name }) => name)
        .sort(),
    ).toEqual(['head.bias', 'head.weight', 'places']);
  });
});

test.each([
  ['dropout.onnx', 4],
  ['masks.onnx', 4],
  ['attention.onnx', 12],
])('%s drops in training alone', async (name, width) => {
  const frame = gm.DataFrame.fromRows(
    Array(8).fill({ features: [...dice(1).floats([width], -1, 1).data], label: Array(width).fill(0) }),
  );
  const options = { ...ONE_THREAD, optimMethod: new SGD(1e-12) };
  const fits = [];
  for (const seed of [1, 2])
    fits.push(await new NNEstimator(await load(name), 'mse', { ...options, seed }).fit(frame));
  expect(fits[0].report.loss).not.toBe(fits[1].report.loss);
  expect(new Set((await columnOf(fits[0].transform(frame), 'prediction')).map(String)).size).toBe(1);
});

test('dropout in place, of channels and of rows keeps its share, also one row at a time', async () => {
  const frame = gm.DataFrame.fromRows(Array(2000).fill({ features: [1, 2, 3, 4], label: [0, 0, 0, 0] }));
  const options = { ...ONE_THREAD, optimMethod: new SGD(1e-12), batchSize: 2000 };
  const fits = [];
  for (const microBatch of [1, 500])
    fits.push(await new NNEstimator(await load('masks.onnx'), 'mse', { ...options, microBatch }).fit(frame));
  expect(fits[0].report.loss).toBeCloseTo(fits[1].report.loss, 3);
  // Each of the three keeps 70%, and so raises the mean square by 1 / 0.7.
  expect((fits[0].report.loss / (await fits[0].evaluate(frame)).loss) * 0.7 ** 3).toBeCloseTo(1, 1);
});

test('the sigmoid classifier learns its four rows with a TorchLoss', async () => {
  const frame = gm.DataFrame.fromRows(
    [
      [[2, 1], 1],
      [[1, 2], 0],
      [[2, 1], 1],
      [[1, 2], 0],
    ],
    ['features', 'label'],
  );
  const classifier = new NNClassifier(await load('sigmoid.onnx'), await TorchLoss.load(stored('mse.onnx')));
  const model = await classifier.setBatchSize(4).setLearningRate(0.01).setMaxEpoch(40).fit(frame);
  expect(await columnOf(model.transform(frame), 'prediction')).toEqual([1, 0, 1, 0]);
  expect((await model.evaluate(frame)).loss).toBeLessThan(0.1);
});

test("a state_dict's safetensors file loads into the model, and comes back the same", async () => {
  const model = await load('resnet.onnx');
  const out = scratch('again.safetensors');
  await gm.loadWeights(model, stored('resnet-trained.safetensors'));
  await gm.saveWeights(model, out);
  const theirs = tensorsIn(stored('resnet-trained.safetensors'));
  for (const [name, tensor] of tensorsIn(out)) expect(tensor).toEqual(theirs.get(name));
});

test('the command predicts with a model file, named either way', async () => {
  const data = scratch('rows.arrow');
  const out = scratch('out.jsonl');
  await frameOf('mlp.onnx').write(data);
  await gradmesh('predict', data, '--model', stored('mlp.onnx'), '--out', out);
  expect(await columnOf(await gm.DataFrame.read(out), 'prediction')).toEqual(
    closeTo(CASES['mlp.onnx'].outputs),
  );
  const right = CASES['mlp.onnx'].outputs.filter(
    (scores, row) => scores.indexOf(Math.max(...scores)) === row % 4,
  );
  const { events } = await gradmesh('evaluate', stored('mlp.onnx'), data, '--task', 'classify', '--json');
  expect(events).toEqual([{ accuracy: right.length / 24 }]);
});

describe('is refused', () => {
  test('with all that it lacks, before any training', async () => {
    const run = await start([
      'train',
      fixture('flats.csv'),
      '--model',
      stored('unsupported.onnx'),
      '--out',
      scratch(),
    ]).exited;
    expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('lacks: "Atan", "Tan", "TopK";')]);
    await expect(
      gm.KerasModel.load(stored('unsupported.json'), { weights: stored('unsupported.weights.h5') }),
    ).rejects.toThrow('lacks: "Conv3D", "Dense (a weight constraint)", "Lambda";');
    await expect(gm.KerasModel.load(stored('unsupported.weights.h5'))).rejects.toThrow(
      /holds weights and no model/,
    );
    await expect(gm.KerasModel.load(stored('dense.keras'), { weights: stored('gru.keras') })).rejects.toThrow(
      /has no stored/,
    );
  });

  test('if it is a pickle, under any name', async () => {
    for (const input of [
      stored('pickle.pt'),
      writeScratch('model.onnx', readFileSync(stored('pickle.pt'))),
      Uint8Array.of(0x80, 2, 0x8a),
    ])
      await expect(TorchModel.load(input)).rejects.toThrow(
        'gradmesh.torch.export(model, example, "model.onnx")',
      );
  });

  test('if its weights lie outside its folder, by name or by link', async () => {
    const root = scratch('models');
    const name = 'resnet-export-1.onnx';
    mkdirSync(join(root, 'inner'), { recursive: true });
    const model = join(root, 'inner', name);
    const outside = `../${name.slice(3)}.data`;
    cpSync(stored(`${name}.data`), join(root, 'inner', outside));
    writeFileSync(model, readFileSync(stored(name), 'latin1').replaceAll(`${name}.data`, outside), 'latin1');
    await expect(TorchModel.load(model)).rejects.toThrow(/lies outside its folder/);
    cpSync(stored(name), model);
    await expect(TorchModel.load(model)).rejects.toThrow(/onnx.data": it does not exist/);
    symlinkSync(outside, `${model}.data`);
    await expect(TorchModel.load(model)).rejects.toThrow(/lies outside its folder/);
    const files = [name, `${name}.data`].map((each) => new File([readFileSync(stored(each))], each));
    expect((await TorchModel.load(files)).weights).toEqual((await load(name)).weights);
  });

  test.each(['sigmoid.onnx', 'dense.keras', 'conv.h5'])(
    'with a sentence, or else loads, when %s is damaged',
    async (name) => {
      const whole = readFileSync(stored(name));
      const { int } = dice(1);
      for (let round = 0; round < 60; round++) {
        const bytes = Uint8Array.from(round % 6 === 0 ? whole.subarray(0, int(0, whole.length)) : whole);
        for (let hits = 0; hits < 3; hits++) bytes[int(0, bytes.length - 1)] = int(0, 255);
        const outcome = await (
          name.endsWith('onnx') ? TorchModel.load(bytes, { onNotice: String }) : gm.KerasModel.load(bytes)
        ).catch((error) => error);
        expect(outcome instanceof Error ? outcome.name : 'InputError', outcome.stack).toBe('InputError');
      }
    },
  );
});
