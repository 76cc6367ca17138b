"""Turns a failure of PyTorch's exporter, which runs to pages, into one sentence."""

import io
import logging
import re
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import FrameType

import torch
from torch import nn

OWN_FOLDERS = tuple(str(Path(file).parent) for file in (torch.__file__, __file__))
LIBRARY_FOLDERS = (*OWN_FOLDERS, sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<")


class UnexportableError(Exception):
    """Its message gives the cause and a way round. The layer's name is added to it."""


def describe(name: str, part: nn.Module) -> str:
    """A part of a module, by its name in `named_modules`."""
    kind = type(part).__name__.lstrip("_")
    return f"layer {name!r} ({kind})" if name else f"module {kind}"


def _causes(error: BaseException) -> list[BaseException]:
    """The outermost first."""
    return [error, *(_causes(error.__cause__) if error.__cause__ else [])]


def _place(module: nn.Module, frames: list[tuple[FrameType, int]]) -> tuple[str, str | None]:
    """The innermost layer that was at work, and the operator or line of code that failed."""
    parts = dict(module.named_modules())
    names = {id(part): name for name, part in parts.items()}
    name = ""
    call = None
    for frame, line in frames:
        node = frame.f_locals.get("node")
        file = frame.f_code.co_filename
        in_layer = id(frame.f_locals.get("self")) in names
        if in_layer:
            name = names[id(frame.f_locals["self"])]
            call = None
        if not file.startswith(OWN_FOLDERS if in_layer else LIBRARY_FOLDERS):
            call = traceback.FrameSummary(file, line, "").line
        elif isinstance(node, torch.fx.Node) and node.op == "call_function":
            # After tracing, only the graph's nodes know where they came from.
            stack = [path for path, _ in node.meta.get("nn_module_stack", {}).values()]
            name = next((path for path in reversed(stack) if path in parts), name)
            call = str(node.target)
    return describe(name, parts[name]), call


def _sentence(module: nn.Module, error: Exception) -> str:
    causes = _causes(error)
    frames = [frame for cause in causes for frame in traceback.walk_tb(cause.__traceback__)]
    layer, call = _place(module, frames)
    start = f"The {layer} cannot be exported" + (f" at `{call}`" if call else "")
    for cause in causes:
        if isinstance(cause, UnexportableError):
            return f"{start}: {cause}."
    kinds = " ".join(type(cause).__name__ for cause in causes)
    if re.search("DataDependent|DynamicOutputShape", kinds):
        return (
            f"{start}: a branch, a number or a shape depends on the values in a tensor; "
            "keep them in tensors of a fixed shape, with torch.where or a mask."
        )
    if "DispatchError" in kinds:
        return f"{start}: ONNX has no such operator; write it with simpler tensor operations."
    reason = re.split(r"\n|\. ", str(causes[-1]).strip())[0][:160].rstrip(".")
    return (
        f"{start}: {reason or type(causes[-1]).__name__}; "
        "check the example, or write that step with plain tensor operations."
    )


@contextmanager
def explained(module: nn.Module) -> Iterator[None]:
    """Silences the exporter, and raises a `ValueError` whose `__context__` is its own error."""
    disabled = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with (
            warnings.catch_warnings(),
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
        ):
            # It warns of training mode, which is the point here.
            warnings.simplefilter("ignore")
            yield
    except ImportError:
        raise
    except Exception as error:
        raise ValueError(_sentence(module, error)) from None
    finally:
        logging.disable(disabled)
