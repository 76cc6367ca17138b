"""The built-in losses. Their rules and defaults are PyTorch's."""

from typing import ClassVar

from gradmesh._described import Described, known_options


class Criterion(Described):
    """A loss that needs no PyTorch. Each takes `reduction`: `mean` by default, or `sum`.

    An option may also be spelled as in `label_smoothing`. Workers that hold shards refuse
    a sum, `ignoreIndex` and class weights, which need the labels of the whole batch.
    """

    _options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, **options: object) -> None:
        known = ("reduction", *self._options)
        super().__init__(known_options(options, known, type(self).__name__))


class MSECriterion(Criterion):
    """The squared error."""


class AbsCriterion(Criterion):
    """The absolute error, or L1 loss."""


class HuberCriterion(Criterion):
    """Squared for errors below `delta`, and linear above."""

    _options = ("delta",)

    def __init__(self, delta: float = 1, **options: object) -> None:
        super().__init__(delta=delta, **options)


class ClassNLLCriterion(Criterion):
    """From log-probabilities. Takes a `weight` for each class (1) and `ignoreIndex` (none)."""

    _options = ("weight", "ignoreIndex")


class CrossEntropyCriterion(Criterion):
    """From logits. Takes the options of `ClassNLLCriterion`, and `labelSmoothing` (0)."""

    _options = (*ClassNLLCriterion._options, "labelSmoothing")


class BCECriterion(Criterion):
    """Binary cross-entropy. Takes `fromLogits` (False), `weight` (1) and `posWeight` (1)."""

    _options = ("fromLogits", "weight", "posWeight")
