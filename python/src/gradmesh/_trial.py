"""Runs a copy of a module once, to learn what the exporter does not tell."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d, nn.SyncBatchNorm)
# gradmesh switches these between the modes by itself, so one graph serves both.
SWITCHED = {
    *BATCH_NORMS,
    *(nn.Dropout, nn.Dropout1d, nn.Dropout2d, nn.Dropout3d),
    *(nn.LSTM, nn.GRU, nn.RNN, nn.MultiheadAttention),
    *(nn.TransformerEncoder, nn.TransformerEncoderLayer),
}


@dataclass
class Trial:
    """What a step of training did. All names are the module's own."""

    with_gradient: list[str]
    changed_buffers: list[str]
    # The parts that look at `self.training` or have a `train` of their own, and so may compute
    # something else in prediction.
    mode_readers: list[str]


def _tensors_in(value: object) -> list[Tensor]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [tensor for part in value for tensor in _tensors_in(part)]
    return [value] if isinstance(value, Tensor) else []


def _watch_mode(part: nn.Module, name: str, readers: list[str]) -> None:
    def watching(self: nn.Module, attribute: str) -> object:
        if attribute == "training" and name not in readers:
            readers.append(name)
        return object.__getattribute__(self, attribute)

    part.__class__ = type(type(part).__name__, (type(part),), {"__getattribute__": watching})


def _states(module: nn.Module) -> dict[str, tuple[Tensor, int, Tensor]]:
    """Each buffer with its count of writes and its values. Batch norm's are left to gradmesh."""
    return {
        f"{name}.{own}".lstrip("."): (buffer, buffer._version, buffer.clone())
        for name, part in module.named_modules()
        if not isinstance(part, BATCH_NORMS)
        for own, buffer in part.named_buffers(recurse=False)
    }


def try_step(module: nn.Module, batches: Sequence[Tensor]) -> Trial:
    """The module, its statistics and PyTorch's random numbers stay as they are."""
    trial = copy.deepcopy(module)
    readers: list[str] = []
    for name, part in trial.named_modules():
        if type(part).train is not nn.Module.train:
            readers.append(name)
        if type(part) not in SWITCHED:
            _watch_mode(part, name, readers)
    before = _states(trial)
    with torch.enable_grad(), torch.random.fork_rng(devices=[]):
        outputs = _tensors_in(trial(*batches))
        # The exporter forgets `no_grad`, so autograd is asked.
        if sums := [output.sum() for output in outputs if output.requires_grad]:
            torch.autograd.backward(sums)
    parameters = trial.named_parameters(remove_duplicate=False)
    changed = []
    for name, (buffer, writes, values) in before.items():
        now = trial.get_buffer(name)
        same = now.shape == values.shape and torch.allclose(now, values, 0, 0, equal_nan=True)
        if now is not buffer or now._version != writes or not same:
            changed.append(name)
    return Trial([name for name, value in parameters if value.grad is not None], changed, readers)
