"""Turns a user's model or loss into what the command takes: a name, or a file's bytes."""

import copy
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path


def _comes_from(given: object, package: str) -> bool:
    return any(kind.__module__.split(".")[0] == package for kind in type(given).__mro__)


def _export_torch(model: object, loss: object, shape: Sequence[int] | None, folder: Path) -> None:
    import torch

    from gradmesh.torch import export, export_loss

    if not isinstance(model, torch.nn.Module):
        raise TypeError("A PyTorch loss needs a PyTorch model; or write it with export_loss first.")
    first = next(part for part in model.modules() if not list(part.children()))
    if shape is None and not isinstance(first, torch.nn.Linear):
        raise ValueError("The shape of the model's input is not known; give the shape of one row.")
    dtype = torch.long if isinstance(first, torch.nn.Embedding) else torch.float32
    example = torch.zeros(2, *(shape or [first.in_features]), dtype=dtype)
    export(model, example, folder / "model")
    if callable(loss):
        outputs = copy.deepcopy(model).cpu().eval()(example)
        indexed = isinstance(loss, torch.nn.CrossEntropyLoss | torch.nn.NLLLoss)
        export_loss(loss, outputs, outputs.argmax(1) if indexed else outputs, folder / "loss")


def portable(
    model: object, loss: object, shape: Sequence[int] | None
) -> tuple[str | bytes, str | bytes | None]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # On its PyTorch backend, a Keras model is a module too.
        if _comes_from(model, "keras") and hasattr(model, "save"):
            model.save(folder / "model.keras")
            model = folder / "model.keras"
        if _comes_from(model, "torch") or callable(loss):
            _export_torch(model, loss, shape, folder)
            model, loss = folder / "model", folder / "loss" if callable(loss) else loss
        return _name_or_bytes(model), None if loss is None else _name_or_bytes(loss)


def _name_or_bytes(given: object) -> str | bytes:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            f"A {type(given).__name__} is no model; "
            "give a name, a file, or a PyTorch or Keras model."
        )
    return Path(given).read_bytes() if isinstance(given, os.PathLike) or "." in given else given
