"""Finds and runs the gradmesh command."""

import os
import shutil
import subprocess
import warnings


class GradmeshError(RuntimeError):
    """The command is missing, or has failed. The message gives the cause."""


class GradmeshWarning(UserWarning):
    """A notice about the data or the model, such as of a category that the model does not know."""


def warn(message: str) -> None:
    warnings.warn(message, GradmeshWarning, stacklevel=3)


def command_line(*args: object) -> list[str]:
    name = os.environ.get("GRADMESH_BIN") or "gradmesh"
    found = name if os.path.isfile(name) and os.sep in name else shutil.which(name)
    if not found:
        raise GradmeshError(
            f"The command {name!r} was not found; put gradmesh on PATH, or name it in GRADMESH_BIN."
        )
    program = ["node", found] if found.endswith((".js", ".cjs", ".mjs")) else [found]
    return [*program, *map(str, args)]


def failure(errors: str, status: int | None) -> GradmeshError:
    """The command ends with one sentence that starts with its name."""
    lines = errors.strip().splitlines()
    said = [line.removeprefix("gradmesh: ") for line in lines if line.startswith("gradmesh: ")]
    return GradmeshError(
        said[-1] if said else f"gradmesh ended with status {status}. {errors[-500:]}"
    )


def run(*args: object) -> str:
    done = subprocess.run(
        command_line(*args), stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8"
    )
    if done.returncode != 0:
        raise failure(done.stderr, done.returncode)
    return done.stdout
