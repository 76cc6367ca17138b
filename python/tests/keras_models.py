"""Each builder gives a model, and the shape of its rows or their number of tokens."""

import keras
import numpy as np
from keras import layers as L


def stacked(shape, *layers):
    return keras.Sequential([keras.Input(shape), *layers, L.Dense(4, activation="softmax")]), shape


def dense():
    penalised = L.Dense(6, "gelu", kernel_regularizer=keras.regularizers.L2(0.01))
    scaled = L.Normalization()
    scaled.adapt(np.random.default_rng(0).normal(1, 2, (20, 5)))
    return stacked((5,), scaled, penalised, L.LayerNormalization(), L.Dense(5), L.PReLU())


def conv():
    return stacked(
        (10, 10, 2),
        *(
            L.Rescaling(0.5),
            L.Conv2D(4, 3, 2, "same"),
            L.BatchNormalization(momentum=0.8),
            L.ReLU(6),
        ),
        *(
            L.Conv2DTranspose(4, 3, 2, "same"),
            L.Conv2D(4, 3, dilation_rate=2, groups=2, activation="swish"),
        ),
        *(
            L.ZeroPadding2D(((1, 0), (0, 1))),
            L.SeparableConv2D(3, 2),
            L.DepthwiseConv2D(2, depth_multiplier=2),
        ),
        *(
            L.MaxPooling2D(2, padding="same"),
            L.Reshape((9, 6)),
            L.Conv1D(3, 2, padding="causal", dilation_rate=2),
        ),
        *(L.AveragePooling1D(2), L.Flatten()),
    )


def lstm():
    both = L.Bidirectional(L.LSTM(3, return_sequences=True))
    return stacked(
        (6,), L.Embedding(50, 4, mask_zero=True), both, L.TimeDistributed(L.Dense(3)), L.LSTM(4)
    )[0], 6


def gru():
    older = L.GRU(3, reset_after=False, return_sequences=True, go_backwards=True)
    return stacked((5, 3), L.GRU(4, return_sequences=True), older, L.SimpleRNN(3))


def functional():
    tokens = keras.Input((6,))
    x = L.Embedding(50, 4, mask_zero=True)(tokens)
    x = L.Add()([x, L.MultiHeadAttention(2, 3)(x, x)])
    shared = keras.Sequential([L.Dense(4, "tanh"), L.Dense(4, trainable=False)])
    inner_input = keras.Input((4,))
    inner = keras.Model(inner_input, L.Dense(2)(inner_input))
    pooled, last = (
        L.GlobalAveragePooling1D()(x),
        L.GRU(4)(L.Embedding(50, 2, mask_zero=True)(tokens)),
    )
    joined = L.Concatenate()([inner(shared(pooled)), inner(shared(last) * 2)])
    return keras.Model(tokens, L.Dense(4, "softmax")(joined)), 6


BUILDERS = {each.__name__: each for each in (dense, conv, lstm, gru, functional)}


def rows_for(kind, count):
    random = np.random.default_rng(0)
    if not isinstance(kind, int):
        return random.normal(size=(count, *kind)).astype(np.float32)
    lengths = random.integers(2, kind + 1, (count, 1))
    return (random.integers(1, 50, (count, kind)) * (np.arange(kind) < lengths)).astype(np.float32)
