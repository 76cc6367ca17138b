"""Takes PyTorch models and losses to gradmesh, and trained weights back."""

import copy
import functools
import json
import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import onnx
import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from gradmesh._command import run
from gradmesh._cross_entropy import ExportableCrossEntropy
from gradmesh._export_errors import describe, explained
from gradmesh._mode_layers import ExportableLayers
from gradmesh._packed import padded_sequences
from gradmesh._trial import BATCH_NORMS, Trial, try_step
from gradmesh._two_graphs import add_training, endings

__all__ = ["export", "export_loss", "load_weights"]

Tensors: TypeAlias = Tensor | Sequence[Tensor]
StrPath = str | os.PathLike[str]
Module = TypeVar("Module", bound=nn.Module)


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
    with explained(module), padded_sequences():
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


def _graph_of(
    module: nn.Module, examples: Sequence[Tensor], buffers: Sequence[str] = ()
) -> onnx.ModelProto:
    """The outputs end with the new values of `buffers`, which the exporter would drop."""
    own = copy.deepcopy(module)
    forward = own.forward

    @functools.wraps(forward)
    def exportable(*inputs: Tensor, **named: Tensor) -> object:
        with ExportableLayers():
            outputs = forward(*inputs, **named)
        return (outputs, [own.get_buffer(name).clone() for name in buffers]) if buffers else outputs

    own.forward = exportable
    return _to_onnx(own, examples, [f"input_{index}" for index in range(len(examples))])


def _counters_of_batch_norms(module: nn.Module) -> dict[str, str]:
    """For each running mean that is a plain average (`momentum=None`), the count of its steps."""
    counters = {}
    parts = module.named_modules(remove_duplicate=False)
    norms = {name: part for name, part in parts if isinstance(part, BATCH_NORMS)}
    for name, part in norms.items():
        if not part.track_running_stats:
            raise ValueError(
                f"The batch norm {name!r} would predict a row by the others in its batch; "
                "give it track_running_stats=True."
            )
        if part.momentum is None:
            mean = f"{name}.running_mean".lstrip(".")
            counters[mean] = f"{name}.num_batches_tracked".lstrip(".")
    for part in norms.values():
        if part.momentum is None:
            # The exporter needs a number. gradmesh goes by the counter instead.
            part.momentum = 0.1
    return counters


def _predicting(module: nn.Module) -> nn.Module:
    """A copy in eval mode, with the weights that training has."""
    own = copy.deepcopy(module)
    own.eval()
    weights = own.state_dict()
    if all(torch.equal(value, weights[name]) for name, value in module.state_dict().items()):
        return own
    # Its own `train` merges weights, as LoRA's does. The two graphs must share them unmerged.
    own = copy.deepcopy(module)
    for part in own.modules():
        part.training = False
    return own


def _both_modes(
    module: nn.Module, examples: Sequence[Tensor], trial: Trial
) -> tuple[onnx.ModelProto, dict[str, object]]:
    """A file with a graph for each mode, and the note that says where that of training ends."""
    buffers = trial.changed_buffers
    for name in buffers:
        # All of gradmesh's state is floats.
        owner, _, own = name.rpartition(".")
        setattr(module.get_submodule(owner), own, module.get_buffer(name).float())
    training = _graph_of(module, examples, buffers).graph
    model = _graph_of(_predicting(module), examples)
    count = len(training.output) - len(buffers)
    if endings(training)[:count] != endings(model.graph):
        name = next(iter(trial.mode_readers), "")
        raise ValueError(
            f"The {describe(name, module.get_submodule(name))} gives other kinds of outputs in "
            "eval() than in train(); return the same ones in both, with or without a final "
            "softmax or sigmoid."
        )
    weights = [*module.named_parameters(remove_duplicate=False), *module.named_buffers()]
    outputs = add_training(model.graph, training, dict(weights))
    updates = dict(zip(buffers, outputs[count:], strict=True))
    return model, {"outputs": outputs[:count], "updates": updates}


def _store_as_float(model: onnx.ModelProto, name: str, value: Tensor) -> None:
    stored = model.graph.initializer
    for tensor in [tensor for tensor in stored if tensor.name == name]:
        stored.remove(tensor)
    stored.append(onnx.numpy_helper.from_array(value.float().numpy(), name))


def export(module: nn.Module, example: Tensors, path: StrPath) -> Path:
    """Writes a module as ONNX, for `TorchModel.load` and `--model`.

    `example` is a batch of inputs. The file predicts as in `eval()`, and trains as in `train()`,
    except in parts that are in eval mode while the whole is not. What gets no gradient stays
    frozen. A `ValueError` names any layer that cannot be exported.
    """
    with explained(module):
        own = copy.deepcopy(module).cpu()
    if not own.training:
        own.train()
    counters = _counters_of_batch_norms(own)
    examples = _as_tuple(example)
    trial = try_step(own, tuple(map(_three_rows, examples)))
    parameters = own.named_parameters(remove_duplicate=False)
    notes: dict[str, object] = {
        "trainable": trial.with_gradient,
        "frozen": [name for name, _ in parameters if name not in trial.with_gradient],
        "paddingRows": {
            f"{name}.weight".lstrip("."): part.padding_idx
            for name, part in own.named_modules()
            if isinstance(part, nn.Embedding) and part.padding_idx is not None
        },
        "counters": counters,
    }
    if trial.mode_readers or trial.changed_buffers:
        model, notes["training"] = _both_modes(own, examples, trial)
    else:
        model = _graph_of(own, examples)
    for name in counters.values():
        _store_as_float(model, name, own.get_buffer(name))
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
    buffers = dict(module.named_buffers())
    state = {**buffers, **module.state_dict()}
    misfits = [
        name for name in weights if name not in state or state[name].shape != weights[name].shape
    ]
    if misfits:
        raise ValueError(
            f"The module has no place for {', '.join(map(repr, misfits[:5]))}; "
            "load the weights into the module that gradmesh.torch.export was given."
        )
    for name, value in weights.items():
        # Counters are trained as floats, and copying would round them down.
        if value.is_floating_point() and not state[name].is_floating_point():
            value.round_()
    unsaved = module.load_state_dict(weights, strict=False).unexpected_keys
    for name in unsaved:
        # A buffer with `persistent=False`.
        buffers[name].copy_(weights[name])
    return module
