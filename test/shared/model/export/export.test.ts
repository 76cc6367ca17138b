import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { packageFile } from '../../../../node/package-files.ts';
import { fixture, gradmesh, SAMPLE, scratch, start, train, writeScratch } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';
import { CASES, closeTo, frameOf, load, outputsOf, stored } from '../../../support/imported.ts';
import { columnOf, dense, near, points, weightsIn, withSeededWeights } from '../../../support/library.ts';

const { tf, NNModel, NNClassifier, NNEstimator, TFNet } = gm;
const QUIET = { onNotice: () => undefined };
const BRIEFLY = { threads: 1, maxEpoch: 1 };

/** In a process that has TF.js and nothing of ours. */
function inStockTfjs(folder, rows) {
  const script = `const [tf, fs] = [require('@tensorflow/tfjs'), require('fs')];
    const [folder, rows] = JSON.parse(fs.readFileSync(0));
    const { weightsManifest: [{ weights: weightSpecs }], ...rest } = JSON.parse(fs.readFileSync(folder + '/model.json'));
    const files = tf.io.fromMemory({ ...rest, weightSpecs, weightData: new Uint8Array(fs.readFileSync(folder + '/weights.bin')).buffer });
    (rest.format === 'graph-model' ? tf.loadGraphModel({ load: async () => files.load() }) : tf.loadLayersModel(files)).then((model) => {
      const outputs = model.predict(tf.tensor(rows).reshape([-1, ...model.inputs[0].shape.slice(1)]));
      console.log(JSON.stringify({ format: rest.format, outputs: outputs.arraySync() }));
    });`;
  return JSON.parse(
    execFileSync(process.execPath, ['-e', script], {
      cwd: packageFile(),
      input: JSON.stringify([folder, rows]),
      stdio: 'pipe',
    }),
  );
}

async function exported(model, format) {
  const out = scratch(format);
  await model.export(format, out, QUIET);
  return out;
}

describe('tfjs', () => {
  test.each(['lenet', 'lstm'])('the built-in %s is a layers model', async (name) => {
    const frame = (await gm.DataFrame.read(SAMPLE)).limit(40);
    const model = await new NNClassifier(name, 'cross-entropy', BRIEFLY).fit(frame);
    const [rows, chances] = await Promise.all(
      ['image', 'probability'].map((column) => columnOf(model.transform(frame.limit(3)), column)),
    );
    expect(
      inStockTfjs(
        await exported(model, 'tfjs'),
        rows.map((row) => [...row]),
      ),
    ).toEqual({ format: 'layers-model', outputs: closeTo(chances) });
  });

  test('a regression takes raw numbers, and answers in its own units', async () => {
    const frame = points(30).withColumn('features', ({ features: [x, y] }) => [100 + 20 * x, y / 9]);
    const model = await new NNEstimator('mlp', 'mse', { ...BRIEFLY, hidden: [4], labelCol: 'value' }).fit(
      frame,
    );
    const { outputs } = inStockTfjs(await exported(model, 'tfjs'), await columnOf(frame, 'features'));
    expect(outputs.flat()).toEqual(closeTo(await columnOf(model.transform(frame), 'prediction')));
  });

  test.each([
    ['layers-model', 'linear'],
    ['graph-model', stored('mlp.onnx')],
  ])(
    'in a %s a placeholder counts as missing, and several labels keep their scales',
    async (format, source) => {
      const { floats } = dice(1);
      const inputs = Array.from({ length: 200 }, () => [...floats([20], 40, 60).data]);
      inputs[0][3] = 999999;
      inputs[1][7] = -999999;
      const featuresCol = inputs[0].map((_, at) => `x${at}`);
      const labelCol = ['a', 'b', 'c', 'd'];
      const rows = inputs.map((row) => [...row, 2 * row[0], row[1] / 10, -row[2], row[4] - 50]);
      const data = writeScratch('rows.csv', [[...featuresCol, ...labelCol], ...rows].join('\n'));
      const job = ['--model', source, '--prepare', '--label', labelCol.join(), '--epochs', 1, '--workers', 1];
      const { out } = await train(data, ...job);
      expect(readFileSync(join(out, 'model.json'), 'utf8')).toContain('"bounds"');
      const model = await NNModel.load(out);
      const frame = await gm.DataFrame.read(data);
      const predictions = await columnOf(model.transform(frame), 'prediction');
      expect(predictions[0][0]).toBeGreaterThan(50);
      expect(inStockTfjs(await exported(model, 'tfjs'), inputs)).toEqual({
        format,
        outputs: predictions.map((row) => near([...row], 3)),
      });
    },
  );

  test('a large offset costs nothing where 32 bits hold the values, and a notice names the column', async () => {
    const rows = (await points(30).collect()).map(({ features: [x] }) => ({
      serial: 9_000_000 + Math.round(8 * x),
      label: x,
    }));
    const frame = gm.DataFrame.fromRows(rows);
    const model = await new NNEstimator('linear', 'mse', { ...BRIEFLY, featuresCol: 'serial' }).fit(frame);
    const notices = [];
    const out = scratch('tfjs');
    await model.export('tfjs', out, { onNotice: (text) => notices.push(text) });
    expect(notices).toEqual([expect.stringMatching(/too coarse for the values of "serial".*export to onnx/)]);
    const { outputs } = inStockTfjs(
      out,
      rows.map(({ serial }) => [serial]),
    );
    expect(outputs.flat()).toEqual(closeTo(await columnOf(model.transform(frame), 'prediction')));
  });

  test.each(['resnet.onnx', 'mobilenet.onnx', 'transformer.onnx', 'lstm.keras'])(
    '%s is a graph model',
    async (name) => {
      const model = new NNModel(await load(name));
      await outputsOf(model, name);
      expect(inStockTfjs(await exported(model, 'tfjs'), CASES[name].rows)).toEqual({
        format: 'graph-model',
        outputs: closeTo(CASES[name].outputs),
      });
    },
  );

  test('says what it cannot express, and never overwrites the model', async () => {
    await expect(exported(new NNModel(await load('conv.h5')), 'tfjs')).rejects.toThrow(
      /as tfjs, since it has a transposed convolution/,
    );
    const folder = scratch();
    await new NNModel(dense(2, 1)).save(folder);
    const run = await start(['export', folder, '--to', 'tfjs', '--out', folder]).exited;
    expect([run.status, run.stderr]).toEqual([2, expect.stringMatching(/would be lost/)]);
  });
});

