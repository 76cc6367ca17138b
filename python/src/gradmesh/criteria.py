"""The built-in losses. Each is the mean over the batch."""

from gradmesh._described import Described


class Criterion(Described):
    """A loss that needs no PyTorch."""


class MSECriterion(Criterion):
    """The mean squared error."""

    def __init__(self) -> None:
        super().__init__()


class AbsCriterion(Criterion):
    """The mean absolute error, or L1 loss."""

    def __init__(self) -> None:
        super().__init__()


class HuberCriterion(Criterion):
    """Squared for errors below `delta`, and linear above."""

    def __init__(self, delta: float = 1) -> None:
        super().__init__(delta)


class CrossEntropyCriterion(Criterion):
    """From logits. `labelSmoothing` is the share of a label that is spread over all classes."""

    def __init__(self, *, labelSmoothing: float = 0) -> None:
        super().__init__({"labelSmoothing": labelSmoothing})


class ClassNLLCriterion(Criterion):
    """From log-probabilities. A model that ends in a softmax is understood too."""

    def __init__(self) -> None:
        super().__init__()


class BCECriterion(Criterion):
    """Binary cross-entropy, from probabilities unless `fromLogits` is set."""

    def __init__(self, *, fromLogits: bool = False) -> None:
        super().__init__({"fromLogits": fromLogits})
