"""The transformers that add a trained model's predictions to a DataFrame."""

import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar, TypeVar

import pandas as pd
import pyarrow as pa
from pyspark import TaskContext
from pyspark.ml import Model
from pyspark.ml.functions import array_to_vector
from pyspark.ml.param import TypeConverters
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from gradmesh._models import sizes_of
from gradmesh._processes import Predictor
from gradmesh._saved import Columns, columns_of, is_saved, read_saved, wrap
from gradmesh.spark._columns import column, from_pandas, through_pandas, with_columns
from gradmesh.spark._conversions import Conversions
from gradmesh.spark._notices import Notices
from gradmesh.spark._preprocessing import Function, Sample, form_of
from gradmesh.spark._stages import Classifying, Stored

Self = TypeVar("Self", bound="NNModel")
#: The types in which the command's columns come back through pandas.
ARROW_TYPES = {
    "double": pa.float64(),
    "string": pa.string(),
    "array<double>": pa.list_(pa.float64()),
}


def prediction_type(columns: Columns) -> str:
    """From the model alone. A double is what Spark's evaluators take."""
    if columns.classes is None:
        return "array<float>" if columns.lists[0] else "double"
    if isinstance(columns.classes[0], bool):
        return "boolean"
    if isinstance(columns.classes[0], str):
        return "string"
    return "bigint" if columns.long_classes else "double"


