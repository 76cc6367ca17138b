"""Exports the benchmark's models and data, and times each in PyTorch on request. Usage: FOLDER"""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gradmesh.torch
import pyarrow as pa
import torch
import torchvision
from pyarrow import feather
from pytorch import build, rate_of
from torch import Tensor, nn

ROWS = 192


class Transformer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.embed, self.head = nn.Embedding(2000, 128), nn.Linear(128, 10)
        self.places = nn.Parameter(torch.zeros(1, 64, 128))
        layer = nn.TransformerEncoderLayer(128, 4, 512, batch_first=True)
        self.encoder = nn.TransformerEncoder(layer, 2)

    def forward(self, tokens: Tensor) -> Tensor:
        logits: Tensor = self.head(self.encoder(self.embed(tokens) + self.places).mean(1))
        return logits


resnet = partial(torchvision.models.resnet18, num_classes=10)
MODELS: dict[str, tuple[Callable[[], nn.Module], Callable[[], Tensor]]] = {
    "resnet-224": (resnet, lambda: torch.randn(ROWS, 3, 224, 224)),
    "resnet-64": (resnet, lambda: torch.randn(ROWS, 3, 64, 64)),
    "transformer": (Transformer, lambda: torch.randint(2000, (ROWS, 64))),
    "cnn": (partial(build, "cnn"), lambda: torch.randn(10 * ROWS, 1, 28, 28)),
}


def prepare(folder: Path, name: str) -> tuple[nn.Module, Tensor]:
    module, x = (make() for make in MODELS[name])
    gradmesh.torch.export(module, x, folder / f"{name}.onnx")
    features = pa.FixedSizeListArray.from_arrays(x.float().numpy().ravel(), x[0].numel())
    table = pa.table({"features": features, "label": [row % 10 for row in range(len(x))]})
    feather.write_feather(table, folder / f"{name}.arrow", compression="uncompressed")
    return module, x


def measure(module: nn.Module, x: Tensor, batch: int, seconds: float) -> float:
    optimizer = torch.optim.Adam(module.parameters())

    def step() -> None:
        rows = torch.randint(len(x), (batch,))
        optimizer.zero_grad()
        nn.functional.cross_entropy(module(x[rows]), rows % 10).backward()
        optimizer.step()

    return rate_of(step, batch, seconds, warm_up=1)


def main() -> None:
    torch.set_num_threads(1)
    prepared: dict[str, tuple[nn.Module, Tensor]] = {}
    for request in map(json.loads, sys.stdin):
        name = request["model"]
        prepared[name] = prepared.get(name) or prepare(Path(sys.argv[1]), name)
        rate = measure(*prepared[name], request["batch"], request["seconds"])
        print(json.dumps({"rowsPerSecond": rate}), flush=True)


if __name__ == "__main__":
    main()
