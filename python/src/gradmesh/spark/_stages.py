"""What estimators and models have in common: their columns, and being saved with their files."""

import base64
from collections.abc import Callable, Sequence
from typing import TypeVar

from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import (
    HasFeaturesCol,
    HasPredictionCol,
    HasProbabilityCol,
    HasRawPredictionCol,
)
from pyspark.ml.util import (
    DefaultParamsReader,
    DefaultParamsWriter,
    MLReadable,
    MLReader,
    MLWritable,
    MLWriter,
)

from gradmesh._described import unknown_name
from gradmesh.spark._conversions import Conversions

Stage = TypeVar("Stage", bound="Stored")
Classifier = TypeVar("Classifier", bound="Classifying")
#: Version 2 has more Params, and names what the stage had that cannot be saved.
VERSION = 2
#: How to give each of those again.
SETTERS = {
    "features": "setFeaturePreprocessing",
    "label": "setLabelPreprocessing",
    "sample": "setSamplePreprocessing",
    "validation": "setValidation",
}


def param(name: str, meaning: str, convert: Callable[[object], object]) -> Param:
    return Param(Params._dummy(), name, meaning, convert)


class _Writer(MLWriter):
    def __init__(self, stage: "Stored") -> None:
        super().__init__()
        self.stage = stage

    def saveImpl(self, path: str) -> None:
        files = {name: base64.b64encode(data).decode() for name, data in self.stage.files.items()}
        unsaved = sorted({*self.stage._unsaved, *self.stage._unsavable()})
        extra = {"gradmesh": {"version": VERSION, "files": files, "unsaved": unsaved}}
        DefaultParamsWriter.saveMetadata(self.stage, path, self.sparkSession, extra)


class _Reader(MLReader):
    def __init__(self, kind: type["Stored"]) -> None:
        super().__init__()
        self.kind = kind

    def load(self, path: str) -> "Stored":
        metadata = DefaultParamsReader.loadMetadata(path, self.sparkSession)
        own = metadata.get("gradmesh", {})
        if own.get("version") not in range(1, VERSION + 1):
            raise ValueError(
                f"{path} was not saved by this gradmesh or an earlier one; upgrade gradmesh."
            )
        stage = self.kind()
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        stage.files = {name: base64.b64decode(text) for name, text in own["files"].items()}
        stage._unsaved = own.get("unsaved", [])
        return stage


class Stored(HasFeaturesCol, HasPredictionCol, MLReadable, MLWritable):
    featuresCols = param(
        "featuresCols", "feature columns, in the place of featuresCol", TypeConverters.toListString
    )
    batchSize = param(
        "batchSize", "the rows of a training step, on all workers together", TypeConverters.toInt
    )

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(batchSize=128)
        #: Too large to be Params, which Spark prints.
        self.files: dict[str, bytes] = {}
        self._conversions = Conversions()
        self._unsaved: list[str] = []

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader:
        return _Reader(cls)

    def setParams(self: Stage, **params: object) -> Stage:
        """Sets Params by their names. An unknown name is an error."""
        for name in params:
            if not self.hasParam(name):
                known = [each.name for each in self.params]
                raise unknown_name(name, known, type(self).__name__)
        self._set(**params)
        return self

    def setFeaturesCol(self: Stage, value: str | Sequence[str]) -> Stage:
        """One column, `features` by default, or a list of them."""
        if not isinstance(value, str):
            return self.setFeaturesCols(value)
        self.clear(self.featuresCols)
        return self.setParams(featuresCol=value)

    def setFeaturesCols(self: Stage, value: Sequence[str]) -> Stage:
        """Columns of any kinds, which then need no `VectorAssembler`."""
        return self.setParams(featuresCols=value)

    def getFeaturesCols(self) -> list[str]:
        """By default, `featuresCol` alone."""
        if self.isSet("featuresCols"):
            return list(self.getOrDefault("featuresCols"))
        return [self.getFeaturesCol()]

    def setPredictionCol(self: Stage, value: str) -> Stage:
        return self.setParams(predictionCol=value)

    def setBatchSize(self: Stage, value: int) -> Stage:
        """128 by default. Predictions do not depend on it."""
        return self.setParams(batchSize=value)

    def getBatchSize(self) -> int:
        return int(self.getOrDefault("batchSize"))

    def _get(self, name: str) -> object:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def _unsavable(self) -> list[str]:
        """A saved stage holds no code and no rows."""
        return self._conversions.names()

    def _require_whole(self) -> None:
        present = self._unsavable()
        if "sample" in present:
            present += ["features", "label"]
        for name in self._unsaved:
            if name not in present:
                raise ValueError(
                    f"The stage was saved without what {SETTERS[name]} gave it, since it holds "
                    f"no code and no rows; call {SETTERS[name]} again."
                )


class Classifying(HasProbabilityCol, HasRawPredictionCol):
    """`rawPrediction` holds the probabilities too, since Spark's binary evaluator looks there."""

    def setProbabilityCol(self: Classifier, value: str) -> Classifier:
        """`probability` by default. An empty name leaves the column out."""
        self._set(probabilityCol=value)
        return self

    def setRawPredictionCol(self: Classifier, value: str) -> Classifier:
        """`rawPrediction` by default. An empty name leaves the column out."""
        self._set(rawPredictionCol=value)
        return self
