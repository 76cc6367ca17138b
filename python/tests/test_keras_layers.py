"""Every layer that docs/importing.md lists, with its defaults and its usual settings."""

import keras
import numpy as np
import pytest
from keras import layers as L
from keras import ops as K
from product import library

pytestmark = pytest.mark.filterwarnings("ignore")

ACTIVATIONS = """relu relu6 sigmoid tanh elu selu softplus exponential softmax log_softmax
    leaky_relu hard_sigmoid hard_silu silu gelu mish softsign celu log_sigmoid hard_tanh
    hard_shrink soft_shrink tanh_shrink squareplus"""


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
        *(L.ReLU(1.0, 0.1, 0.3), L.ReLU(np.inf), L.Dense(2, L.LeakyReLU(0.1)), L.Softmax((1, 2))),
        *(L.UnitNormalization(), L.UnitNormalization((1, 2)), L.RMSNormalization()),
        *(L.LayerNormalization(rms_scaling=True), L.GroupNormalization(3, axis=1)),
        L.Rescaling(np.arange(6.0).reshape(6, 1), [1, 2, 3, 4]),
        L.EinsumDense("abc,cd->abd", (6, 2), "tanh", "d"),
        L.EinsumDense("...c,cde->...de", (2, 3), bias_axes="d"),
        *(L.ActivityRegularization(0.01, 0.02), L.Dense(2, activity_regularizer="l1")),
        *(L.RNN(L.LSTMCell(2)), L.RNN(L.GRUCell(2), return_sequences=True)),
        L.TimeDistributed(keras.Sequential([L.Dense(3), L.BatchNormalization(momentum=0.9)])),
        lambda x: L.Add()([x, L.GlobalAveragePooling1D()(x)]),
        lambda x: L.Dot((1, 2), normalize=True)([x, L.Dense(6)(x)]),
        lambda x: L.Dot(-1)([x, L.GlobalMaxPooling1D()(x)]),
        lambda x: L.GlobalMaxPooling1D()(L.UpSampling1D()(x)),  # Ties share the gradient.
    ]


def of_pictures():
    return [
        *(L.Conv2D(2, 3), L.Conv2D(2, (1, 2), (2, 1), "same"), L.Conv2DTranspose(2, 3)),
        *(L.DepthwiseConv2D(3, 2, "same"), L.SeparableConv2D(2, 3, depth_multiplier=2)),
        *(L.MaxPooling2D(), L.AveragePooling2D(2), L.AveragePooling2D(3, 2, "same")),
        *(L.GlobalMaxPooling2D(), L.GlobalAveragePooling2D(keepdims=True)),
        *(L.ZeroPadding2D(), L.Cropping2D(1), L.Cropping2D(((0, 1), (2, 0))), L.UpSampling2D()),
        *(L.BatchNormalization(), L.GroupNormalization(-1), L.GroupNormalization(1, scale=False)),
        *(L.UpSampling2D((2, 3), interpolation=name) for name in ("bilinear", "lanczos3")),
        *(L.Resizing(3, 8), L.Resizing(3, 4, "nearest"), L.Resizing(2, 4, antialias=True)),
        L.Resizing(4, 2, crop_to_aspect_ratio=True),
        L.Resizing(4, 2, pad_to_aspect_ratio=True, fill_value=0.5),
        *(L.CenterCrop(2, 3), L.CenterCrop(8, 4), lambda x: K.image.resize(x, (4, 4))),
        L.Pipeline([L.CenterCrop(4, 4), L.Rescaling(2.0)]),
        lambda x: L.MultiHeadAttention(2, 2)(x, x),
        # A range of one value makes an augmentation the same in both.
        *(
            L.RandomRotation((0.11, 0.11), mode, fill_value=0.5)
            for mode in ("reflect", "wrap", "nearest", "constant")
        ),
        *(L.RandomRotation((-0.3, -0.3), interpolation="nearest"), L.RandomZoom((0.4, 0.4))),
        *(L.RandomZoom((-0.3, -0.3), (0.2, 0.2)), L.RandomTranslation((0.3, 0.3), (-0.9, -0.9))),
        *(L.RandomBrightness((0.2, 0.2), (-1, 1)), L.RandomInvert((1, 1), (0, 1))),
        lambda x: L.GlobalAveragePooling2D()(L.RandomCrop(5, 3)(x)),
    ]


