"""PyTorch's exporter cannot follow a packed sequence, whose size depends on the data.

While a module is exported, its sequences stay padded, and carry each row's length with them.
ONNX's recurrent operators take those lengths, and stop each row where packing would.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NoReturn, TypeAlias
from unittest.mock import patch

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils import rnn

from gradmesh._export_errors import UnexportableError

State: TypeAlias = Tensor | Sequence[Tensor]

# For each of PyTorch's modes: ONNX's operator, and which of PyTorch's gates come in its order.
OPERATORS = {
    "LSTM": ("LSTM", (0, 3, 1, 2)),
    "GRU": ("GRU", (1, 0, 2)),
    "RNN_TANH": ("RNN", (0,)),
    "RNN_RELU": ("RNN", (0,)),
}


@dataclass
class _Padded:
    """Stands in for a `PackedSequence`. `steps` is [steps, rows, ...]."""

    steps: Tensor
    lengths: Tensor

    def _refuse(self) -> NoReturn:
        raise UnexportableError(
            "it looks inside a packed sequence; call pad_packed_sequence, and work on its result"
        )

    data = batch_sizes = sorted_indices = unsorted_indices = property(_refuse)
    __iter__ = _refuse


def _pack(
    input: Tensor,  # noqa: A002 (callers may use PyTorch's name for it)
    lengths: Tensor | list[int],
    batch_first: bool = False,
    enforce_sorted: bool = True,
) -> _Padded:
    if not isinstance(lengths, Tensor):
        raise UnexportableError(
            "pack_padded_sequence is given its lengths as a list; give them as a tensor"
        )
    return _Padded(input.transpose(0, 1) if batch_first else input, lengths.long())


def _unpack(
    sequence: _Padded,
    batch_first: bool = False,
    padding_value: float = 0.0,
    total_length: int | None = None,
) -> tuple[Tensor, Tensor]:
    steps = sequence.steps
    if total_length is not None and total_length != steps.shape[0]:
        extra = steps.new_zeros(max(total_length - steps.shape[0], 0), *steps.shape[1:])
        steps = torch.cat([steps[:total_length], extra])
    counted = torch.arange(steps.shape[0]).unsqueeze(1) < sequence.lengths
    for _ in range(steps.dim() - 2):
        counted = counted.unsqueeze(-1)
    steps = torch.where(counted, steps, padding_value)
    return steps.transpose(0, 1) if batch_first else steps, sequence.lengths


def _run_layer(
    module: nn.RNNBase, layer: int, given: _Padded, initial: Sequence[Tensor]
) -> Sequence[Tensor]:
    """Gives the outputs as [steps, directions, rows, units], and then the last states."""
    operator, order = OPERATORS[module.mode]
    suffixes = ["", "_reverse"] if module.bidirectional else [""]

    def stacked(kind: str) -> Tensor:
        weights = torch.stack([getattr(module, f"{kind}_l{layer}{end}") for end in suffixes])
        units = module.hidden_size
        return torch.cat([weights[:, gate * units : (gate + 1) * units] for gate in order], 1)

    bias = torch.cat([stacked("bias_ih"), stacked("bias_hh")], 1) if module.bias else None
    settings: dict[str, int | str | list[str]] = {
        "hidden_size": module.hidden_size,
        "direction": "bidirectional" if module.bidirectional else "forward",
    }
    if module.mode == "GRU":
        settings["linear_before_reset"] = 1
    if module.mode == "RNN_RELU":
        settings["activations"] = ["Relu"] * len(suffixes)
    state_shape = [len(suffixes), given.steps.shape[1], module.hidden_size]
    states = 2 if module.mode == "LSTM" else 1
    weights = stacked("weight_ih"), stacked("weight_hh"), bias
    results: Sequence[Tensor] = torch.onnx.ops.symbolic_multi_out(
        operator,
        [given.steps, *weights, given.lengths.int(), *initial],
        settings,
        dtypes=[given.steps.dtype] * (1 + states),
        shapes=[[given.steps.shape[0], *state_shape], *[state_shape] * states],
    )
    return results


def _run(module: nn.RNNBase, given: _Padded, hx: State | None) -> tuple[_Padded, State]:
    if module.proj_size:
        raise UnexportableError(
            "it has both proj_size and a packed sequence; project with an nn.Linear after it"
        )
    initial = [] if hx is None else [hx] if isinstance(hx, Tensor) else hx
    directions = 1 + module.bidirectional
    steps = given.steps
    last_states = []
    for layer in range(module.num_layers):
        if layer > 0 and module.dropout:
            steps = functional.dropout(steps, module.dropout, module.training)
        own = [state[layer * directions : (layer + 1) * directions] for state in initial]
        outputs, *states = _run_layer(module, layer, _Padded(steps, given.lengths), own)
        steps = outputs.transpose(1, 2).flatten(2)
        last_states.append(states)
    last = tuple(torch.cat(parts) for parts in zip(*last_states, strict=True))
    return _Padded(steps, given.lengths), last if module.mode == "LSTM" else last[0]


def _taking_padded(forward: Callable[..., object]) -> Callable[..., object]:
    def either(module: nn.RNNBase, input: object, hx: State | None = None) -> object:  # noqa: A002
        return _run(module, input, hx) if isinstance(input, _Padded) else forward(module, input, hx)

    return either


@contextmanager
def padded_sequences() -> Iterator[None]:
    """Replaces packing, under every name by which a program has imported it."""
    stand_ins = {id(rnn.pack_padded_sequence): _pack, id(rnn.pad_packed_sequence): _unpack}
    with ExitStack() as patches:
        for loaded in list(sys.modules.values()):
            for name, value in list(getattr(loaded, "__dict__", {}).items()):
                if id(value) in stand_ins:
                    patches.enter_context(patch.object(loaded, name, stand_ins[id(value)]))
        for kind in (nn.LSTM, nn.GRU, nn.RNN):
            patches.enter_context(patch.object(kind, "forward", _taking_padded(kind.forward)))
        yield
