"""Every layer that docs/importing.md lists, with its defaults and its usual settings."""

import keras
import numpy as np
import pytest
from keras import layers as L
from numpy.testing import assert_allclose
from product import library

pytestmark = pytest.mark.filterwarnings("ignore")

ACTIVATIONS = """relu relu6 sigmoid tanh elu selu softplus exponential softmax log_softmax
    leaky_relu hard_sigmoid hard_silu silu gelu mish softsign"""


def of_sequences():
    merges = (L.Add, L.Subtract, L.Multiply, L.Average, L.Maximum, L.Minimum, L.Concatenate)
    return [
        *(L.Activation(name) for name in ACTIVATIONS.split()),
        *(L.ReLU(), L.ReLU(0.5, 0.1), L.LeakyReLU(), L.PReLU(), L.PReLU(shared_axes=[1]), L.ELU()),
        *(L.Softmax(), L.Softmax(1), L.Masking(), L.Identity(), L.Rescaling(2, 1)),
        *(L.Dense(2, use_bias=False), L.Reshape((-1, 2)), L.Permute((2, 1))),
        lambda x: L.RepeatVector(2)(L.Flatten()(x)),
        *(L.BatchNormalization(), L.BatchNormalization(1, center=False, scale=False)),
        *(L.LayerNormalization(), L.LayerNormalization([1, 2]), L.GroupNormalization(2)),
        *(L.LayerNormalization(scale=False), L.LayerNormalization(center=False)),
        *(L.Normalization(mean=1, variance=4), L.Normalization(None, mean=1, variance=4)),
        *(L.Conv1D(2, 3), L.Conv1D(2, 2, 2, "same"), L.Conv1DTranspose(2, 3, 2)),
        *(L.DepthwiseConv1D(2), L.SeparableConv1D(2, 2), L.MaxPooling1D(), L.AveragePooling1D(2)),
        *(L.AveragePooling1D(3, 2, "same"), L.GlobalMaxPooling1D(), L.GlobalAveragePooling1D()),
        *(L.ZeroPadding1D(), L.ZeroPadding1D((0, 2)), L.Cropping1D(), L.UpSampling1D()),
        *(L.LSTM(2), L.GRU(2), L.SimpleRNN(2), L.LSTM(2, "relu", use_bias=False)),
        *(L.Bidirectional(L.GRU(2)), L.Bidirectional(L.SimpleRNN(2), "sum")),
        L.TimeDistributed(L.Dense(2)),
        lambda x: L.Concatenate()(L.LSTM(2, return_state=True)(x)),
        lambda x: L.GRU(2)(x, initial_state=L.GRU(2)(x)),
        lambda x: L.MultiHeadAttention(2, 2)(x, x, use_causal_mask=True),
        lambda x: L.MultiHeadAttention(1, 2, 3, use_bias=False)(x, L.Cropping1D()(x)),
        *(lambda x, merge=merge: merge()([x, L.Dense(4)(x)]) for merge in merges),
        lambda x: L.Dot(1)([L.Flatten()(x), L.Flatten()(L.Dense(4)(x))]),
        lambda x: (1 - x) * x / 2 + x,
    ]


def of_pictures():
    return [
        *(L.Conv2D(2, 3), L.Conv2D(2, (1, 2), (2, 1), "same"), L.Conv2DTranspose(2, 3)),
        *(L.DepthwiseConv2D(3, 2, "same"), L.SeparableConv2D(2, 3, depth_multiplier=2)),
        *(L.MaxPooling2D(), L.AveragePooling2D(2), L.AveragePooling2D(3, 2, "same")),
        *(L.GlobalMaxPooling2D(), L.GlobalAveragePooling2D(keepdims=True)),
        *(L.ZeroPadding2D(), L.Cropping2D(1), L.Cropping2D(((0, 1), (2, 0))), L.UpSampling2D()),
        *(L.BatchNormalization(), L.GroupNormalization(-1), L.GroupNormalization(1, scale=False)),
    ]


@pytest.mark.parametrize("shape, branches", [((6, 4), of_sequences), ((5, 6, 2), of_pictures)])
def test_each_predicts_and_trains_as_in_keras(tmp_path, shape, branches):
    """The layers stand side by side, and each gives one of the model's outputs."""
    keras.utils.set_random_seed(0)
    start = keras.Input(shape)
    ends = [L.Dense(1)(L.Flatten()(each(L.Dense(shape[-1])(start)))) for each in branches()]
    model = keras.Model(start, L.Concatenate()(ends))
    model.save(tmp_path / "model.keras")
    x = np.random.default_rng(0).normal(size=(8, *shape)).astype(np.float32)
    y = np.ones((8, len(ends)), np.float32)
    before, after = library(
        """const frame = gm.DataFrame.fromColumns({ features: x, label: y });
        const model = await gm.KerasModel.load(file);
        const outputs = async (fitted) =>
          (await fitted.transform(frame).collect()).map((row) => row.prediction);
        const options = { optimMethod: new gm.SGD(0.1), maxEpoch: 1, microBatch: 8, threads: 1 };
        return [
          await outputs(new gm.NNModel(model)),
          await outputs(await new gm.NNEstimator(model, 'mse', options).fit(frame)),
        ];""",
        x=x.reshape(8, -1).tolist(),
        y=y.tolist(),
        file=tmp_path / "model.keras",
    )
    assert_allclose(before, model.predict(x, verbose=0), atol=1e-4)
    model.compile(keras.optimizers.SGD(0.1), "mse")
    model.train_on_batch(x, y)
    assert_allclose(after, model.predict(x, verbose=0), atol=1e-4)
