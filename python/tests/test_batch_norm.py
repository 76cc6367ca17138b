"""Imported batch norm, when a batch does not divide into its micro-batches."""

import gradmesh.torch
import keras
import numpy as np
import pytest
import torch
import torch_models as zoo
from numpy.testing import assert_allclose
from product import command, predicted, write_rows
from torch import nn

pytestmark = pytest.mark.filterwarnings("ignore")

JOB = ["--optimizer", "sgd", "--lr", 0.5, "--epochs", 1, "--no-shuffle", "--workers", 1]


def test_pytorch_with_a_batch_one_row_over_and_with_single_rows(tmp_path):
    torch.manual_seed(0)
    module = nn.Sequential(nn.BatchNorm1d(2), nn.Linear(2, 4))
    x = 3 + 2 * torch.randn(99, 2)
    y = torch.arange(99) % 4
    data = write_rows(tmp_path / "rows.arrow", x, label=y)
    file = gradmesh.torch.export(module, x, tmp_path / "model.onnx")
    command("train", data, "--model", file, "--out", tmp_path / "over", "--batch-size", 33, *JOB)
    expected = zoo.three_steps(module, x, y, 33, 0.5)(x).softmax(1).detach()
    assert_allclose(predicted(tmp_path / "over", data, column="probability"), expected, atol=1e-5)

    command("train", data, "--model", file, "--out", tmp_path / "single", "--micro-batch", 1, *JOB)
    norm = gradmesh.torch.load_weights(module, tmp_path / "single")[0]
    assert (norm.running_mean.tolist(), norm.running_var.tolist()) == ([0, 0], [1, 1])


def test_keras_with_single_rows_trains_by_its_stored_statistics(tmp_path):
    keras.utils.set_random_seed(0)
    norm = keras.layers.BatchNormalization(momentum=0.5, center=False, scale=False)
    model = keras.Sequential([keras.Input((2,)), norm, keras.layers.Dense(4)])
    x = np.random.default_rng(0).normal(3, 2, (9, 2)).astype("float32")
    y = np.arange(9) % 4
    data = write_rows(tmp_path / "rows.arrow", x, label=y)
    file = tmp_path / "model.keras"
    model.save(file)
    command("train", data, "--model", file, "--out", tmp_path / "single", "--micro-batch", 1, *JOB)
    norm.trainable = False
    loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    model.compile(keras.optimizers.SGD(0.5), loss)
    model.train_on_batch(x, y)
    expected = model(x).softmax(1).detach()
    assert_allclose(predicted(tmp_path / "single", data, column="probability"), expected, atol=1e-5)
