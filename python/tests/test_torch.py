"""PyTorch's models predict and train as they do in PyTorch."""

import copy

import gradmesh.torch
import numpy as np
import onnxruntime
import pytest
import torch
import torch_models as zoo
import torchvision
from numpy.testing import assert_allclose
from product import command, events_of, library, predicted, write_rows
from torch import nn

pytestmark = pytest.mark.filterwarnings("ignore")

MODELS = {
    "mlp": (zoo.mlp, (20,)),
    "lenet": (zoo.lenet, (1, 28, 28)),
    "resnet18": (lambda: torchvision.models.resnet18(num_classes=4), (3, 64, 64)),
    "mobilenet_v2": (
        lambda: torchvision.models.mobilenet_v2(num_classes=4, dropout=0),
        (3, 64, 64),
    ),
    "lstm": (zoo.TextClassifier, 12),
    "transformer": (zoo.Transformer, 12),
}
# In a deep net with random weights, rounding decides the side of some ReLUs, and large steps part
# PyTorch from itself. Even at this rate and in 64 bits, ResNet's change of weights moves by up to
# 5% when its inputs move by a millionth.
SMALL_RATES = {"resnet18": 1e-3, "mobilenet_v2": 1e-5}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def run_onnx(path, x):
    session = onnxruntime.InferenceSession(path)
    shape = session.get_inputs()[0].shape[1:]
    return session.run(None, {"features": np.asarray(x, np.float32).reshape(-1, *shape)})[0]


@pytest.mark.parametrize("name", MODELS)
def test_outputs_three_steps_and_the_way_home(tmp_path, name):
    build, kind = MODELS[name]
    module, x, y = build(), zoo.rows_for(kind, 48), torch.arange(48) % 4
    rate = SMALL_RATES.get(name, 0.1)
    data, out = write_rows(tmp_path / "rows.arrow", x, label=y), tmp_path / "trained"
    few = write_rows(tmp_path / "few.arrow", x[:5])
    file = gradmesh.torch.export(module, x[:1], tmp_path / "model.onnx")
    assert_allclose(predicted(file, few), module.eval()(x[:5]).detach(), atol=1e-4)

    job = [
        "--optimizer",
        "sgd",
        "--lr",
        rate,
        "--batch-size",
        16,
        "--micro-batch",
        8,
        "--epochs",
        1,
    ]
    done = events_of(
        "train", data, "--model", file, "--out", out, "--workers", 2, "--no-shuffle", *job
    )[-1]
    assert [worker["rows"] for worker in done["workers"]] == [24, 24]
    start = copy.deepcopy(module.state_dict())
    ours = gradmesh.torch.load_weights(copy.deepcopy(module), out).eval()
    theirs = zoo.three_steps(module, x, y, 8, rate)
    for key, value in theirs.state_dict().items():
        if "num_batches" not in key:
            assert_allclose(ours.state_dict()[key], value, atol=1e-3, err_msg=key)
    # Small steps would pass that untrained, so the change itself must agree too.
    ours_moved, theirs_moved = (
        torch.cat(
            [(value - start[key]).detach().flatten() for key, value in each.named_parameters()]
        )
        for each in (ours, theirs)
    )
    miss = float((ours_moved - theirs_moved).norm() / theirs_moved.norm())
    print(f"{name}: the change is off by {miss:.2g}")
    assert miss < (0.15 if name in SMALL_RATES else 1e-3)

    chances = ours(x[:5]).softmax(1).detach()
    assert_allclose(predicted(out, few, column="probability"), chances, atol=1e-4)
    command("export", out, "--to", "onnx", "--out", tmp_path / "home.onnx")
    assert_allclose(run_onnx(tmp_path / "home.onnx", x[:5]), chances, atol=1e-4)


def test_the_sigmoid_classifier_learns_its_four_rows_with_mse(tmp_path):
    module = nn.Sequential(nn.Linear(2, 4), nn.Linear(4, 1), nn.Sigmoid())
    x = torch.tensor([[2.0, 1], [1, 2], [2, 1], [1, 2]])
    rows = library(
        """const frame = gm.DataFrame.fromColumns({ features: x, label: [1, 0, 1, 0] });
        const classifier = new gm.NNClassifier(
            await gm.TorchModel.load(file), await gm.TorchLoss.load(loss));
        const model = await classifier.setBatchSize(4).setOptimMethod(new gm.Adam())
            .setLearningRate(0.01).setMaxEpoch(40).fit(frame);
        await model.save(out);
        return model.transform(frame).collect();""",
        x=x.tolist(),
        file=gradmesh.torch.export(module, x, tmp_path / "model.onnx"),
        loss=gradmesh.torch.export_loss(
            nn.MSELoss(), module(x), torch.ones(4, 1), tmp_path / "loss.onnx"
        ),
        out=tmp_path / "trained",
    )
    assert [row["prediction"] for row in rows] == [1, 0, 1, 0]
    home = gradmesh.torch.load_weights(module, tmp_path / "trained")(x).detach()[:, 0]
    assert_allclose([row["probability"][1] for row in rows], home, atol=1e-5)
    with pytest.raises(ValueError, match="no place for '0.weight'"):
        gradmesh.torch.load_weights(nn.Linear(2, 2), tmp_path / "trained")


