"""Applies a user's own Python steps to a DataFrame's rows, before they reach the command."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from gradmesh._command import GradmeshError
from gradmesh._models import Sizes
from gradmesh.spark._preprocessing import Function, Sample, flat, tensors_in

NUMBERS = "array<double>"


def pair_function(given: Callable[..., object]) -> Function:
    """A step takes the pair of features and label. A function may take them one by one."""
    if not callable(given):
        raise TypeError(f"{given!r} is no step; give a Preprocessing or a function.")
    try:
        inspect.signature(given).bind(None)
    except TypeError:
        return lambda pair: given(*pair)  # type: ignore[misc]
    return given


def _one(label: object) -> object:
    """A single label as Python's own number, text or boolean."""
    return np.asarray(label.toArray() if hasattr(label, "toArray") else label).item()


def _label_type(label: object, classifies: bool) -> str:
    if not classifies:
        return "double" if np.ndim(label) == 0 and not hasattr(label, "toArray") else NUMBERS
    kinds: dict[type, str] = {str: "string", bool: "boolean", int: "bigint"}
    return kinds.get(type(_one(label)), "double")


def _as_type(label: object, kind: str) -> object:
    """Spark would turn a value of another type than the column's into a null."""
    if label is None:
        return None
    if kind == NUMBERS:
        return flat(label).tolist()
    value = _one(label)
    converted = {"string": str, "boolean": bool, "bigint": int, "double": float}[kind](value)
    if kind != "double" and converted != value:
        raise TypeError(f"The first label is a {kind}, and another is {value!r}; give one type.")
    return converted


def _sizes(value: object) -> Sizes:
    return [list(tensor.shape) or [1] for tensor in tensors_in(value)]


@dataclass(frozen=True)
class Converted:
    """What the steps made of the first row. It settles the types of the converted columns."""

    feature_size: Sizes | None
    label_size: Sizes | None
    label_type: str | None


@dataclass(frozen=True)
class Conversions:
    """The steps that are code. `sample` takes the features and the label, and overrules both."""

    features: Function | None = None
    label: Function | None = None
    sample: Function | None = None

    @property
    def changes_features(self) -> bool:
        return (self.features or self.sample) is not None

    def names(self) -> list[str]:
        return [name for name, step in vars(self).items() if step is not None]

    def _convert(self, cells: Sequence[object], label: object) -> Sample:
        features = cells[0] if len(cells) == 1 else list(cells)
        if self.sample is None:
            return Sample(
                self.features(features) if self.features else features,
                self.label(label) if self.label and label is not None else None,
            )
        made = self.sample((features, label))
        if not isinstance(made, tuple) or len(made) != 2:
            raise TypeError("The sample preprocessing must give a Sample, or (features, label).")
        return Sample(*made)

    def try_on(
        self, frame: DataFrame, features: Sequence[Column], label: Column, classifies: bool
    ) -> Converted:
        first = frame.select(label, *features).first()
        if first is None:
            raise GradmeshError("The DataFrame has no rows; check it.")
        made, labels = self._convert(first[1:], first[0])
        label_type = None if labels is None else _label_type(labels, classifies)
        return Converted(
            _sizes(made) if self.changes_features else None,
            _sizes(labels) if label_type == NUMBERS else None,
            label_type,
        )

    def column(
        self, features: Sequence[Column], label: Column, label_type: str | None = None
    ) -> Column:
        """A struct of `features` and `label`. What no step converts is null there."""

        def convert(label: object, *cells: object) -> tuple[object, object]:
            made, labels = self._convert(cells, label)
            if labels is not None and label_type is None and label is not None:
                raise TypeError("The preprocessing gives only some rows a label; give all one.")
            return (
                flat(made).tolist() if self.changes_features else None,
                _as_type(label if labels is None else labels, label_type) if label_type else None,
            )

        kind = f"features {NUMBERS}, label {label_type or 'double'}"
        return F.udf(convert, kind, useArrow=False)(label, *features)
