"""Steps from a column's value to a tensor, and how each kind of them is carried out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gradmesh._models import Sizes, shapes_of, sizes_of
from gradmesh.spark._images import ImageStep

Function: TypeAlias = Callable[[object], object]


class Sample(NamedTuple):
    """A row as the model takes it. Without `labels`, the label column counts as it is."""

    features: object
    labels: object = None


def tensors_in(value: object) -> list[NDArray[np.float64]]:
    """A list is several tensors if it holds arrays, or lists that differ in length."""
    if hasattr(value, "toArray"):
        return [value.toArray()]
    if not isinstance(value, list | tuple) or all(map(np.isscalar, value)):
        return [np.asarray(value, np.float64)]
    parts = [tensor for part in value for tensor in tensors_in(part)]
    nested = all(isinstance(part, list | tuple) for part in value)
    return [np.stack(parts)] if nested and len({part.shape for part in parts}) == 1 else parts


def flat(value: object) -> NDArray[np.float64]:
    return np.concatenate([tensor.ravel() for tensor in tensors_in(value)])


class Preprocessing(ABC):
    """Converts one value, on the executors. A plain function is a step too."""

    @abstractmethod
    def apply(self, value: object) -> object:
        """Gives numbers, an array, or a list of arrays for a model with several inputs."""

    def __call__(self, value: object) -> object:
        return self.apply(value)


class SeqToTensor(Preprocessing):
    """A number, an array or a vector as a tensor of `size`, or by default of one axis.

    Several sizes, such as `[[1], [2, 2]]`, cut it into several tensors.
    """

    def __init__(self, size: Sizes | None = None) -> None:
        self.size = sizes_of(size) if size else None

    def apply(self, value: object) -> object:
        values = flat(value)
        if self.size is None:
            return values
        shapes = shapes_of(self.size)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        if ends[-1] != len(values):
            raise ValueError(f"A row's {len(values)} values do not make {self.size}; check it.")
        parts = list(map(np.reshape, np.split(values, ends[:-1]), shapes))
        return parts if len(parts) > 1 else parts[0]


class ArrayToTensor(SeqToTensor):
    """A `SeqToTensor` whose size must be given."""

    def __init__(self, size: Sizes) -> None:
        super().__init__(sizes_of(size))


class ScalarToTensor(SeqToTensor):
    """A number as a tensor of one value."""

    def __init__(self) -> None:
        super().__init__([1])


class ChainedPreprocessing(Preprocessing):
    """Steps in order: either Python's, or image steps, which the command carries out."""

    def __init__(self, steps: Sequence[Function | ImageStep]) -> None:
        self.functions: list[Function] = []
        self.image_steps: list[ImageStep] = []
        for step in steps:
            if isinstance(step, ChainedPreprocessing):
                self.functions += step.functions
                self.image_steps += step.image_steps
            elif isinstance(step, ImageStep):
                self.image_steps.append(step)
            elif callable(step):
                self.functions.append(step)
            else:
                raise TypeError(f"{step!r} is no step; give a Preprocessing or a function.")
        if self.functions and self.image_steps:
            raise TypeError("Image steps do not run in Python; chain them with no other kind.")

    def apply(self, value: object) -> object:
        if self.image_steps:
            raise TypeError("Image steps do not run in Python; give them as the features' steps.")
        for function in self.functions:
            value = function(value)
        return value


class FeatureLabelPreprocessing(Preprocessing):
    """For `setSamplePreprocessing`: one step for the features, and one for the label."""

    def __init__(self, feature_transformer: Function, label_transformer: Function) -> None:
        self.features = ChainedPreprocessing([feature_transformer])
        self.label = ChainedPreprocessing([label_transformer])

    def apply(self, value: object) -> Sample:
        if not isinstance(value, tuple):
            raise TypeError("FeatureLabelPreprocessing takes features and a label; give it both.")
        features, label = value
        return Sample(self.features(features), None if label is None else self.label(label))


@dataclass(frozen=True)
class Form:
    """What a constructor was told of the features or of the label. At most one field is set."""

    size: Sizes | None = None
    image_steps: list[ImageStep] | None = None
    function: Function | None = None


def form_of(given: object) -> Form:
    """A step that only reshapes is the same as its sizes, and costs nothing."""
    if given is None:
        return Form()
    if type(given) in (SeqToTensor, ArrayToTensor, ScalarToTensor):
        return Form(size=vars(given)["size"])
    if not callable(given) and not isinstance(given, ImageStep):
        return Form(size=sizes_of(given))
    chain = ChainedPreprocessing([given])
    return Form(image_steps=chain.image_steps) if chain.image_steps else Form(function=chain)
