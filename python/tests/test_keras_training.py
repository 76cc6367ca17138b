"""What Keras's layers do in training alone, and what is refused."""

import json
import zipfile

import keras
import numpy as np
import pytest
from keras import layers as L
from keras import ops as K
from numpy.testing import assert_allclose
from product import library

pytestmark = pytest.mark.filterwarnings("ignore")

PICTURE = np.random.default_rng(0).random((1, 4, 5, 3)).astype(np.float32)

# With a zero kernel, a label of 1 and this rate, one step sets the kernel to its mean input.
MEAN_INPUT = """const fit = async (file, options) => {
      const frame = gm.DataFrame.fromColumns({
        features: Array(rows).fill(x), label: Array(rows).fill([1]) });
      const model = await gm.KerasModel.load(file);
      const job = { optimMethod: new gm.SGD(0.5), maxEpoch: 1, batchSize: rows, ...options };
      const fitted = await new gm.NNEstimator(model, 'mse', job).fit(frame);
      await fitted.export('safetensors', file + '.safetensors');
      const { readFileSync } = await import('node:fs');
      const bytes = readFileSync(file + '.safetensors');
      const data = Uint8Array.from(bytes.subarray(8 + bytes.readUInt32LE(0)));
      return [...new Float32Array(data.buffer)];
    };"""


def probe(start, features, file):
    """Saves a model whose only weight is a zero kernel on `features`."""
    end = L.Dense(1, use_bias=False, kernel_initializer="zeros")(features)
    keras.Model(start, end).save(file)
    return file


def rewritten(file, change, version=None):
    """Changes a saved model's layers, and the version of Keras that it names."""
    with zipfile.ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    config = json.loads(parts["config.json"])
    change(config["config"]["layers"])
    parts["config.json"] = json.dumps(config).encode()
    if version:
        parts["metadata.json"] = json.dumps({"keras_version": version}).encode()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file


def test_random_layers_draw_as_in_keras_on_any_mesh(tmp_path):
    keras.utils.set_random_seed(0)
    unit = {"value_range": (0, 1)}
    layers = [
        *(L.RandomFlip(mode) for mode in ("horizontal", "vertical", "horizontal_and_vertical")),
        *(L.RandomRotation(0.1), L.RandomZoom(0.5), L.RandomTranslation(0.2, (0, 0.4))),
        *(L.RandomShear((0.2, 0.6), 0.1), L.RandomContrast(0.9), L.RandomContrast((0.5, 0.6))),
        *(L.RandomBrightness(0.4, **unit), L.RandomGrayscale(0.3), L.RandomInvert(0.6, **unit)),
        *(L.RandomErasing(**unit), L.RandomErasing((0.8, 1), (0.2, 0.5), 0.9, **unit)),
        *(L.GaussianDropout(0.2), L.GaussianNoise(0.3), L.AlphaDropout(0.2), L.Dropout(0.3)),
        L.SpatialDropout2D(0.3),
    ]
    rows = 1024
    batch = np.repeat(PICTURE, rows, 0)
    drawn = [K.convert_to_numpy(layer(batch, training=True)) for layer in layers]
    # Keras crops a whole batch at one place, and each place is as likely as any other.
    layers.append(L.RandomCrop(3, 3))
    crops = [PICTURE[:, y : y + 3, x : x + 3] for y in range(2) for x in range(3)]
    drawn.append(np.concatenate(crops * 171)[:rows])
    samples = np.concatenate([each.reshape(rows, -1) for each in drawn], 1)
    samples = np.concatenate([samples, (samples - 0.5) ** 2], 1)

    start = keras.Input(PICTURE.shape[1:])
    joined = L.Concatenate()([L.Flatten()(layer(start)) for layer in layers[:-1]])
    # In prediction RandomCrop leaves the picture whole, so a crop of the same size follows it.
    cropped = L.Flatten()(L.CenterCrop(3, 3)(layers[-1](start)))
    joined = L.Concatenate()([joined, cropped])
    file = probe(start, L.Concatenate()([joined, K.square(joined - 0.5)]), tmp_path / "m.keras")
    alone, apart = library(
        MEAN_INPUT
        + """return [
          await fit(file, { threads: 1, microBatch: 64 }),
          await fit(file, { threads: 2, microBatch: 32 }),
        ];""",
        x=PICTURE.ravel().tolist(),
        rows=rows,
        file=file,
    )
    # Five standard errors of the difference between two means.
    limit = 5 * samples.std(0) * np.sqrt(2 / rows) + 1e-3
    assert np.flatnonzero(np.abs(alone - samples.mean(0)) > limit).tolist() == []
    assert_allclose(apart, alone, atol=1e-5)


