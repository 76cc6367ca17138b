"""Takes PyTorch models and losses to gradmesh, and trained weights back."""

import copy
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import onnx
import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from gradmesh._command import run
from gradmesh._cross_entropy import ExportableCrossEntropy

__all__ = ["export", "export_loss", "load_weights"]

Tensors: TypeAlias = Tensor | Sequence[Tensor]
StrPath = str | os.PathLike[str]
Module = TypeVar("Module", bound=nn.Module)
BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.SyncBatchNorm)


def _as_tuple(given: Tensors) -> tuple[Tensor, ...]:
    return (given,) if isinstance(given, Tensor) else tuple(given)


def _three_rows(example: Tensor) -> Tensor:
    """The exporter takes a length of 1 for a constant."""
    if example.dim() == 0:
        raise ValueError("An example has no batch axis; give a batch of one row or more.")
    return example.detach().cpu()[[0, 0, 0]]


def _to_onnx(module: nn.Module, examples: Sequence[Tensor], names: list[str]) -> onnx.ModelProto:
    batches = tuple(map(_three_rows, examples))
    shapes = torch.export.ShapesCollection()
    for batch in batches:
        shapes[batch] = {0: torch.export.Dim.AUTO}
    with warnings.catch_warnings():
        # It warns of training mode, which is the point here.
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            module,
            batches,
            input_names=names,
            dynamic_shapes=shapes.dynamic_shapes(module, batches),
            dynamo=True,
            # Its optimizer folds batch norm into convolutions, and loses the weights' names.
            optimize=False,
            verbose=False,
        )
    return program.model_proto


def _save(model: onnx.ModelProto, path: StrPath) -> Path:
    for node in model.graph.node:
        # The others hold stack traces, with the paths of this machine.
        kept = [note for note in node.metadata_props if note.key.endswith("name_scopes")]
        del node.metadata_props[:]
        node.metadata_props.extend(kept)
    Path(path).write_bytes(model.SerializeToString())
    return Path(path)


def _tensors_in(value: object) -> list[Tensor]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [tensor for part in value for tensor in _tensors_in(part)]
    return [value] if isinstance(value, Tensor) else []


def _names_with_gradient(module: nn.Module, examples: Sequence[Tensor]) -> list[str]:
    """The exporter forgets `no_grad`, so autograd is asked. The copy keeps the statistics whole."""
    trial = copy.deepcopy(module)
    with torch.enable_grad(), torch.random.fork_rng(devices=[]):
        outputs = _tensors_in(trial(*map(_three_rows, examples)))
        if sums := [output.sum() for output in outputs if output.requires_grad]:
            torch.autograd.backward(sums)
    parameters = trial.named_parameters(remove_duplicate=False)
    return [name for name, value in parameters if value.grad is not None]


def export(module: nn.Module, example: Tensors, path: StrPath) -> Path:
    """Writes a module as ONNX, for `TorchModel.load` and `--model`.

    `example` is a batch of inputs. Batch norm and dropout keep their training behaviour, except in
    parts that are in eval mode while the whole is not. What gets no gradient stays frozen.
    """
    own = copy.deepcopy(module).cpu()
    if not own.training:
        own.train()
    for name, part in own.named_modules():
        if isinstance(part, BATCH_NORMS) and not part.track_running_stats:
            raise ValueError(
                f"The batch norm {name!r} would predict a row by the others in its batch; "
                "give it track_running_stats=True."
            )
    examples = _as_tuple(example)
    trainable = _names_with_gradient(own, examples)
    model = _to_onnx(own, examples, [f"input_{index}" for index in range(len(examples))])
    parameters = own.named_parameters(remove_duplicate=False)
    notes = {
        "trainable": trainable,
        "frozen": [name for name, _ in parameters if name not in trainable],
        "paddingRows": {
            f"{name}.weight".lstrip("."): part.padding_idx
            for name, part in own.named_modules()
            if isinstance(part, nn.Embedding) and part.padding_idx is not None
        },
    }
    model.metadata_props.add(key="gradmesh", value=json.dumps(notes))
    return _save(model, path)


class _Loss(nn.Module):
    def __init__(self, loss: Callable[[Tensors, Tensors], Tensor], outputs: int) -> None:
        super().__init__()
        self.loss, self.outputs = loss, outputs

    def forward(self, *tensors: Tensor) -> Tensor:
        parts = tensors[: self.outputs], tensors[self.outputs :]
        outputs, labels = (part[0] if len(part) == 1 else part for part in parts)
        with ExportableCrossEntropy():
            return self.loss(outputs, labels)


def _is_sum(loss: _Loss, examples: Sequence[Tensor]) -> bool:
    """A sum doubles when every row comes twice."""
    batches = tuple(map(_three_rows, examples))
    with torch.no_grad():
        once, twice = (loss(*(torch.cat([rows] * times) for rows in batches)) for times in (1, 2))
    return once.dim() == 0 and bool(once != 0) and torch.allclose(twice, 2 * once, 1e-3, 0)


def export_loss(
    loss: Callable[[Tensors, Tensors], Tensor], outputs: Tensors, labels: Tensors, path: StrPath
) -> Path:
    """Writes a criterion, or any `loss(outputs, labels)`, for `TorchLoss.load` and `--loss`.

    `outputs` and `labels` are examples: each a batch, or a sequence of several.
    The loss must give the mean over the batch, or a value for each row.
    """
    parts = {"output": _as_tuple(outputs), "label": _as_tuple(labels)}
    names = [f"{kind}_{index}" for kind, part in parts.items() for index in range(len(part))]
    module = _Loss(loss, len(parts["output"]))
    examples = parts["output"] + parts["label"]
    if getattr(loss, "reduction", None) == "sum" or _is_sum(module, examples):
        raise ValueError(
            "A sum over the rows would depend on how a batch is shared out; use a mean."
        )
    return _save(_to_onnx(module, examples, names), path)


def load_weights(module: Module, path: StrPath) -> Module:
    """Copies trained weights into the module that was exported, and returns it.

    `path` is a model that gradmesh saved, or a safetensors file. Nothing changes unless all fit.
    """
    with tempfile.TemporaryDirectory() as folder:
        file = Path(path)
        if file.suffix != ".safetensors":
            file = Path(folder, "weights.safetensors")
            run("export", Path(path).absolute(), "--to", "safetensors", "--out", file)
        weights = {name: value.clone() for name, value in load_file(file).items()}
    state = module.state_dict()
    misfits = [
        name for name in weights if name not in state or state[name].shape != weights[name].shape
    ]
    if misfits:
        raise ValueError(
            f"The module has no place for {', '.join(map(repr, misfits[:5]))}; "
            "load the weights into the module that gradmesh.torch.export was given."
        )
    module.load_state_dict(weights, strict=False)
    return module
