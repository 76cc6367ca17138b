"""The Params that say how to train, with their setters and getters."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from pyspark.ml.param import TypeConverters

from gradmesh._cache import cache_level
from gradmesh._torch_optimizers import method_of
from gradmesh.optim import OptimMethod, Schedule
from gradmesh.spark._stages import Stored, param
from gradmesh.spark._summaries import TrainSummary, ValidationSummary
from gradmesh.triggers import Trigger

Self = TypeVar("Self", bound="Training")
to_int: Callable[[object], object] = TypeConverters.toInt
to_float: Callable[[object], object] = TypeConverters.toFloat

#: The Params that are flags of `gradmesh train`.
FLAGS = {
    "maxEpoch": "epochs",
    "batchSize": "batch-size",
    "numWorkers": "shards",
    "seed": "seed",
    "sync": "sync",
    "clipNorm": "clip-norm",
    "checkpointDir": "checkpoint",
    "cacheLevel": "cache",
}
#: The Params that go into its settings file, under the same names.
SETTINGS = (
    "optimMethod",
    "learningRateDecay",
    "schedule",
    "clipValue",
    "endWhen",
    "checkpointTrigger",
)


class Training(Stored):
    maxEpoch = param("maxEpoch", "passes over the rows; by default, as the command", to_int)
    endWhen = param("endWhen", "a trigger that ends the job; it overrules maxEpoch", Trigger.of)
    numWorkers = param("numWorkers", "tasks that train at once", to_int)
    optimizer = param("optimizer", "sgd, adam, adamw, rmsprop or adagrad", TypeConverters.toString)
    optimMethod = param("optimMethod", "an optimizer with its options", method_of)
    learningRate = param("learningRate", "the learning rate; it overrules the method's", to_float)
    learningRateDecay = param("learningRateDecay", "divides the rate by 1 + this * step", to_float)
    schedule = param("schedule", "a factor on the learning rate", Schedule.of)
    clipValue = param("clipValue", "bounds of the gradient's elements", TypeConverters.toListFloat)
    clipNorm = param("clipNorm", "a bound on the gradient's norm", to_float)
    seed = param("seed", "for the weights and the order of rows", to_int)
    sync = param("sync", "exact, or auto for local steps on a slow link", TypeConverters.toString)
    cacheLevel = param("cacheLevel", "where each worker keeps its rows", cache_level)
    checkpointDir = param("checkpointDir", "a folder on the driver", TypeConverters.toString)
    checkpointTrigger = param("checkpointTrigger", "when to write a checkpoint", Trigger.of)
    resume = param("resume", "whether to go on from the checkpoint", TypeConverters.toBoolean)
    trainSummary = param("trainSummary", "where to log each step", TrainSummary.of)
    validationSummary = param("validationSummary", "where to log metrics", ValidationSummary.of)
    flags = param("flags", "more flags of gradmesh train", TypeConverters.toListString)
    startSeconds = param("startSeconds", "how long to wait for enough task slots", to_float)

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(numWorkers=1, learningRate=0.001, optimizer="adam", seed=0)
        self._setDefault(cacheLevel="auto", resume=False, flags=[], startSeconds=30.0)

    def setMaxEpoch(self: Self, value: int) -> Self:
        """By default 5, or enough for 500 steps."""
        return self.setParams(maxEpoch=value)

    def getMaxEpoch(self) -> int | None:
        return cast(int | None, self._get("maxEpoch"))

    def setEndWhen(self: Self, trigger: Trigger) -> Self:
        """Overrules `maxEpoch`."""
        return self.setParams(endWhen=trigger)

    def getEndWhen(self) -> Trigger | None:
        return cast(Trigger | None, self._get("endWhen"))

    def setNumWorkers(self: Self, value: int) -> Self:
        """1 by default."""
        return self.setParams(numWorkers=value)

    def getNumWorkers(self) -> int:
        return int(self.getOrDefault("numWorkers"))

    def setSeed(self: Self, value: int) -> Self:
        """0 by default."""
        return self.setParams(seed=value)

    def getSeed(self) -> int:
        return int(self.getOrDefault("seed"))

    def setSync(self: Self, value: str) -> Self:
        """`exact` by default. `auto` chooses local steps and compression from measured speeds."""
        return self.setParams(sync=value)

    def getSync(self) -> str:
        return str(self._get("sync") or "exact")

    def setOptimMethod(self: Self, value: object) -> Self:
        """One such as `SGD(0.1, momentum=0.9)`, or a PyTorch optimizer. Adam by default."""
        self.setParams(optimMethod=value)
        self.clear(self.optimizer)
        return self

    def getOptimMethod(self) -> OptimMethod:
        if self.isSet("optimMethod"):
            return cast(OptimMethod, self.getOrDefault("optimMethod"))
        kinds = {kind.__name__.lower(): kind for kind in OptimMethod.__subclasses__()}
        return kinds[self.getOrDefault("optimizer")](self.getLearningRate())

    def setLearningRate(self: Self, value: float) -> Self:
        """Overrules the method's own, which is 0.001 by default."""
        return self.setParams(learningRate=value)

    def getLearningRate(self) -> float:
        if self.isSet("optimMethod") and not self.isSet("learningRate"):
            return self.getOptimMethod().learningRate
        return float(self.getOrDefault("learningRate"))

    def setLearningRateDecay(self: Self, value: float) -> Self:
        """Divides the rate by `1 + value * step`. It overrules the method's own, 0 by default."""
        return self.setParams(learningRateDecay=value)

    def getLearningRateDecay(self) -> float:
        own = cast(dict[str, float], self.getOptimMethod().settings[0]).get("learningRateDecay", 0)
        given = cast(float | None, self._get("learningRateDecay"))
        return own if given is None else given

    def setLearningRateSchedule(self: Self, value: Schedule) -> Self:
        """Overrules the method's own. By default the rate is constant."""
        return self.setParams(schedule=value)

    def setConstantGradientClipping(self: Self, min: float, max: float) -> Self:
        """Clips each element of the gradient. By default nothing is clipped."""
        return self.setParams(clipValue=[min, max])

    def setGradientClippingByL2Norm(self: Self, clip_norm: float) -> Self:
        """Scales down a gradient whose norm is larger."""
        return self.setParams(clipNorm=clip_norm)

    def clearGradientClipping(self: Self) -> Self:
        self.clear(self.clipValue)
        self.clear(self.clipNorm)
        return self

    def setDataCacheLevel(self: Self, level: str, numSlice: int | str | None = None) -> Self:
        """`auto` by default, `DRAM`, `DISK_AND_DRAM` with its slices, or `PMEM` with a folder."""
        return self.setParams(cacheLevel=level if numSlice is None else f"{level}:{numSlice}")

    def getDataCacheLevel(self) -> str:
        """As the flag `--cache` spells it, such as `DISK_AND_DRAM:4`."""
        return str(self.getOrDefault("cacheLevel"))

    def setCheckpoint(
        self: Self,
        path: str | os.PathLike[str],
        trigger: Trigger | None = None,
        *,
        resume: bool = False,
    ) -> Self:
        """Keeps a checkpoint in a folder on the driver, by default after each epoch."""
        if "://" in str(path):
            raise ValueError("A checkpoint is written on the driver's disk; give a local folder.")
        self.clear(self.checkpointTrigger)
        if trigger is not None:
            self.setParams(checkpointTrigger=trigger)
        return self.setParams(checkpointDir=str(Path(path).absolute()), resume=resume)

    def getCheckpoint(self) -> tuple[object, object] | None:
        """The folder and the trigger."""
        folder = self._get("checkpointDir")
        return None if folder is None else (folder, self._get("checkpointTrigger"))

    def setTrainSummary(self: Self, value: TrainSummary) -> Self:
        """By default none is written."""
        return self.setParams(trainSummary=value)

    def getTrainSummary(self) -> TrainSummary | None:
        return cast(TrainSummary | None, self._get("trainSummary"))

    def setValidationSummary(self: Self, value: ValidationSummary) -> Self:
        """By default none is written."""
        return self.setParams(validationSummary=value)

    def getValidationSummary(self) -> ValidationSummary | None:
        return cast(ValidationSummary | None, self._get("validationSummary"))

    def _training_flags(self) -> list[str]:
        named = {flag: self._get(name) for name, flag in FLAGS.items()}
        if self.isSet("optimMethod") and self.isSet("optimizer"):
            raise ValueError("Both optimizer and optimMethod are set; give one of them.")
        if not self.isSet("optimMethod"):
            named.update(optimizer=self.getOrDefault("optimizer"), lr=self.getLearningRate())
        flags = [f"--{flag}={value}" for flag, value in named.items() if value is not None]
        return flags + ["--resume"] * self.getOrDefault("resume")

    def _training_settings(self) -> dict[str, object]:
        settings = {name: self._get(name) for name in SETTINGS}
        if self.isSet("optimMethod"):
            settings["learningRate"] = self.getLearningRate()
        for name in ("trainSummary", "validationSummary"):
            if self._get(name) is not None:
                settings[name] = self.getOrDefault(name).settings
        return settings