def test_files_of_older_keras_mean_what_they_meant(tmp_path):
    def saved(name, layer, version, change=lambda layers: None):
        start = keras.Input((4,))
        return rewritten(probe(start, layer(start), tmp_path / f"{name}.keras"), change, version)

    def fill_in(layers):
        layers[1]["inbound_nodes"][0]["kwargs"] = {"training": False}

    x = [-1.0, 0.5, 1.0, 2.0]
    filled, explicit, sloped = library(
        MEAN_INPUT
        + """const results = [];
        for (const file of files) results.push(await fit(file, { threads: 1 }));
        return results;""",
        x=x,
        rows=1,
        files=[
            saved("filled", L.Dropout(0.5), "3.5.0", fill_in),
            saved("explicit", L.Dropout(0.5), None, fill_in),
            saved("sloped", L.Activation("hard_sigmoid"), "2.15.0"),
        ],
    )
    # Keras 3.5 stores that default with every Dropout, and drops all the same.
    assert set(np.divide(filled, x)) <= {0, 2}
    assert_allclose(explicit, x)
    assert_allclose(sloped, 0.2 * np.array(x) + 0.5, atol=1e-6)


def test_slices_run_backwards_as_in_numpy(tmp_path):
    """Keras's PyTorch backend cannot run them, and its others can."""
    keys = [np.s_[:, ::-1], np.s_[:, 3:0:-2, -2::-1], np.s_[:, 9:-9:-3, ..., 1]]
    start = keras.Input(PICTURE.shape[1:])
    joined = L.Concatenate()([L.Flatten()(start[key]) for key in keys])
    picked = library(
        MEAN_INPUT + "return fit(file, { threads: 1 });",
        x=PICTURE.ravel().tolist(),
        rows=1,
        file=probe(start, joined, tmp_path / "model.keras"),
    )
    assert_allclose(picked, np.concatenate([PICTURE[key].ravel() for key in keys]), atol=1e-6)


class Doubled(L.Layer):
    def call(self, x):
        return 2 * x


def test_the_rest_is_refused_by_name_with_a_way_round(tmp_path):
    unit = {"value_range": (0, 1)}
    untrainable = [
        *(L.RandomHue(0.1, **unit), L.RandomSaturation(0.1, **unit), L.RandomSharpness(0.1)),
        *(L.RandomColorJitter(hue_factor=0.1), L.RandomColorDegeneration(0.1), L.MixUp()),
        *(L.RandomGaussianBlur(), L.RandomPerspective(), L.RandomElasticTransform(), L.CutMix()),
        *(L.RandomPosterization(4), L.RandAugment(), L.AugMix(), L.Solarization(0.1, 0.1)),
    ]
    refused = {
        '"Lambda"; replace "it" with Keras\'s own layers': L.Lambda(lambda x: x, name="it"),
        '"Doubled"; replace "it" with Keras\'s own layers': Doubled(name="it"),
        "apply it to the data beforehand": L.Discretization([0.5]),
        '"Resizing (bicubic)"; use bilinear': L.Resizing(2, 2, "bicubic"),
        '"BatchNormalization (renorm)"': L.BatchNormalization(renorm=True),
        '"Dropout (training=True)"': lambda x: L.Dropout(0.1)(x, training=True),
        '"Max (initial)"': lambda x: K.max(x, 1, initial=0.0),
        'Mean "mean" works across the rows': lambda x: x - K.mean(x, 0, keepdims=True),
        'GetItem "get_item" works across the rows': lambda x: x[1:, :],
        "attends over only some": lambda x: L.MultiHeadAttention(1, 2, attention_axes=1)(x, x),
        'not train: "Dense (LoRA)"': L.Dense(2, lora_rank=1),
        '"Dense (from_the_future)"; leave that setting out of "it"': L.Dense(2, name="it"),
    }
    files = []
    for index, layer in enumerate([keras.Sequential(untrainable), *refused.values()]):
        keras.backend.clear_session(free_memory=False)
        start = keras.Input(PICTURE.shape[1:])
        model = keras.Model(start, L.Dense(1)(L.Flatten()(layer(start))))
        files.append(tmp_path / f"{index}.keras")
        model.save(files[-1])
        if index == 0:
            expected = model.predict(PICTURE, verbose=0)
    rewritten(files[-1], lambda layers: layers[1]["config"].update(from_the_future=2))
    predicted, messages = library(
        """const frame = gm.DataFrame.fromColumns({ features: [x], label: [[1]] });
        const train = async (file) =>
          new gm.NNEstimator(await gm.KerasModel.load(file), 'mse', { threads: 1 }).fit(frame);
        const messages = [];
        for (const file of files) messages.push(await train(file).then(() => '', String));
        const model = new gm.NNModel(await gm.KerasModel.load(files[0]));
        return [(await model.transform(frame).collect())[0].prediction, messages];""",
        x=PICTURE.ravel().tolist(),
        files=files,
    )
    assert_allclose(np.ravel(predicted), expected.ravel(), atol=1e-4)
    assert "augment the pictures beforehand" in messages[0]
    assert [each for each in untrainable if f'"{type(each).__name__}"' not in messages[0]] == []
    for part, message in zip(refused, messages[1:], strict=True):
        assert part in message