class NNModel(Model, Stored):
    """Adds its predictions to a DataFrame, on the executors.

    `fit` gives one. The constructor wraps a `model` that is trained already: a PyTorch or Keras
    model, an ONNX or Keras file, or a model that gradmesh saved. `feature_preprocessing` is the
    features' sizes or steps, as in `NNEstimator`. Any other keyword sets the Param of that name.
    """

    _task: ClassVar[str] = "regress"

    #: The `done` event of the job, and its notices, if this model came from `fit`.
    report: dict[str, object] | None = None

    def __init__(
        self,
        model: object = None,
        feature_preprocessing: object = None,
        *,
        inputShape: Sequence[int] | None = None,
        **params: object,
    ) -> None:
        super().__init__()
        #: What the executors have said so far, as of unseen categories. Each is of one partition.
        self.notices: list[str] = []
        if model is not None:
            self._wrap(model, feature_preprocessing, inputShape, params.get("featuresCols"))
        elif feature_preprocessing is not None or inputShape is not None:
            raise TypeError("The model is missing; give it as the first argument.")
        self.setParams(**params)
        if "featuresCol" in params and "featuresCols" not in params:
            self.clear(self.featuresCols)

    def _wrap_settings(self) -> dict[str, object]:
        return {}

    def _wrap(
        self, model: object, features: object, shape: Sequence[int] | None, names: object
    ) -> None:
        form = form_of(features)
        sizes = form.size or (sizes_of(shape) if shape else None)
        settings = {"featureSteps": form.image_steps, **self._wrap_settings()}
        if not is_saved(model):
            flags = [f"--task={self._task}"]
            if names and not form.function:
                flags.append(f"--features={','.join(TypeConverters.toListString(names))}")
            saved = wrap(model, sizes, settings, flags)
        elif sizes or any(settings.values()):
            raise ValueError("A saved model knows its sizes, image steps and classes; drop them.")
        else:
            saved = read_saved(str(model))
        columns = columns_of(saved)
        if self._task == "classify" and columns.classes is None:
            raise ValueError("That model is not a classifier; wrap it in NNModel.")
        self.files = {"model": saved, "prediction": prediction_type(columns).encode()}
        self._conversions = Conversions(features=form.function)
        if form.image_steps:
            self._setDefault(featuresCol="image")
        elif len(columns.features) == 1:
            self._setDefault(featuresCol=columns.features[0])
        else:
            self.setFeaturesCols(columns.features)

    def setFeaturePreprocessing(self: Self, value: Function) -> Self:
        """A Python step from the features' value to a tensor. A loaded model needs it again."""
        function = form_of(value).function
        if function is None:
            raise TypeError("The model knows its sizes and image steps; give a step of your own.")
        self._conversions = Conversions(features=function)
        self._unsaved = []
        return self

    def setSamplePreprocessing(self: Self, value: Function) -> Self:
        """Makes a `Sample`, or its features, from the features' value alone."""
        if not callable(value):
            raise TypeError(f"{value!r} is no step; give a Preprocessing or a function.")

        def features_of(cell: object) -> object:
            made = value(cell)
            return made.features if isinstance(made, Sample) else made

        return self.setFeaturePreprocessing(features_of)

    def saveGradmesh(self, path: str | os.PathLike[str]) -> None:
        """Writes a zip for the command, the library and `gradmesh.torch.load_weights`."""
        Path(path).write_bytes(self._saved())

    def _saved(self) -> bytes:
        if "model" not in self.files:
            raise ValueError("This NNModel has no model; get one from fit or load, or wrap one.")
        return self.files["model"]

    def _inputs(self, frame: DataFrame, wanted: Sequence[str]) -> list[Column]:
        inputs = [column(frame, name) for name in self.getFeaturesCols()]
        if self._conversions.changes_features:
            inputs = [self._conversions.column(inputs, F.lit(None))["features"]]
        if len(inputs) != len(wanted):
            raise ValueError(
                f"The model takes {len(wanted)} feature columns, {', '.join(wanted[:12])}; "
                "name as many with setFeaturesCol."
            )
        return inputs

    def _predictions(self, frame: DataFrame, columns: Columns, outputs: dict[str, str]) -> Column:
        """A struct of the command's `outputs`, each in its type from `ARROW_TYPES`."""
        names = columns.features
        inputs = [
            through_pandas(frame, values, columns.sizes.get(name, 0))
            for name, values in zip(names, self._inputs(frame, names), strict=True)
        ]
        kinds = [kind for _, kind in inputs]
        context = frame.sparkSession.sparkContext
        model = context.broadcast(self._saved())
        notices = context.accumulator([], Notices(self.notices))
        schema = pa.schema({name: ARROW_TYPES[kind] for name, kind in outputs.items()})

        def predict(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
            predictor = Predictor(model.value, f"partition {TaskContext.get().partitionId()}")
            try:
                for batch in batches:
                    values = batch if isinstance(batch, tuple) else (batch,)
                    rows = pa.record_batch(list(map(from_pandas, values, kinds)), names)
                    answers = predictor.predict(rows) if rows.num_rows else schema.empty_table()
                    yield answers.select(schema.names).cast(schema).to_pandas()
                predictor.finish()
                notices.add(predictor.notices())
            finally:
                predictor.close()

        fields = ", ".join(f"{name} {kind}" for name, kind in outputs.items())
        return F.pandas_udf(predict, fields)(*(values for values, _ in inputs))

    def _class_columns(self, probability: Column) -> dict[str, Column]:
        return {}

    def _transform(self, dataset: DataFrame) -> DataFrame:
        self._require_whole()
        columns = columns_of(self._saved())
        kind = self.files["prediction"].decode()
        suffixes = ["", *(f"_{place}" for place in range(2, len(columns.lists) + 1))]
        outputs = {
            f"prediction{suffix}": "array<double>" if is_list else "double"
            for suffix, is_list in zip(suffixes, columns.lists, strict=True)
        }
        if columns.classes is not None:
            # As text, a label of any type passes through pandas whole.
            outputs["prediction"] = "double" if kind == "double" else "string"
            outputs["probability"] = "array<double>"
        name = f"gradmesh_{uuid.uuid4().hex}"
        frame = dataset.withColumn(name, self._predictions(dataset, columns, outputs))
        results = F.col(name)

        added = self._class_columns(array_to_vector(results["probability"]))
        for suffix, is_list in zip(suffixes, columns.lists, strict=True):
            value = results[f"prediction{suffix}"]
            if is_list:
                value = array_to_vector(value)
            elif not suffix and kind.startswith("array"):
                value = array_to_vector(F.array(value))
            elif not suffix:
                value = value.cast(kind)
            if self.getPredictionCol():
                added[self.getPredictionCol() + suffix] = value
        return with_columns(frame, added).drop(name)


class NNClassifierModel(NNModel, Classifying):
    """Predicts in the labels' own values, and adds each class's probability, in rising order.

    For a wrapped model, `classes` are the labels of its outputs. By default they count from 0.
    """

    _task = "classify"

    def __init__(
        self,
        model: object = None,
        feature_preprocessing: object = None,
        *,
        inputShape: Sequence[int] | None = None,
        classes: Sequence[object] | None = None,
        **params: object,
    ) -> None:
        self._given_classes = None if classes is None else list(classes)
        super().__init__(model, feature_preprocessing, inputShape=inputShape, **params)

    def getClasses(self) -> list[object]:
        """The labels, in the order of the probabilities."""
        return columns_of(self._saved()).classes or []

    def _wrap_settings(self) -> dict[str, object]:
        return {"classes": self._given_classes}

    def _class_columns(self, probability: Column) -> dict[str, Column]:
        names = (self.getRawPredictionCol(), self.getProbabilityCol())
        return {name: probability for name in names if name}
