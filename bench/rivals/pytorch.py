"""The built-in models in eager PyTorch. It answers one JSON request a line, so it imports once."""

import gzip
import json
import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn


class Recurrent(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lstm = nn.LSTM(28, 128, batch_first=True)
        self.output = nn.Linear(128, 10)

    def forward(self, images: Tensor) -> Tensor:
        logits: Tensor = self.output(self.lstm(images[:, 0])[0][:, -1])
        return logits


def convolution(inputs: int, filters: int, size: int, padding: str) -> list[nn.Module]:
    """The pool comes before the ReLU, as in our own models."""
    return [nn.Conv2d(inputs, filters, size, padding=padding), nn.MaxPool2d(2), nn.ReLU()]


def dense(*sizes: int) -> list[nn.Module]:
    layers: list[nn.Module] = [nn.Flatten()]
    for inputs, units in zip(sizes, sizes[1:], strict=False):
        layers += [nn.Linear(inputs, units), nn.ReLU()]
    return layers[:-1]


def build(name: str) -> nn.Module:
    if name == "mlp":
        return nn.Sequential(*dense(784, 512, 256, 10))
    if name == "lenet":
        features = convolution(1, 6, 5, "same") + convolution(6, 16, 5, "valid")
        return nn.Sequential(*features, *dense(400, 120, 84, 10))
    if name == "cnn":
        features = convolution(1, 32, 3, "same") + convolution(32, 64, 3, "same")
        return nn.Sequential(*features, *dense(3136, 128, 10))
    return Recurrent()


def read_idx(path: str, header: int) -> Tensor:
    data = bytearray(gzip.decompress(Path(path).read_bytes())[header:])
    return torch.frombuffer(data, dtype=torch.uint8)


def rate_of(step: Callable[[], None], rows: int, seconds: float, warm_up: int = 3) -> float:
    """Ranks of a distributed run must agree on when to stop, so rank 0's clock decides."""
    for _ in range(warm_up):
        step()
    start, steps, going = time.perf_counter(), 0, torch.ones(1)
    while going.item():
        step()
        steps += 1
        going[0] = time.perf_counter() - start < seconds
        if torch.distributed.is_initialized():
            torch.distributed.broadcast(going, 0)
    return steps * rows / (time.perf_counter() - start)


def measure(
    images: Tensor, labels: Tensor, model: str, mode: str, batch: int, seconds: float, tuned: bool
) -> float:
    """`tuned` adds what an expert would: fused Adam, and channels-last convolutions."""
    network = build(model)
    layout = torch.channels_last if tuned and model in ("lenet", "cnn") else torch.contiguous_format
    network = network.to(memory_format=layout)  # type: ignore[call-overload]
    ranks = torch.distributed.get_world_size() if torch.distributed.is_initialized() else 1
    if ranks > 1:
        network = nn.parallel.DistributedDataParallel(network)
    optimizer = torch.optim.Adam(network.parameters(), fused=tuned or None)

    def take() -> tuple[Tensor, Tensor]:
        rows = torch.randint(len(labels), (batch // ranks,))
        return (images[rows] / 255).to(memory_format=layout), labels[rows]

    def train() -> None:
        inputs, targets = take()
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(inputs), targets).backward()  # type: ignore[no-untyped-call]
        optimizer.step()

    def infer() -> None:
        with torch.inference_mode():
            network(take()[0])

    network.train(mode == "train")
    return rate_of(train if mode == "train" else infer, batch, seconds)


def main() -> None:
    torch.set_num_threads(1)
    if "RANK" in os.environ:
        torch.distributed.init_process_group("gloo")
    path = sys.argv[1]
    images = read_idx(path, 16).reshape(-1, 1, 28, 28)
    labels = read_idx(path.replace("images-idx3", "labels-idx1"), 8).long()
    for line in sys.stdin:
        rate = measure(images, labels, **json.loads(line))
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        answer = {"rowsPerSecond": rate, "peakBytes": peak, "version": torch.__version__}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