def of_attention():
    def masked(x, level=-0.5):
        """The first step always counts, so that each query has something to attend to."""
        kept = K.logical_or(x[..., :1] > level, np.arange(6).reshape(6, 1) == 0)
        return L.Masking()(x * K.cast(kept, "float32"))

    def pooled(x):
        return L.GlobalAveragePooling1D()(x)

    def two(x):
        return [masked(x), masked(L.Dense(4)(x), 0)]

    merges = (L.Add, L.Multiply, L.Maximum, L.Minimum, L.Concatenate, lambda: L.Concatenate(1))
    return [
        lambda x: L.Attention()([x, x]),
        lambda x: L.Attention(True)([x, L.Dense(3)(x), L.Dense(4)(x)], use_causal_mask=True),
        lambda x: pooled(L.Attention(True, "concat")(two(x))),
        lambda x: L.Attention()([x, x], mask=[x[..., 1] > 0, x[..., 0] > 0]),
        lambda x: L.Attention()(two(x), return_attention_scores=True)[1],
        lambda x: L.AdditiveAttention()(two(x)),
        lambda x: L.AdditiveAttention(False)([x, L.Cropping1D()(x)]),
        lambda x: L.GroupQueryAttention(3, 4, 2)(x, masked(x), use_causal_mask=True),
        lambda x: L.GroupQueryAttention(2, 2, 1, use_gate=True, sliding_window=2)(x, x),
        lambda x: L.MultiHeadAttention(2, 2, 3, output_shape=(2, 3), use_gate=True)(x, x),
        lambda x: L.MultiHeadAttention(2, 2)(x, x, attention_mask=np.tri(6)[None]),
        lambda x: L.MultiHeadAttention(2, 2)(x, x, value_mask=K.abs(x[..., 0]) > 0.3),
        lambda x: pooled(L.BatchNormalization(momentum=0.5)(masked(x))),
        lambda x: pooled(L.GroupNormalization(2)(masked(x))),
        lambda x: pooled(L.RMSNormalization()(masked(x))),
        lambda x: pooled(L.UnitNormalization()(L.Dense(2, bias_initializer="ones")(masked(x)))),
        lambda x: L.GlobalAveragePooling1D()(x, mask=K.abs(x[..., 0]) > 0.3),
        lambda x: L.GRU(2)(masked(x), mask=x[..., 1] > 0),
        lambda x: L.Softmax()(x, mask=x > -0.5),
        *(lambda x, merge=merge: merge()(two(x)) for merge in merges),
        *(lambda x, merge=merge: pooled(merge()(two(x))) for merge in merges),
        *(lambda x, merge=merge: pooled(merge()([masked(x), x])) for merge in merges),
    ]


