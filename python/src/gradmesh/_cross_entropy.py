"""PyTorch's exporter drops label smoothing, and takes probabilities for indices."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode


def _spelled_out(
    logits: Tensor,
    target: Tensor,
    *,
    weight: Tensor | None,
    ignore_index: int,
    reduction: str,
    label_smoothing: float,
    **_deprecated: object,
) -> Tensor:
    logs = logits.log_softmax(1).movedim(1, -1)
    surprise = -logs if weight is None else -logs * weight
    if target.is_floating_point():
        own = (surprise * target.movedim(1, -1)).sum(-1)
        counted = shares = torch.ones_like(own)
    else:
        counted = target != ignore_index
        index = target * counted
        own = surprise.gather(-1, index.unsqueeze(-1)).squeeze(-1)
        shares = counted.to(own.dtype) if weight is None else counted * weight[index]
    losses = counted * ((1 - label_smoothing) * own + label_smoothing * surprise.mean(-1))
    if reduction == "none":
        return losses
    return losses.sum() if reduction == "sum" else losses.sum() / shares.sum()


class ExportableCrossEntropy(TorchFunctionMode):
    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: Sequence[object] = (),
        kwargs: Mapping[str, object] | None = None,
    ) -> object:
        options = kwargs or {}
        if func is functional.cross_entropy:
            target = args[1]
            soft = isinstance(target, Tensor) and target.is_floating_point()
            if soft or options["label_smoothing"]:
                func = _spelled_out
        return func(*args, **options)
