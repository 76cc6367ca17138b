"""A saved model as the bytes of its zip, and what its manifest says of its columns."""

import io
import json
import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from gradmesh._command import warn
from gradmesh._models import Sizes, portable
from gradmesh._processes import Process

#: From here on, a double no longer tells whole numbers apart.
LARGEST_EXACT = 2**53


@dataclass(frozen=True)
class Columns:
    """The columns that a model reads, and those that it adds."""

    features: list[str]
    #: How many numbers each feature has, if it is one of numbers.
    sizes: dict[str, int]
    #: The features that are categories with a whole number that no double holds.
    long_codes: list[str]
    #: A classifier's labels, in the order of its probabilities.
    classes: list[object] | None
    #: For each output, whether it is a list, and not a single value.
    lists: list[bool]
    #: The classes are whole numbers, of which a double would round some.
    long_classes: bool


def _is_long(value: object) -> bool:
    digits = str(value).removeprefix("-")
    return digits.isascii() and digits.isdigit() and int(digits) >= LARGEST_EXACT


def columns_of(model: bytes) -> Columns:
    with zipfile.ZipFile(io.BytesIO(model)) as archive:
        name = next(name for name in archive.namelist() if Path(name).name == "model.json")
        recipe = json.loads(archive.read(name)).get("recipe")
    if recipe is None:
        raise ValueError("That is a saved pipeline; give a single model.")
    target = recipe["target"]
    features = recipe["features"]
    names = [name for part in features for name in part.get("columns") or [part["column"]]]
    classes = target.get("classes")
    if target.get("int64"):
        classes = list(map(int, classes))
    return Columns(
        features=list(dict.fromkeys(names)),
        sizes={
            part["column"]: part["size"] for part in features if part["kind"] in ("scaled", "raw")
        },
        long_codes=[
            part["column"] for part in features if any(map(_is_long, part.get("values", [])))
        ],
        classes=classes,
        lists=[size > 1 or not target["scalar"] for size in target.get("outputs", [])] or [False],
        long_classes=any(map(_is_long, classes or [])),
    )


def read_saved(path: str | os.PathLike[str]) -> bytes:
    """From a zip or from a folder."""
    if not Path(path).is_dir():
        return Path(path).read_bytes()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for file in Path(path).iterdir():
            archive.write(file, file.name)
    return packed.getvalue()


def is_saved(model: object) -> bool:
    if not isinstance(model, str | os.PathLike):
        return False
    return Path(model).suffix.lower() == ".zip" or Path(model, "model.json").is_file()


def wrap(
    model: object, sizes: Sizes | None, settings: Mapping[str, object], flags: Sequence[object]
) -> bytes:
    """Turns another framework's trained model into a saved one."""
    file, _ = portable(model, None, sizes)
    if isinstance(file, str):
        raise ValueError(
            f"{file!r} is no trained model; give a saved one, a file, or a PyTorch or Keras model."
        )
    process = Process()
    out = process.folder / "model.zip"
    # With image steps, the sizes are those of the tensor that they make.
    settings_flags = process.settings_flags({"featureSize": sizes, **settings})
    process.start(
        "wrap", process.store("model", file), "--json", "--out", out, *settings_flags, *flags
    )
    try:
        events = [json.loads(line) for line in process.output]
        process.finish()
        for event in events:
            warn(event["message"])
        return out.read_bytes()
    finally:
        process.close()
