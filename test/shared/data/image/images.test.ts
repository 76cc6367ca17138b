import { cpSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { fixture, gradmesh, scratch, start, train } from '../../../support/cli.ts';
import { dice } from '../../../support/dice.ts';
import { columnOf, storedJson, weightsIn, withSeededWeights } from '../../../support/library.ts';

const { tf, NNImageReader } = gm;
const { decoded, deep, steps } = storedJson('images', 'expected.json');
const imageAt = async (name) =>
  (await columnOf(await NNImageReader.readImages(fixture('images', name)), 'image'))[0];
const farthest = (data, expected) => (
  expect(data).toHaveLength(expected.length),
  Math.max(...expected.map((value, at) => Math.abs(value - data[at])))
);
const training = (seed = 1) => ({ training: true, random: dice(seed).next });

test.each(Object.entries(decoded))(
  '%s is read as Pillow reads it, upright and in BGR order',
  async (name, { shape: [height, width, nChannels], data }) => {
    const image = await imageAt(name);
    expect(Object.keys(image)).toEqual(['origin', 'height', 'width', 'nChannels', 'mode', 'data']);
    expect(image).toMatchObject({
      origin: fixture('images', name),
      height,
      width,
      nChannels,
      mode: { 1: 0, 3: 16, 4: 24 }[nChannels],
    });
    expect(farthest(image.data, data)).toBeLessThanOrEqual(name.endsWith('.jpg') ? 2 : 0);
  },
);

test.each(Object.entries(deep))(
  '%s keeps all 16 bits, on the scale of bytes',
  async (name, { shape, data }) => {
    const image = await imageAt(name);
    expect([image.height, image.width, image.nChannels]).toEqual(shape);
    expect(image.mode).toBe({ 1: 5, 3: 21, 4: 29 }[image.nChannels]);
    expect(Array.from(image.data, (level) => Math.round(level * 257))).toEqual(data);
    const again = gm.DataFrame.fromRows([{ image: await imageAt('grey.png') }, { image }]);
    expect((await columnOf(again, 'image'))[1]).toEqual(image);
  },
);

test.each([
  ['shrunk', new gm.ImageResize(4, 3)],
  ['enlarged', new gm.ImageResize(9, 12)],
  ['enlarged', new gm.ImageAspectScale(100, 1, 12)],
  ['cropped', new gm.ImageCenterCrop(2, 4)],
  ['flipped', new gm.ImageRandomPreprocessing(new gm.ImageHFlip(), 1)],
  ['normalised', new gm.ImageChannelNormalize(10, 20, 30, 2, 4, 8)],
  [
    'normalised',
    new gm.ImageChannelOrder()
      .chain(new gm.ImageChannelNormalize(10, 20, 30, 2, 4, 8))
      .chain(new gm.ImageChannelOrder()),
  ],
  ['hue', new gm.ImageHue(-100, -100)],
  ['saturation', new gm.ImageSaturation(1.3, 1.3)],
])('%s agrees with torchvision and colorsys', async (name, step) => {
  expect(farthest(step.apply(await imageAt('colour.png'), training()).data, steps[name])).toBeLessThan(0.501);
});

test('augmentation follows its random numbers, and rests outside training', async () => {
  const image = await imageAt('colour.png');
  const resting = { training: false, random: () => expect.unreachable() };
  for (const step of [
    new gm.ImageBrightness(-30, 30),
    new gm.ImageColorJitter({ probability: 1 }),
    new gm.ImageRandomCrop(2, 4),
  ]) {
    const [first, again, other] = [1, 1, 3].map((seed) => step.apply(image, training(seed)).data);
    expect([first, first]).toEqual([again, expect.not.objectContaining({ ...other })]);
    expect([...step.apply(image, resting).data]).toEqual(
      step instanceof gm.ImageRandomCrop ? steps.cropped : [...image.data],
    );
  }
  expect([...new gm.ImageBrightness(9, 9).apply(image, training()).data]).toEqual(
    [...image.data].map((value) => Math.min(255, value + 9)),
  );
  const { shape, data } = new gm.ImageMatToTensor({ toRGB: true, format: 'NCHW' }).apply(image, resting);
  expect([shape, data[1], data[48], data[96]]).toEqual([
    [3, 6, 8],
    image.data[5],
    image.data[1],
    image.data[0],
  ]);
});

/** Reddish and bluish pictures of many sizes and kinds, in a folder for each. */
async function colourFolder() {
  const folder = scratch('pictures');
  const { int } = dice(1);
  for (const [label, background] of Object.entries({ red: '#c33', 'blue sky': '#33c' })) {
    mkdirSync(join(folder, label), { recursive: true });
    for (let index = 0; index < 12; index++) {
      const create = {
        width: int(10, 150),
        height: int(10, 150),
        channels: index % 2 === 0 ? 3 : 4,
        background,
      };
      await sharp({ create }).toFile(join(folder, label, `${index}.${['png', 'JPG', 'webp'][index % 3]}`));
    }
  }
  writeFileSync(join(folder, 'red', '.DS_Store'), 'x');
  return folder;
}

test('the command trains on a folder, and predicts for a folder or one picture', async () => {
  const folder = await colourFolder();
  const out = scratch('out.jsonl');
  const run = await train(folder, '--model', 'cnn', '--epochs', 6);
  expect(run.stderr).toMatch(/24 rows of 64x64x3 values/);
  await gradmesh('predict', run.out, folder, '--out', out);
  const rows = await (await gm.DataFrame.read(out)).collect();
  expect(rows.map(({ prediction }) => prediction)).toEqual(rows.map(({ label }) => label));
  expect(rows[2]).toMatchObject({ image: join(folder, 'blue sky', '2.webp'), label: 'blue sky' });
  await gradmesh('predict', run.out, fixture('images', 'grey.png'), '--out', out);
  expect(await (await gm.DataFrame.read(out)).count()).toBe(1);
});

test("a model's image steps are saved with it, and its augmentation does not depend on the threads", async () => {
  const frame = await NNImageReader.readImages(await colourFolder());
  const folder = scratch();
  const steps = new gm.ChainedPreprocessing([
    ...[
      new gm.ImageAspectScale(10),
      new gm.ImageRandomCrop(8, 8),
      new gm.ImageRandomPreprocessing(new gm.ImageHFlip()),
      new gm.ImageColorJitter(),
    ],
    ...[new gm.ImageChannelNormalize(128, 128, 128, 64, 64, 64), new gm.ImageMatToTensor({ toRGB: true })],
  ]);
  const fit = async (threads) => {
    const layers = withSeededWeights(
      tf.sequential({
        layers: [tf.layers.globalAveragePooling2d({ inputShape: [8, 8, 3] }), tf.layers.dense({ units: 2 })],
      }),
    );
    const model = await new gm.NNClassifier(layers, 'cross-entropy', steps, {
      threads,
      microBatch: 5,
      maxEpoch: 10,
      learningRate: 0.1,
    }).fit(frame);
    return { model, weights: weightsIn(layers) };
  };
  const one = await fit(1);
  const two = await fit(2);
  expect(two.weights).toEqual(one.weights.map((value) => expect.closeTo(value, 4)));
  await one.model.save(folder);
  expect(await (await gm.NNModel.load(folder)).evaluate(frame)).toEqual({
    ...(await one.model.evaluate(frame)),
    accuracy: 1,
  });
});

test('the command names a broken or enormous picture, and writes nothing', async () => {
  const png = readFileSync(fixture('images', 'colour.png'));
  const enormous = await sharp({ create: { width: 10_001, height: 10_000, channels: 3, background: '#000' } })
    .webp({ effort: 0, quality: 1 })
    .toBuffer();
  for (const [bytes, cause] of [
    [png.subarray(0, 120), /./],
    ['not a picture', /no JPEG, PNG or WebP/],
    ['', /it is empty/],
    [enormous, /10001x10000 pixels/],
  ]) {
    const folder = scratch('pictures');
    cpSync(fixture('images'), join(folder, 'a'), { recursive: true });
    writeFileSync(join(folder, 'a', 'bad.png'), bytes);
    await expect(NNImageReader.readImages(folder)).rejects.toThrow(
      new RegExp(`The image ".*bad.png" cannot be read \\(.*${cause.source}`),
    );
    if (bytes !== '') continue;
    const out = scratch();
    const run = await start(['train', folder, '--model', 'cnn', '--out', out]).exited;
    expect([run.status, run.stderr, existsSync(out)]).toEqual([2, expect.stringContaining('bad.png'), false]);
  }
});
