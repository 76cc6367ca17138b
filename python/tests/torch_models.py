"""The models that the checks, the stored fixtures and the benchmark share."""

import torch
from torch import nn


def mlp():
    return nn.Sequential(
        nn.Linear(20, 32), nn.ReLU(), nn.Linear(32, 16), nn.Tanh(), nn.Linear(16, 4)
    )


def lenet():
    return nn.Sequential(
        *(nn.Conv2d(1, 6, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(6, 16, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()),
        *(nn.Linear(400, 120), nn.ReLU(), nn.Linear(120, 84), nn.ReLU(), nn.Linear(84, 4)),
    )


def small_lenet():
    return nn.Sequential(
        *(nn.Conv2d(1, 2, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(2, 3, 3), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten(), nn.Linear(12, 4)),
    )


class TextClassifier(nn.Module):
    def __init__(self, cell=nn.LSTM, width=16, **settings):
        super().__init__()
        self.embed = nn.Embedding(50, width, padding_idx=0)
        self.rnn = cell(width, width, batch_first=True, **settings)
        self.head = nn.Linear(width * (1 + self.rnn.bidirectional), 4)

    def forward(self, tokens):
        return self.head(self.rnn(self.embed(tokens))[0][:, -1])


class Transformer(nn.Module):
    def __init__(self, length=12, width=32, heads=4, dropout=0.0, **settings):
        super().__init__()
        self.embed = nn.Embedding(50, width)
        self.register_buffer(
            "places", torch.sin(torch.arange(length * width)).view(1, length, width)
        )
        layer = nn.TransformerEncoderLayer(
            width, heads, 4 * width, dropout, batch_first=True, **settings
        )
        self.encoder = nn.TransformerEncoder(layer, 2, enable_nested_tensor=False)
        self.head = nn.Linear(width, 4)

    def forward(self, tokens):
        return self.head(self.encoder(self.embed(tokens) + self.places).mean(1))


class Residual(nn.Sequential):
    def forward(self, x):
        return x + super().forward(x)


def normed(*args, **settings):
    return nn.Conv2d(*args, bias=False, **settings), nn.BatchNorm2d(args[1], momentum=0.3)


def small_resnet():
    return nn.Sequential(
        *(*normed(3, 4, 3, 2, 1), nn.ReLU(), nn.MaxPool2d(3, 2, 1)),
        Residual(*normed(4, 4, 3, padding=1), nn.ReLU(), *normed(4, 4, 3, padding=1)),
        *(nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(4, 4)),
    )


def small_mobilenet():
    return nn.Sequential(
        *(*normed(3, 4, 3, 2, 1), nn.ReLU6()),
        Residual(
            *normed(4, 8, 1),
            nn.ReLU6(),
            *normed(8, 8, 3, 1, 1, groups=8),
            nn.ReLU6(),
            *normed(8, 4, 1),
        ),
        *(nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(4, 4)),
    )


def odd_convolutions():
    return nn.Sequential(
        *(nn.Conv2d(3, 4, 3, padding=2, dilation=2), nn.GELU()),
        *(nn.Conv2d(4, 6, (2, 3), stride=(2, 1), groups=2), nn.GroupNorm(2, 6), nn.SiLU()),
        *(
            nn.AvgPool2d(3, 2, 1, count_include_pad=False),
            nn.ConvTranspose2d(6, 2, 3, 2, 1, 1),
            nn.Flatten(2),
        ),
        *(
            nn.Conv1d(2, 4, 3, 2, dilation=3, groups=2),
            nn.MaxPool1d(3, 2, ceil_mode=True),
            nn.AvgPool1d(3, 2, 1),
        ),
        *(nn.Flatten(), nn.Linear(8, 4)),
    )


class Handwritten(nn.Module):
    """Attention as people write it themselves, over a part that is not trained."""

    def __init__(self):
        super().__init__()
        self.base, self.qkv = nn.Linear(4, 4), nn.Linear(4, 12)
        self.head = nn.Parameter(torch.randn(3, 3, 4) / 3)

    def forward(self, x):
        with torch.no_grad():
            x = self.base(x)
        q, k, v = self.qkv(x).split(4, 2)
        mixed = torch.einsum("bqd,bkd->bqk", q, k).softmax(2) @ v
        low, high = mixed.chunk(2, 2)
        strongest = mixed.gather(2, mixed.argmax(2, keepdim=True))
        joined = torch.cat([low * high.detach(), strongest], 2)
        return torch.einsum("...sd,sdc->...c", joined, self.head)


def rows_for(kind, count):
    """A shape gives pictures or numbers, and a length gives tokens."""
    return (
        torch.randint(0, 50, (count, kind)) if isinstance(kind, int) else torch.randn(count, *kind)
    )


def three_steps(module, x, y, micro_batch, rate):
    """SGD on a third of the rows at a time. As under DDP, batch norm sees each third apart."""
    module.train()
    optimizer = torch.optim.SGD(module.parameters(), rate)
    statistics = [value for name, value in module.named_buffers() if "running" in name]
    for inputs, labels in zip(x.chunk(3), y.chunk(3), strict=True):
        optimizer.zero_grad()
        parts = list(zip(inputs.split(micro_batch), labels.split(micro_batch), strict=True))
        before, after = [value.clone() for value in statistics], [0 * value for value in statistics]
        for part, label in parts:
            share = len(part) / len(inputs)
            (share * nn.functional.cross_entropy(module(part), label)).backward()
            for value, start, total in zip(statistics, before, after, strict=True):
                total += share * value
                value.copy_(start)
        for value, total in zip(statistics, after, strict=True):
            value.copy_(total)
        optimizer.step()
    return module.eval()
