"""Functions that act by the mode, and that PyTorch's exporter gets wrong or cannot write."""

from collections.abc import Callable, Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode


def _instance_norm(
    x: Tensor,
    *,
    running_mean: Tensor,
    running_var: Tensor,
    weight: Tensor | None,
    bias: Tensor | None,
    use_input_stats: bool,
    momentum: float,
    eps: float,
) -> Tensor:
    """The exporter ignores the running statistics."""
    if not use_input_stats:
        return functional.batch_norm(x, running_mean, running_var, weight, bias, False, 0.0, eps)
    values = x.detach().flatten(2)
    mean = values.mean(2, keepdim=True)
    variance = (values - mean).square().sum(2) / (values.shape[2] - 1)
    running_mean.copy_((1 - momentum) * running_mean + momentum * mean.mean((0, 2)))
    running_var.copy_((1 - momentum) * running_var + momentum * variance.mean(0))
    return functional.instance_norm(x, weight=weight, bias=bias, eps=eps)


def _rrelu(
    x: Tensor,
    lower: float = 1 / 8,
    upper: float = 1 / 3,
    training: bool = False,
    inplace: bool = False,
) -> Tensor:
    if training:
        result = torch.where(x > 0, x, x * (lower + (upper - lower) * torch.rand_like(x)))
    else:
        result = functional.leaky_relu(x, (lower + upper) / 2)
    return x.copy_(result) if inplace else result


class ExportableLayers(TorchFunctionMode):
    """While it is active, those functions are spelled out in others."""

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: Sequence[object] = (),
        kwargs: Mapping[str, object] | None = None,
    ) -> object:
        options = kwargs or {}
        if func is functional.instance_norm and options["running_mean"] is not None:
            func = _instance_norm
        elif func is functional.rrelu or func is torch.rrelu:
            func = _rrelu
        return func(*args, **options)
