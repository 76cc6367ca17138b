"""Modules that PyTorch's exporter gets wrong or cannot write: most act by the mode."""

import copy

import gradmesh.torch
import onnxruntime
import pytest
import torch
import torch_models as zoo
from numpy.testing import assert_allclose
from product import command, predicted, write_rows
from torch import nn
from torch.nn.utils.parametrizations import spectral_norm
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


class Packed(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed = nn.Embedding(9, 3, padding_idx=0)
        self.lstm = nn.LSTM(3, 2, 2, batch_first=True, bidirectional=True)
        self.gru = nn.GRU(4, 3, bidirectional=True)
        self.plain = nn.RNN(6, 2, nonlinearity="relu", bias=False)
        self.head = nn.Linear(11, 4)

    def forward(self, tokens):
        lengths = (tokens != 0).sum(1)
        packed = pack_padded_sequence(self.embed(tokens), lengths.cpu(), True, enforce_sorted=False)
        packed, (hidden, memory) = self.lstm(packed)
        packed, both = self.gru(packed)
        steps, lengths = pad_packed_sequence(self.plain(packed, hidden[:1])[0], batch_first=True)
        last = steps[torch.arange(tokens.shape[0]), lengths - 1]
        pooled = steps.sum(1) / lengths.unsqueeze(1)
        return self.head(torch.cat([hidden[-1], memory[-2], both[1], last, pooled], 1))


def padded_tokens():
    lengths = torch.arange(24).unsqueeze(1) * 3 % 4 + 1
    return torch.randint(1, 9, (24, 4)) * (torch.arange(4) < lengths)


class OwnBranch(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("centre", torch.zeros(4))
        self.register_buffer("steps", torch.tensor(0))
        self.register_buffer("mean", torch.zeros(4))
        self.register_buffer("variance", torch.ones(4))

    def forward(self, x):
        x = nn.functional.batch_norm(x, self.mean, self.variance, training=self.training)
        if not self.training:
            return x - self.centre
        self.steps += 1
        self.centre = 0.5 * self.centre + 0.5 * x.detach().mean(0)
        return x / self.steps


def stateful():
    return nn.Sequential(
        nn.Unflatten(1, (2, 4)),
        nn.InstanceNorm1d(2, affine=True, track_running_stats=True),
        *(nn.Flatten(), spectral_norm(nn.Linear(8, 4)), nn.BatchNorm1d(4, momentum=None)),
        # With one slope to draw from, training can be compared number by number.
        *(nn.RReLU(0.3, 0.3, inplace=True), OwnBranch(), nn.Linear(4, 4)),
    )


class Merging(nn.Linear):
    """As in LoRA, `eval()` adds the adapter to the weight."""

    def __init__(self):
        super().__init__(8, 4)
        self.adapter = nn.Parameter(torch.randn(4, 8) / 8)
        self.merged = False

    def train(self, mode=True):
        if self.merged == mode:
            self.weight.data += -self.adapter.data if mode else self.adapter.data
            self.merged = not mode
        return super().train(mode)

    def forward(self, x):
        return super().forward(x) + (0 if self.merged else x @ self.adapter.T)


def averaging():
    return nn.Sequential(Merging(), nn.BatchNorm1d(4, momentum=None), nn.Linear(4, 4))


def numbers():
    return 3 + 2 * torch.randn(24, 8)


@pytest.mark.parametrize(
    ("build", "make_rows"), [(Packed, padded_tokens), (stateful, numbers), (averaging, numbers)]
)
def test_predicts_as_in_eval_and_trains_as_in_train(tmp_path, build, make_rows):
    module = build()
    x = make_rows()
    y = torch.arange(24) % 4
    with torch.no_grad():
        module(make_rows())
    data = write_rows(tmp_path / "rows.arrow", x, label=y)
    file = gradmesh.torch.export(module, x, tmp_path / "model.onnx")
    assert_allclose(predicted(file, data), module.eval()(x).detach(), atol=1e-5)

    job = ["--optimizer", "sgd", "--lr", 0.5, "--batch-size", 8, "--epochs", 1, "--no-shuffle"]
    command("train", data, "--model", file, "--out", tmp_path / "trained", "--workers", 1, *job)
    ours = gradmesh.torch.load_weights(copy.deepcopy(module).train(), tmp_path / "trained")
    theirs = zoo.three_steps(module, x, y, 8, 0.5).train()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict(), atol=1e-4, rtol=0)


class Noisy(nn.Module):
    """Each output is one random layer's answer to an input of -1, times a weight."""

    def __init__(self):
        super().__init__()
        self.leaky = nn.RReLU(0.1, 0.9)
        self.alpha = nn.AlphaDropout(0.3)
        self.gain = nn.Parameter(torch.ones(3))

    def forward(self, x):
        jittered = x + torch.randn_like(x) if self.training else x
        return self.gain * torch.cat([self.leaky(x), self.alpha(x), jittered], 1)


def test_random_layers_draw_in_training_alone(tmp_path):
    module = Noisy()
    x = -torch.ones(8192, 1)
    file = gradmesh.torch.export(module, x, tmp_path / "model.onnx")
    few = write_rows(tmp_path / "few.arrow", x[:2])
    assert_allclose(predicted(file, few), [[-0.5, -1, -1]] * 2, atol=1e-6)
    in_onnxruntime = onnxruntime.InferenceSession(file).run(None, {"input_0": x[:1].numpy()})
    assert_allclose(in_onnxruntime[0], [[-0.5, -1, -1]], atol=1e-6)

    # The gradient of each gain is the mean square of its layer's output, which shows the spread.
    zeros = torch.zeros(8192, 3)
    data = write_rows(tmp_path / "rows.arrow", x, label=zeros)
    loss = gradmesh.torch.export_loss(nn.MSELoss(), zeros, zeros, tmp_path / "loss.onnx")
    job = ["--optimizer", "sgd", "--lr", 1.5, "--batch-size", 8192, "--epochs", 1, "--workers", 1]
    command("train", data, "--model", file, "--loss", loss, "--out", tmp_path / "trained", *job)
    squares = 1 - gradmesh.torch.load_weights(Noisy(), tmp_path / "trained").gain.detach()
    assert_allclose(squares, module(x.repeat(8, 1)).detach().square().mean(0), rtol=0.05)


class Calls(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(self, x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda _, x: x if x.sum() > 0 else -x, r"at `.*`: a branch, .* with torch\.where"),
        (lambda _, x: x.digamma(), r"at `\w+\.digamma.*`: ONNX has no such operator; write it"),
        (lambda _, x: pack_padded_sequence(x, [1, 1, 1], True).data, "give them as a tensor"),
        (lambda own, x: x if own.training else x.softmax(1), "return the same ones in both"),
    ],
)
def test_a_failure_is_one_sentence_that_names_the_layer(tmp_path, capfd, function, message):
    module = nn.Sequential(nn.Linear(2, 2), Calls(function))
    with pytest.raises(ValueError, match=rf"^The layer '1' \(Calls\) .*{message}.*\.$"):
        gradmesh.torch.export(module, torch.ones(2, 2), tmp_path / "model.onnx")
    assert capfd.readouterr() == ("", "")
    assert not (tmp_path / "model.onnx").exists()
