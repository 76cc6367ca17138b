"""Keras 3's models predict and train as they do in Keras."""

import keras
import numpy as np
import pytest
from keras_models import BUILDERS, rows_for
from numpy.testing import assert_allclose
from product import command, predicted, write_rows

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", BUILDERS)
def test_predicts_and_trains_as_in_keras(tmp_path, name):
    keras.utils.set_random_seed(0)
    model, kind = BUILDERS[name]()
    x, y = rows_for(kind, 24), np.arange(24) % 4
    data, file = write_rows(tmp_path / "rows.arrow", x, label=y), tmp_path / "model.keras"
    model.save(file)
    assert_allclose(
        predicted(file, data, column="probability"), model.predict(x, verbose=0), atol=1e-4
    )

    if name == "functional":
        # PyTorch's fused attention has a wrong gradient for a step that may attend to nothing.
        data = write_rows(data, x := np.maximum(x, 1), label=y)
    job = ["--optimizer", "sgd", "--lr", 0.3, "--batch-size", 8, "--epochs", 1, "--no-shuffle"]
    command("train", data, "--model", file, "--out", tmp_path / "trained", *job)
    model.compile(keras.optimizers.SGD(0.3), "sparse_categorical_crossentropy")
    model.fit(x, y, batch_size=8, shuffle=False, verbose=0)
    trained = model.predict(x, verbose=0)
    assert_allclose(predicted(tmp_path / "trained", data, column="probability"), trained, atol=1e-4)

    model.save(tmp_path / "model.h5")
    assert_allclose(
        predicted(tmp_path / "model.h5", data, column="probability"), trained, atol=1e-4
    )
    model.save_weights(weights := tmp_path / "model.weights.h5")
    assert_allclose(
        predicted(file, data, "--weights", weights, column="probability"), trained, atol=1e-4
    )
