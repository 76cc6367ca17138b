"""What estimators and models have in common: their columns, and being saved with their files."""

import base64
from typing import TypeVar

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

Stage = TypeVar("Stage", bound="Stored")


class _Writer(MLWriter):
    def __init__(self, stage: "Stored") -> None:
        super().__init__()
        self.stage = stage

    def saveImpl(self, path: str) -> None:
        files = {name: base64.b64encode(data).decode() for name, data in self.stage.files.items()}
        extra = {"gradmesh": {"version": 1, "files": files}}
        DefaultParamsWriter.saveMetadata(self.stage, path, self.sparkSession, extra)


class _Reader(MLReader):
    def __init__(self, kind: type["Stored"]) -> None:
        super().__init__()
        self.kind = kind

    def load(self, path: str) -> "Stored":
        metadata = DefaultParamsReader.loadMetadata(path, self.sparkSession)
        if metadata.get("gradmesh", {}).get("version") != 1:
            raise ValueError(
                f"{path} was not saved by this gradmesh or an earlier one; upgrade gradmesh."
            )
        stage = self.kind()
        stage._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(stage, metadata)
        files = metadata["gradmesh"]["files"]
        stage.files = {name: base64.b64decode(text) for name, text in files.items()}
        return stage


class Stored(HasFeaturesCol, HasPredictionCol, MLReadable, MLWritable):
    def __init__(self) -> None:
        super().__init__()
        #: Too large to be Params, which Spark prints.
        self.files: dict[str, bytes] = {}

    def write(self) -> MLWriter:
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader:
        return _Reader(cls)

    def setFeaturesCol(self: Stage, value: str) -> Stage:
        self._set(featuresCol=value)
        return self

    def setPredictionCol(self: Stage, value: str) -> Stage:
        self._set(predictionCol=value)
        return self


class Classifying(HasProbabilityCol, HasRawPredictionCol):
    """`rawPrediction` holds the probabilities too, since Spark's binary evaluator looks there."""
