import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyspark.ml import Model
from pyspark.ml.functions import array_to_vector, vector_to_array
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import DataFrame
from pyspark.sql.functions import pandas_udf

from gradmesh._processes import Predictor
from gradmesh.spark._stages import Classifying, Stored


class NNModel(Model, Stored):
    """Adds its predictions to a DataFrame, on the executors."""

    #: The `done` event of the job, and its notices, if this model came from `fit`.
    report: dict[str, object] | None = None

    def saveGradmesh(self, path: str | os.PathLike[str]) -> None:
        """Writes a zip for the command, the library and `gradmesh.torch.load_weights`."""
        Path(path).write_bytes(self.files["model"])

    def _predicted(self, frame: DataFrame, fields: str) -> tuple[DataFrame, str]:
        model = frame.sparkSession.sparkContext.broadcast(self.files["model"])

        def predict(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
            predictor = Predictor(model.value)
            try:
                for rows in batches:
                    yield predictor.predict(
                        pa.record_batch({"features": pa.array(rows)})
                    ).to_pandas()
            finally:
                predictor.close()

        features = frame[self.getFeaturesCol()]
        if isinstance(frame.schema[self.getFeaturesCol()].dataType, VectorUDT):
            features = vector_to_array(features)
        name = f"gradmesh_{uuid.uuid4().hex}"
        return frame.withColumn(name, pandas_udf(predict, fields)(features)), name

    def _transform(self, dataset: DataFrame) -> DataFrame:
        kind = self.files["prediction"].decode()
        frame, name = self._predicted(dataset, f"prediction {kind}")
        prediction = frame[name].prediction
        value = array_to_vector(prediction) if kind.startswith("array") else prediction
        return frame.withColumn(self.getPredictionCol(), value).drop(name)


class NNClassifierModel(NNModel, Classifying):
    """Predicts in the labels' own values, and adds each class's probability, in rising order."""

    def _transform(self, dataset: DataFrame) -> DataFrame:
        kind = self.files["prediction"].decode()
        frame, name = self._predicted(dataset, f"prediction {kind}, probability array<float>")
        probability = array_to_vector(frame[name].probability)
        columns = {
            self.getRawPredictionCol(): probability,
            self.getProbabilityCol(): probability,
            self.getPredictionCol(): frame[name].prediction,
        }
        return frame.withColumns({key: value for key, value in columns.items() if key}).drop(name)
