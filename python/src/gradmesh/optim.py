"""Optimizers and learning rate schedules. Their rules and defaults are PyTorch's."""

from collections.abc import Sequence
from typing import ClassVar, cast

from gradmesh._described import Described, known_options


class OptimMethod(Described):
    """How weights are updated. `learningRate` is 0.001 by default.

    Every method takes `learningRateDecay` (0), `schedule` (none), `weightDecay` (0) and `maximize`
    (False). An option may also be spelled as in `weight_decay`.
    """

    _options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, learningRate: float | None = None, **options: object) -> None:
        known = ("learningRate", "learningRateDecay", "schedule", "weightDecay", "maximize")
        given = {"learningRate": learningRate, **options}
        super().__init__(known_options(given, known + self._options, type(self).__name__))

    @property
    def learningRate(self) -> float:
        """The rate before any decay or schedule."""
        return cast(dict[str, float], self.settings[0]).get("learningRate", 0.001)


class SGD(OptimMethod):
    """Also takes `momentum` (0), `dampening` (0) and `nesterov` (False)."""

    _options = ("momentum", "dampening", "nesterov")


class Adam(OptimMethod):
    """Also takes `beta1` (0.9), `beta2` (0.999), `epsilon` (1e-8) and `amsgrad` (False)."""

    _options = ("beta1", "beta2", "epsilon", "amsgrad")


class AdamW(OptimMethod):
    """`Adam`, with a weight decay (0.01) that does not pass through the moments."""

    _options = Adam._options


class RMSprop(OptimMethod):
    """Also takes `alpha` (0.99), `epsilon` (1e-8), `momentum` (0) and `centered` (False)."""

    _options = ("alpha", "epsilon", "momentum", "centered")


class Adagrad(OptimMethod):
    """Also takes `epsilon` (1e-10) and `initialAccumulator` (0)."""

    _options = ("epsilon", "initialAccumulator")


class Schedule(Described):
    """A factor on the learning rate that changes with the step."""


class Step(Schedule):
    """Multiplies by `gamma` every `step_size` steps."""

    def __init__(self, step_size: int, gamma: float) -> None:
        super().__init__(step_size, gamma)


class EpochStep(Schedule):
    """Multiplies by `gamma` every `epochs` epochs."""

    def __init__(self, epochs: int, gamma: float) -> None:
        super().__init__(epochs, gamma)


class MultiStep(Schedule):
    """Multiplies by `gamma` at each of the listed steps."""

    def __init__(self, steps: Sequence[int], gamma: float) -> None:
        super().__init__(list(steps), gamma)


class Exponential(Schedule):
    """Falls smoothly, by `decay_rate` over each `decay_step` steps."""

    def __init__(self, decay_step: int, decay_rate: float) -> None:
        super().__init__(decay_step, decay_rate)


class Poly(Schedule):
    """Falls to zero at `steps`, by default the job's end, as a power of the share that is left."""

    def __init__(self, power: float, steps: int | None = None) -> None:
        super().__init__(power, steps)


class Cosine(Schedule):
    """Half a cosine, down to the factor `floor` at `steps`, by default the job's end."""

    def __init__(self, steps: int | None = None, floor: float = 0) -> None:
        super().__init__(steps, floor)


class Warmup(Schedule):
    """Rises in a line over `steps`. The rate then follows `after`, or by default stays."""

    def __init__(self, steps: int, after: Schedule | None = None) -> None:
        super().__init__(steps, None if after is None else Schedule.of(after))
