from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

from pyspark.ml import Estimator
from pyspark.ml.linalg import VectorUDT
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasLabelCol
from pyspark.sql import Column, DataFrame
from pyspark.sql.functions import unwrap_udt
from pyspark.sql.types import ArrayType, NumericType

from gradmesh._models import portable
from gradmesh._processes import Coordinator
from gradmesh.spark._barrier import require_slots, work
from gradmesh.spark._models import NNClassifierModel, NNModel
from gradmesh.spark._stages import Classifying, Stored

Self = TypeVar("Self", bound="NNEstimator")

#: The Params that are flags of `gradmesh train`.
FLAGS = {
    "maxEpoch": "epochs",
    "batchSize": "batch-size",
    "numWorkers": "shards",
    "learningRate": "lr",
    "optimizer": "optimizer",
    "seed": "seed",
}


def _param(name: str, meaning: str, convert: Callable[[object], object]) -> Param:
    return Param(Params._dummy(), name, meaning, convert)


def _plain(frame: DataFrame, name: str) -> Column:
    return (
        unwrap_udt(frame[name])
        if isinstance(frame.schema[name].dataType, VectorUDT)
        else frame[name]
    )


class NNEstimator(Estimator, Stored, HasLabelCol):
    """Trains on the executors, in `numWorkers` tasks. No row reaches the driver.

    `model` is a built-in name, a model file, or a PyTorch or Keras model. `loss` is a name, a file
    from `export_loss`, or a PyTorch criterion. `inputShape` is that of one row, for a PyTorch model
    whose first layer is not linear. Any other keyword sets the Param of that name.
    """

    _task: ClassVar[str] = "regress"
    _fitted: ClassVar[type[NNModel]] = NNModel

    model = _param(
        "model", "a built-in model, unless one of your own was given", TypeConverters.toString
    )
    loss = _param("loss", "the name of a loss; by default, the task's own", TypeConverters.toString)
    maxEpoch = _param(
        "maxEpoch", "passes over the rows; by default, as the command", TypeConverters.toInt
    )
    batchSize = _param(
        "batchSize", "the rows of a step, on all workers together", TypeConverters.toInt
    )
    numWorkers = _param("numWorkers", "tasks that train at once", TypeConverters.toInt)
    learningRate = _param("learningRate", "the learning rate", TypeConverters.toFloat)
    optimizer = _param("optimizer", "sgd, adam, adamw, rmsprop or adagrad", TypeConverters.toString)
    seed = _param("seed", "for the weights and the order of rows", TypeConverters.toInt)
    flags = _param("flags", "more flags of gradmesh train", TypeConverters.toListString)
    startSeconds = _param(
        "startSeconds", "how long to wait for enough task slots", TypeConverters.toFloat
    )

    def __init__(
        self,
        model: object = "mlp",
        loss: object = None,
        *,
        inputShape: Sequence[int] | None = None,
        **params: object,
    ) -> None:
        super().__init__()
        self._setDefault(
            model="mlp", batchSize=128, numWorkers=1, learningRate=0.001, optimizer="adam"
        )
        self._setDefault(seed=0, flags=[], startSeconds=30.0)
        for name, given in zip(("model", "loss"), portable(model, loss, inputShape), strict=True):
            if isinstance(given, bytes):
                self.files[name] = given
            elif given not in (None, "mlp"):
                self._set(**{name: given})
        self.setParams(**params)

    def setParams(self: Self, **params: object) -> Self:
        unknown = [name for name in params if not self.hasParam(name)]
        if unknown:
            raise TypeError(f"There is no Param {unknown[0]}; see explainParams().")
        self._set(**params)
        return self

    def setLabelCol(self: Self, value: str) -> Self:
        return self.setParams(labelCol=value)

    def setMaxEpoch(self: Self, value: int) -> Self:
        return self.setParams(maxEpoch=value)

    def setBatchSize(self: Self, value: int) -> Self:
        return self.setParams(batchSize=value)

    def setLearningRate(self: Self, value: float) -> Self:
        return self.setParams(learningRate=value)

    def setNumWorkers(self: Self, value: int) -> Self:
        return self.setParams(numWorkers=value)

    def _chosen(self, name: str) -> str | bytes | None:
        if name in self.files and not self.isSet(name):
            return self.files[name]
        return str(self.getOrDefault(name)) if self.isDefined(name) else None

    def _fit(self, dataset: DataFrame) -> NNModel:
        columns = {"features": self.getFeaturesCol(), "label": self.getLabelCol()}
        rows = dataset.select(*(_plain(dataset, name).alias(own) for own, name in columns.items()))
        context, workers = dataset.sparkSession.sparkContext, self.getOrDefault("numWorkers")
        require_slots(context, workers, self.getOrDefault("startSeconds"))

        label = dataset.schema[self.getLabelCol()].dataType
        several = isinstance(label, VectorUDT | ArrayType)
        flags = [
            f"--{flag}={self.getOrDefault(name)}"
            for name, flag in FLAGS.items()
            if self.isDefined(name)
        ]
        flags += [f"--task={self._task}", "--features=features", *self.getOrDefault("flags")]
        host = context.getConf().get("spark.driver.host")
        job = Coordinator(self._chosen("model") or "mlp", self._chosen("loss"), host, flags)
        try:
            try:
                work(rows, workers, job.link)
            except Exception:
                job.blame()
                raise
            saved, done = job.result()
        finally:
            job.close()

        fitted = self._fitted()
        kind = (
            "array<float>"
            if several
            else "double"
            if isinstance(label, NumericType)
            else label.simpleString()
        )
        fitted.files = {"model": saved, "prediction": kind.encode()}
        fitted.report = {
            **done,
            "notices": [event["message"] for event in job.events if "message" in event],
        }
        self._copyValues(fitted)
        return fitted


class NNClassifier(NNEstimator, Classifying):
    """An `NNEstimator` for labels that are classes: numbers, text or booleans."""

    _task = "classify"
    _fitted = NNClassifierModel