def of_operations():
    unary = """abs negative exp expm1 square sin cos erf tanh sigmoid relu relu6 elu selu gelu silu
        softplus softsign leaky_relu log_sigmoid hard_sigmoid hard_silu hard_tanh softmax
        log_softmax normalize stop_gradient sign floor ceil round zeros_like ones_like"""
    positive = (K.log, K.log1p, K.sqrt, K.rsqrt, K.reciprocal)
    reductions = (K.mean, K.sum, K.max, K.min, K.var, K.std, K.logsumexp, K.cumsum, K.flip)
    tests = (K.equal, K.not_equal, K.less, K.less_equal, K.greater, K.greater_equal)
    widths = ((0, 0), (1, 2), (0, 0))

    def real(x):
        return K.cast(x, "float32")

    return [
        *(getattr(K, name) for name in unary.split()),
        *(lambda x, f=f: f(x * x + 1) for f in positive),
        *(lambda x, f=f: f(x, axis=1) for f in reductions),
        *(lambda x, f=f: x * real(f(K.round(x), 1.0)) for f in tests),
        *(lambda x, f=f: real(f(x, axis=-1)) for f in (K.argmax, K.argmin)),
        *(lambda x, f=f: real(f(x > -0.5, axis=-1)) for f in (K.any, K.all)),
        *(lambda x, mode=mode: K.pad(x, widths, mode) for mode in ("constant", "reflect")),
        *(lambda x: x[:, 0], lambda x: x[:, -1, 1:], lambda x: x[..., None, -3:9:2]),
        *(lambda x: x[:, 1:-1], lambda x: x[:, 4::3, 0]),
        *(
            lambda x: x**2,
            lambda x: x % 2 + K.stop_gradient(x) // 2,
            lambda x: x * np.arange(4, dtype="float32"),
        ),
        *(lambda x: K.maximum(0.2, x), lambda x: K.minimum(x, 0.2), lambda x: K.clip(x, -1, 0.5)),
        lambda x: K.softmax(K.where((x > -1) & ~(x > 1) | (x < 9), x, -np.inf), 1),
        lambda x: K.mean(x, (1, 2), keepdims=True),
        lambda x: K.norm(x, axis=-1) + K.norm(x, 1, -1),
        lambda x: x @ K.transpose(x, (0, 2, 1)),
        lambda x: K.dot(x, np.tri(4, 2, dtype="float32")),
        lambda x: K.einsum("abc,adc->abd", x, x),
        *(lambda x: K.reshape(x, (-1, 3, 8)), lambda x: K.squeeze(K.expand_dims(x, -1), 3)),
        *(lambda x: K.swapaxes(x, 1, 2), lambda x: K.moveaxis(x, -1, 1)),
        *(lambda x: K.concatenate([x, -x], 1), lambda x: K.stack([x, -x], -1)),
        *(lambda x: K.split(x, 2, -1)[1], lambda x: K.split(x, [1, 4], 1)[1]),
        *(lambda x: K.unstack(x, axis=1)[2], lambda x: K.take(x, [3, -2], axis=1)),
        *(lambda x: K.tile(x, (1, 2, 1)), lambda x: K.repeat(x, 2, 1), lambda x: K.roll(x, 2, 1)),
        lambda x: K.pad(x, widths, constant_values=2),
        lambda x: keras.activations.relu(x, 0.1, 1.0),
        lambda x: K.one_hot(K.cast(K.abs(x), "int32") % 3, 3),
        *(
            lambda x, mode=mode: L.CategoryEncoding(4, mode)(K.argmax(x, -1))
            for mode in ("one_hot", "multi_hot", "count")
        ),
    ]


@pytest.mark.parametrize(
    "shape, branches",
    [
        ((6, 4), of_sequences),
        ((5, 6, 2), of_pictures),
        ((6, 4), of_attention),
        ((6, 4), of_operations),
    ],
)
def test_each_predicts_and_trains_as_in_keras(tmp_path, shape, branches):
    """The layers stand side by side, and each gives one of the model's outputs."""
    keras.utils.set_random_seed(0)
    start = keras.Input(shape)
    results = [each(L.Dense(shape[-1])(start)) for each in branches()]
    names = [result._keras_history.operation.name for result in results]
    ends = [L.Dense(1)(L.Flatten()(result)) for result in results]
    model = keras.Model(start, L.Concatenate()(ends))
    model.save(tmp_path / "model.keras")
    x = np.random.default_rng(0).normal(size=(8, *shape)).astype(np.float32)
    y = np.ones((8, len(ends)), np.float32)
    # The loss is a mean over the outputs, so this gives each branch the same step, however many.
    rate = len(ends) / 200
    before, after = library(
        """const frame = gm.DataFrame.fromColumns({ features: x, label: y });
        const model = await gm.KerasModel.load(file);
        const outputs = async (fitted) =>
          (await fitted.transform(frame).collect()).map((row) => row.prediction);
        const options = { optimMethod: new gm.SGD(rate), maxEpoch: 1, microBatch: 8, threads: 1 };
        return [
          await outputs(new gm.NNModel(model)),
          await outputs(await new gm.NNEstimator(model, 'mse', options).fit(frame)),
        ];""",
        x=x.reshape(8, -1).tolist(),
        y=y.tolist(),
        rate=rate,
        file=tmp_path / "model.keras",
    )

    def differing(ours):
        errors = np.abs(np.array(ours, float) - model.predict(x, verbose=0)).max(0)
        return {name: error for name, error in zip(names, errors, strict=True) if not error < 1e-4}

    assert differing(before) == {}
    model.compile(keras.optimizers.SGD(rate), "mse")
    model.train_on_batch(x, y)
    assert differing(after) == {}
