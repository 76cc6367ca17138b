"""Triggers say when to end a job, to validate or to write a checkpoint."""

from gradmesh._described import Described


class Trigger(Described):
    """Fires at the same step whatever the number of workers."""


class MaxEpoch(Trigger):
    """Fires once so many epochs are done."""

    def __init__(self, max_epoch: int) -> None:
        super().__init__(max_epoch)


class MaxIteration(Trigger):
    """Fires once so many steps are done."""

    def __init__(self, max_iteration: int) -> None:
        super().__init__(max_iteration)


class EveryEpoch(Trigger):
    """Fires at the end of each epoch."""

    def __init__(self) -> None:
        super().__init__()


class SeveralIteration(Trigger):
    """Fires every `interval` steps."""

    def __init__(self, interval: int) -> None:
        super().__init__(interval)


class MinLoss(Trigger):
    """Fires when a step's loss is below `loss`."""

    def __init__(self, loss: float) -> None:
        super().__init__(loss)


class MaxScore(Trigger):
    """Fires when the first validation metric is above `score`."""

    def __init__(self, score: float) -> None:
        super().__init__(score)


class And(Trigger):
    """Fires when all of its parts do."""

    def __init__(self, first: Trigger, *others: Trigger) -> None:
        super().__init__(*map(Trigger.of, (first, *others)))


class Or(Trigger):
    """Fires when any of its parts does."""

    def __init__(self, first: Trigger, *others: Trigger) -> None:
        super().__init__(*map(Trigger.of, (first, *others)))
