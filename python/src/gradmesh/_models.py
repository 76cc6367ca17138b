"""Turns a user's model or loss into what the command takes: a name, or a file's bytes."""

import copy
import itertools
import os
import tempfile
from collections.abc import Iterable, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from gradmesh.criteria import AbsCriterion, HuberCriterion, MSECriterion

if TYPE_CHECKING:
    import torch

#: The sizes of one tensor, or of several that are cut one after another from one vector.
Sizes: TypeAlias = Sequence[int] | Sequence[Sequence[int]]


def _lengths(given: object) -> list[int]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    lengths = list(cast(Iterable[int], given)) if is_list else []
    if lengths and all(isinstance(length, Integral) and length > 0 for length in lengths):
        return list(map(int, lengths))
    raise TypeError(
        f"{given!r} are not sizes; give whole numbers above 0, such as [28, 28] or [[1], [2, 2]]."
    )


def sizes_of(given: object) -> Sizes:
    if isinstance(given, list | tuple) and any(isinstance(part, Iterable) for part in given):
        return list(map(_lengths, given))
    return _lengths(given)


def shapes_of(sizes: Sizes) -> list[list[int]]:
    return list(map(_lengths, sizes if isinstance(sizes[0], Iterable) else [sizes]))


def comes_from(given: object, package: str) -> bool:
    return any(kind.__module__.split(".")[0] == package for kind in type(given).__mro__)


def takes_raw_labels(model: str | bytes, criterion: object, flags: Sequence[str]) -> bool:
    """Whether a job that is no classification must leave its labels and outputs as they are.

    Otherwise the label is one number, which may be scaled, and the model has one output.
    """
    if any(flag.startswith("--task") for flag in flags):
        return False
    if not isinstance(criterion, MSECriterion | AbsCriterion | HuberCriterion | None):
        return True
    return isinstance(model, bytes) and "--prepare" not in flags


def _examples_for(model: "torch.nn.Module", sizes: Sizes | None) -> "list[torch.Tensor]":
    """Inputs that the model runs on. An input that reaches an embedding must be whole numbers."""
    import torch

    first = next(part for part in model.modules() if not list(part.children()))
    if sizes is None and not isinstance(first, torch.nn.Linear):
        raise ValueError("The shape of the model's input is not known; give the shape of one row.")
    shapes = shapes_of(sizes or [first.in_features])
    dtypes = [torch.float32]
    if any(isinstance(part, torch.nn.Embedding) for part in model.modules()):
        dtypes.insert(
            0 if len(shapes) == 1 and isinstance(first, torch.nn.Embedding) else 1, torch.long
        )
    trial = copy.deepcopy(model).cpu().eval()
    failures = []
    for choice in itertools.product(dtypes, repeat=len(shapes)):
        examples = [
            torch.zeros(2, *shape, dtype=dtype) for shape, dtype in zip(shapes, choice, strict=True)
        ]
        try:
            trial(*examples)
            return examples
        except (RuntimeError, TypeError) as error:
            failures.append(error)
    raise ValueError(
        f"The model does not run on inputs of the sizes {shapes}; give the sizes of one row."
    ) from failures[0]


def _export_torch(model: object, loss: object, sizes: Sizes | None, folder: Path) -> None:
    import torch

    from gradmesh.torch import export, export_loss

    if not isinstance(model, torch.nn.Module):
        raise TypeError("A PyTorch loss needs a PyTorch model; or write it with export_loss first.")
    examples = _examples_for(model, sizes)
    export(model, examples, folder / "model")
    if callable(loss):
        outputs = copy.deepcopy(model).cpu().eval()(*examples)
        indexed = isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss)
        export_loss(loss, outputs, outputs.argmax(1) if indexed else outputs, folder / "loss")


def portable(
    model: object, loss: object, sizes: Sizes | None
) -> tuple[str | bytes, str | bytes | None]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # On its PyTorch backend, a Keras model is a module too.
        if comes_from(model, "keras") and hasattr(model, "save"):
            model.save(folder / "model.keras")
            model = folder / "model.keras"
        if comes_from(model, "torch") or callable(loss):
            _export_torch(model, loss, sizes, folder)
            model, loss = folder / "model", folder / "loss" if callable(loss) else loss
        return _name_or_bytes(model), None if loss is None else _name_or_bytes(loss)


def _name_or_bytes(given: object) -> str | bytes:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            f"A {type(given).__name__} is no model; "
            "give a name, a file, or a PyTorch or Keras model."
        )
    return Path(given).read_bytes() if isinstance(given, os.PathLike) or "." in given else given