def test_batch_norm_without_statistics_is_refused(tmp_path):
    module = nn.Sequential(nn.BatchNorm1d(2, track_running_stats=False))
    with pytest.raises(ValueError, match="batch norm '0' would predict a row by the others"):
        gradmesh.torch.export(module, torch.ones(2, 2), tmp_path / "model.onnx")


class TwoHeads(nn.Module):
    def __init__(self):
        super().__init__()
        self.body, self.kind, self.size = nn.Linear(3, 8), nn.Linear(8, 3), nn.Linear(8, 2)
        self.gain = nn.Parameter(torch.ones(8))
        self.body.bias.requires_grad_(False)

    def forward(self, x):
        hidden = self.gain * self.body(x).tanh()
        return self.kind(hidden), self.size(hidden)


def weighted(outputs, labels):
    kind = nn.functional.cross_entropy(outputs[0], labels[0], label_smoothing=0.0)
    return kind + 0.4 * nn.functional.smooth_l1_loss(outputs[1], labels[1])


def test_two_outputs_train_with_a_weighted_loss(tmp_path):
    module, x, labels = TwoHeads(), torch.randn(12, 3), (torch.arange(12) % 3, torch.randn(12, 2))
    data = write_rows(tmp_path / "rows.arrow", x, kind=labels[0], size=labels[1])
    file = gradmesh.torch.export(module, x, tmp_path / "model.onnx")
    loss = gradmesh.torch.export_loss(weighted, module(x), labels, tmp_path / "loss.onnx")
    job = [
        "--optimizer",
        "sgd",
        "--lr",
        0.2,
        "--epochs",
        10,
        "--micro-batch",
        5,
        "--label",
        "kind,size",
    ]
    command("train", data, "--model", file, "--loss", loss, "--out", tmp_path / "trained", *job)
    ours = gradmesh.torch.load_weights(TwoHeads(), tmp_path / "trained")
    optimizer = torch.optim.SGD(module.parameters(), 0.2)
    for _ in range(10):
        optimizer.zero_grad()
        weighted(module(x), labels).backward()
        optimizer.step()
    torch.testing.assert_close(ours.state_dict(), module.state_dict(), atol=1e-5, rtol=0)


CLASS_WEIGHTS = torch.tensor([0.5, 1, 3])


@pytest.mark.parametrize(
    ("options", "soft"),
    [
        ({"label_smoothing": 0.2}, False),
        ({"label_smoothing": 0.2, "weight": CLASS_WEIGHTS, "ignore_index": 1}, False),
        ({"label_smoothing": 0.2, "weight": CLASS_WEIGHTS, "reduction": "none"}, True),
    ],
)
def test_cross_entropy_keeps_its_smoothing_and_soft_labels(tmp_path, options, soft):
    module, x, loss = nn.Linear(2, 3), torch.randn(9, 2), nn.CrossEntropyLoss(**options)
    y = torch.randn(9, 3).softmax(1) if soft else torch.arange(9) % 3
    data, out = write_rows(tmp_path / "rows.arrow", x, label=y), tmp_path / "trained"
    file = gradmesh.torch.export(module, x, tmp_path / "model.onnx")
    criterion = gradmesh.torch.export_loss(loss, module(x), y, tmp_path / "loss.onnx")
    job = ["--optimizer", "sgd", "--lr", 1, "--epochs", 1, "--micro-batch", 9, "--workers", 1]
    command("train", data, "--model", file, "--loss", criterion, "--out", out, *job)
    loss(module(x), y).mean().backward()
    torch.optim.SGD(module.parameters(), 1).step()
    ours = gradmesh.torch.load_weights(nn.Linear(2, 3), out)
    torch.testing.assert_close(ours.state_dict(), module.state_dict(), atol=1e-5, rtol=0)


@pytest.mark.parametrize("loss", [nn.L1Loss(reduction="sum"), lambda a, b: (a - b).abs().sum()])
def test_a_loss_that_sums_is_refused(tmp_path, loss):
    with pytest.raises(ValueError, match="A sum over the rows"):
        gradmesh.torch.export_loss(
            loss, torch.ones(1, 2), torch.zeros(1, 2), tmp_path / "loss.onnx"
        )


def test_onnxruntime_gets_the_preprocessing_too(tmp_path):
    random = np.random.default_rng(0)
    x = random.normal([50, -3], [20, 0.1], (60, 2))
    x[3, 0] = np.nan
    cities = random.choice(["Lima", "Oslo"], 60)
    lines = [f"{a},{b},{city},{1e5 + 900 * b}" for (a, b), city in zip(x, cities, strict=True)]
    data, out = tmp_path / "flats.csv", tmp_path / "model"
    data.write_text("\n".join(["area,tilt,city,label", *lines]))
    command("train", data, "--out", out, "--hidden", 8, "--epochs", 5)
    command("export", out, "--to", "onnx", "--out", tmp_path / "model.onnx")
    inputs = np.column_stack([x, cities == "Lima", cities == "Oslo"])
    assert_allclose(
        run_onnx(tmp_path / "model.onnx", inputs)[:, 0], predicted(out, data), rtol=1e-6
    )
