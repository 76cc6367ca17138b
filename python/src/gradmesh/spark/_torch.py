"""Analytics Zoo's way to hand over a PyTorch model or loss. The stages take either as it is."""

from typing import TypeVar

from gradmesh._models import comes_from

Given = TypeVar("Given")


class TorchModel:
    """For programs that were written for Analytics Zoo."""

    @staticmethod
    def from_pytorch(model: Given) -> Given:
        """Gives the module back. The stage exports it, once it knows the features' sizes."""
        if not comes_from(model, "torch"):
            raise TypeError(f"A {type(model).__name__} is no PyTorch module; give one.")
        return model


class TorchLoss:
    """For programs that were written for Analytics Zoo."""

    @staticmethod
    def from_pytorch(loss: Given) -> Given:
        """Gives the criterion or the function back. The estimator exports it with its model."""
        if not callable(loss):
            raise TypeError(f"A {type(loss).__name__} is no loss; give a criterion or a function.")
        return loss