// python/tests runs exports in onnxruntime. Here our own reader stands in for it, on many more models.
test.each([
  'convolutions.onnx',
  'gru.onnx',
  'transformer-export-1.onnx',
  'conv.h5',
  'functional.h5',
  'gru.keras',
])('%s survives a trip through ONNX', async (name) => {
  const again = await gm.TorchModel.load(await exported(new NNModel(await load(name)), 'onnx'));
  expect(await outputsOf(new NNModel(again), name)).toEqual(closeTo(CASES[name].outputs));
});

test('the command exports a model of format version 1', async () => {
  const out = scratch('model.onnx');
  await gradmesh('export', fixture('model-v1'), '--to', 'onnx', '--out', out);
  const { recipe } = JSON.parse(readFileSync(fixture('model-v1', 'model.json'), 'utf8'));
  const predicted = await (
    await NNModel.load(fixture('model-v1'))
  )
    .transform(await gm.DataFrame.read(fixture('flats.csv')))
    .collect();
  const inputOf = (row) =>
    recipe.features.flatMap(
      ({ column, values, means }) =>
        values?.map((value) => Number(value === row[column])) ?? row[column] ?? means,
    );
  const rows = gm.DataFrame.fromColumns({ features: predicted.map(inputOf) });
  const outputs = await columnOf(new NNModel(await gm.TorchModel.load(out)).transform(rows), 'prediction');
  expect(outputs).toEqual(closeTo(predicted.map(({ probability }) => probability)));
});

describe('TFNet', () => {
  const sources = {
    'an ONNX graph': async () => [stored('mlp.onnx'), 'tanh'],
    'a TF.js graph model': async () => {
      const file = join(await exported(new NNModel(await load('mlp.onnx')), 'tfjs'), 'model.json');
      return [
        file,
        JSON.parse(readFileSync(file, 'utf8')).modelTopology.node.find(({ op }) => op === 'Tanh').name,
      ];
    },
  };

  test.each(Object.keys(sources))(
    'cuts %s in two, and is frozen or trained inside a larger model',
    async (kind) => {
      const [file, middle] = await sources[kind]();
      const halves = [
        await TFNet.load(file, { outputs: [middle] }),
        await TFNet.load(file, { inputs: [middle] }),
      ];
      expect(await outputsOf(new NNModel(tf.sequential({ layers: halves })), 'mlp.onnx')).toEqual(
        closeTo(CASES['mlp.onnx'].outputs),
      );
      for (const trainable of [false, true]) {
        const body = await TFNet.load(file, { outputs: [middle], trainable });
        const head = tf.layers.dense({ units: 4 });
        const layers = tf.sequential({ layers: [body, head] });
        withSeededWeights(head);
        const before = [body, head].map(weightsIn);
        await new NNClassifier(layers, 'cross-entropy', BRIEFLY).fit(frameOf('mlp.onnx'));
        const moved = [body, head].map((layer, index) =>
          weightsIn(layer).some((value, at) => value !== before[index][at]),
        );
        expect([before[0].length, moved]).toEqual([
          expect.toSatisfy((count) => count >= 1152),
          [trainable, true],
        ]);
      }
      await expect(TFNet.load(file, { outputs: [`${middle}x`] })).rejects.toThrow(`try "${middle}"`);
    },
  );
});
