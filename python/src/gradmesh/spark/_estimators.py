"""The estimators. They describe a job to the command, and feed its workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, TypeVar, cast

from pyspark.ml import Estimator
from pyspark.ml.linalg import VectorUDT
from pyspark.ml.param import TypeConverters
from pyspark.ml.param.shared import HasLabelCol
from pyspark.sql import Column, DataFrame
from pyspark.sql.types import ArrayType, DataType, NumericType

from gradmesh._command import warn
from gradmesh._models import portable, sizes_of, takes_raw_labels
from gradmesh._processes import Coordinator, Job
from gradmesh._saved import Columns, columns_of
from gradmesh.criteria import Criterion
from gradmesh.spark._barrier import require_slots, work
from gradmesh.spark._columns import as_class, column, for_training, type_of
from gradmesh.spark._conversions import Converted, pair_function
from gradmesh.spark._images import ImageStep
from gradmesh.spark._models import NNClassifierModel, NNModel, prediction_type
from gradmesh.spark._preprocessing import form_of
from gradmesh.spark._stages import Classifying, param
from gradmesh.spark._summaries import metric_name
from gradmesh.spark._training import Training
from gradmesh.triggers import Trigger

Self = TypeVar("Self", bound="NNEstimator")
NOT_CONVERTED = Converted(None, None, None)


class Validation(NamedTuple):
    """What `setValidation` was given."""

    trigger: Trigger
    data: DataFrame | float
    metrics: list[str]


def _image_steps(given: object) -> list[ImageStep]:
    return list(map(ImageStep.of, TypeConverters.toList(given)))


def _label_type(label: DataType, columns: Columns) -> str:
    """The type of the prediction: the label's own, or a double wherever that holds it."""
    if isinstance(label, VectorUDT | ArrayType):
        return "array<float>" if columns.classes is None else prediction_type(columns)
    if columns.classes is None:
        return prediction_type(columns)
    fits_double = isinstance(label, NumericType) and not columns.long_classes
    return "double" if fits_double else str(label.simpleString())


class NNEstimator(Estimator, Training, HasLabelCol):
    """Trains on the executors, in `numWorkers` tasks. The training rows stay there.

    `model` is a built-in name, a model file, or a PyTorch or Keras model. `loss`, which may also be
    called `criterion`, is a name, a criterion of gradmesh or PyTorch, a PyTorch function, or a file
    from `export_loss`. `feature_preprocessing` and `label_preprocessing` are each sizes such as
    `[28, 28]`, several such as `[[1], [2, 2]]`, or a `Preprocessing`. `inputShape` is that of one
    row, where those leave it open. Any other keyword sets the Param of that name.
    """

    _task: ClassVar[str] = "regress"
    _fitted: ClassVar[type[NNModel]] = NNModel

    model = param(
        "model", "a built-in model, unless one of your own was given", TypeConverters.toString
    )
    loss = param("loss", "the name of a loss; by default, the task's own", TypeConverters.toString)
    criterion = param("criterion", "a loss with its options", Criterion.of)
    categoricalCols = param(
        "categoricalCols", "features whose numbers are categories", TypeConverters.toListString
    )
    featureSize = param("featureSize", "the tensors that the features are cut into", sizes_of)
    labelSize = param("labelSize", "the tensors that the label is cut into", sizes_of)
    featureSteps = param("featureSteps", "the image steps that make the features", _image_steps)

    def __init__(
        self,
        model: object = "mlp",
        loss: object = None,
        feature_preprocessing: object = None,
        label_preprocessing: object = None,
        *,
        criterion: object = None,
        inputShape: Sequence[int] | None = None,
        **params: object,
    ) -> None:
        super().__init__()
        self._setDefault(model="mlp", categoricalCols=[])
        self._validation: Validation | None = None
        self._sample_preprocessing: object = None
        if loss is not None and criterion is not None:
            raise TypeError("loss and criterion are the same thing; give one of them.")
        loss = criterion if loss is None else loss
        if isinstance(loss, Criterion):
            self._set(criterion=loss)
            loss = None
        if inputShape is not None:
            self._set(featureSize=inputShape)
        self.setFeaturePreprocessing(feature_preprocessing)
        self.setLabelPreprocessing(label_preprocessing)
        sizes = params.get("featureSize") or self._get("featureSize")
        files = portable(model, loss, sizes_of(sizes) if sizes else None)
        for name, given in zip(("model", "loss"), files, strict=True):
            if isinstance(given, bytes):
                self.files[name] = given
            elif given not in (None, "mlp"):
                self._set(**{name: given})
        self.setParams(**params)

    def setLabelCol(self: Self, value: str) -> Self:
        return self.setParams(labelCol=value)

    def setCategoricalCols(self: Self, value: Sequence[str]) -> Self:
        """Columns that are features too, and whose numbers are categories. None by default."""
        return self.setParams(categoricalCols=value)

    def getCategoricalCols(self) -> list[str]:
        return list(self.getOrDefault("categoricalCols"))

    def setFeaturePreprocessing(self: Self, value: object) -> Self:
        """The features' sizes or steps, as in the constructor."""
        form = form_of(value)
        self._conversions = replace(self._conversions, features=form.function)
        self.clear(self.featureSteps)
        if form.image_steps:
            self._set(featureSteps=form.image_steps)
        return self.setParams(featureSize=form.size) if form.size else self

    def setLabelPreprocessing(self: Self, value: object) -> Self:
        """The label's sizes or steps, as in the constructor."""
        form = form_of(value)
        if form.image_steps:
            raise TypeError("Image steps are for the features; give the label sizes or a function.")
        self._conversions = replace(self._conversions, label=form.function)
        return self.setParams(labelSize=form.size) if form.size else self

    def setSamplePreprocessing(self: Self, value: Callable[..., object]) -> Self:
        """Makes a `Sample` from the features and the label, and overrules the steps for either.

        It runs on the executors, once for each row. In prediction the label is None.
        """
        self._conversions = replace(self._conversions, sample=pair_function(value))
        self._sample_preprocessing = value
        return self

    def getSamplePreprocessing(self) -> object:
        return self._sample_preprocessing

    def setValidation(
        self: Self,
        trigger: Trigger,
        val_df: DataFrame | float,
        val_method: object = None,
        batch_size: int | None = None,
    ) -> Self:
        """Measures on `val_df` whenever `trigger` fires, and at the end.

        `val_df` is a DataFrame, or the share of the training rows to hold out. These rows are
        collected on the driver. `val_method` lists the metrics, which by default follow the task.
        No metric depends on `batch_size`, so the workers choose their own.
        """
        is_share = isinstance(val_df, float) and 0 < val_df < 1
        if not is_share and not isinstance(val_df, DataFrame):
            raise TypeError("The validation data must be a DataFrame, or a share between 0 and 1.")
        if batch_size is not None and TypeConverters.toInt(batch_size) < 1:
            raise ValueError(f"batch_size is {batch_size}; give a whole number of at least 1.")
        methods = val_method if isinstance(val_method, list | tuple) else [val_method]
        metrics = [metric_name(method) for method in methods if method is not None]
        self._validation = Validation(Trigger.of(trigger), val_df, metrics)
        return self

    def getValidation(self) -> Validation | None:
        """The trigger, the data and the names of the metrics."""
        return self._validation

    def _unsavable(self) -> list[str]:
        return super()._unsavable() + ["validation"] * (self._validation is not None)

    def _chosen(self, name: str) -> str | bytes | None:
        if name in self.files and not self.isSet(name):
            return self.files[name]
        return cast(str | None, self._get(name))

    def _feature_names(self, dataset: DataFrame) -> list[str]:
        named = self.getFeaturesCols()
        categorical = self.getCategoricalCols()
        is_default = not self.isSet("featuresCol") and not self.isSet("featuresCols")
        if is_default and named[0] not in dataset.columns:
            if categorical:
                named = []
            elif "image" in dataset.columns:
                named = ["image"]
        return list(dict.fromkeys([*named, *categorical]))

    def _columns(
        self, frame: DataFrame, names: list[str], converted: Converted
    ) -> tuple[dict[str, Column], Column]:
        """The features, by the names under which the command gets them, and the label."""
        features = {name: column(frame, name) for name in names}
        label = column(frame, self.getLabelCol())
        made = self._conversions.column(list(features.values()), label, converted.label_type)
        if self._conversions.changes_features:
            features = {"features": made["features"]}
        elif len(names) == 1 and not self.isSet("featuresCols") and not self.getCategoricalCols():
            features = {"features": features[names[0]]}
        return features, made["label"] if converted.label_type else label

    def _rows(self, frame: DataFrame, names: list[str], converted: Converted) -> DataFrame:
        """The label comes last."""
        features, label = self._columns(frame, names, converted)
        label_name = "label"
        while label_name in map(str.lower, features):
            label_name += "_"
        if self._task == "classify":
            label = as_class(frame, label)
        columns = {**features, label_name: label}
        return frame.select([for_training(frame, columns[name]).alias(name) for name in columns])

    def _job(self, rows: DataFrame, converted: Converted, held_out: DataFrame | None) -> Job:
        model = self._chosen("model") or "mlp"
        loss = self._chosen("loss")
        own_flags = self.getOrDefault("flags")
        flags = [*self._training_flags(), f"--task={self._task}", f"--label={rows.columns[-1]}"]
        settings = {
            **self._training_settings(),
            "features": rows.columns[:-1],
            "categorical": self.getCategoricalCols() or None,
            "criterion": self._get("criterion"),
            "featureSize": self._get("featureSize") or converted.feature_size,
            "featureSteps": None if self._conversions.sample else self._get("featureSteps"),
            "labelSize": self._get("labelSize") or converted.label_size,
        }
        if self._task == "regress":
            settings["rawLabels"] = takes_raw_labels(model, self._get("criterion"), own_flags)
        if self._validation:
            settings["validationTrigger"] = self._validation.trigger
            if self._validation.metrics:
                flags.append(f"--metrics={','.join(self._validation.metrics)}")
        validation = None if held_out is None else held_out.toArrow()
        return Job(model, loss, [*flags, *own_flags], settings, validation)

    def _split(self, dataset: DataFrame) -> tuple[DataFrame, DataFrame | None]:
        if self._validation is None:
            flagged = any(flag.startswith("--validation") for flag in self.getOrDefault("flags"))
            if self.getValidationSummary() is not None and not flagged:
                warn("The validation summary will stay empty; call setValidation too.")
            return dataset, None
        data = self._validation.data
        if isinstance(data, DataFrame):
            return dataset, data
        training, held_out = dataset.randomSplit([1 - data, data], self.getSeed())
        return training, held_out

    def _fit(self, dataset: DataFrame) -> NNModel:
        self._require_whole()
        names = self._feature_names(dataset)
        converted = NOT_CONVERTED
        if self._conversions.changes_features and self.getCategoricalCols():
            raise ValueError("Your own preprocessing makes the features; drop categoricalCols.")
        if self._conversions.names():
            features = [column(dataset, name) for name in names]
            label = column(dataset, self.getLabelCol())
            converted = self._conversions.try_on(dataset, features, label, self._task == "classify")
        training, held_out = self._split(dataset)
        rows = self._rows(training, names, converted)
        context = dataset.sparkSession.sparkContext
        require_slots(context, self.getNumWorkers(), self.getOrDefault("startSeconds"))

        validation = None if held_out is None else self._rows(held_out, names, converted)
        job = self._job(rows, converted, validation)
        coordinator = Coordinator(job, context.getConf().get("spark.driver.host"))
        try:
            try:
                work(rows, self.getNumWorkers(), coordinator.link, job.cache)
            except Exception:
                coordinator.blame()
                raise
            saved, done = coordinator.result()
        finally:
            coordinator.close()

        fitted = self._fitted()
        self._copyValues(fitted)
        columns = columns_of(saved)
        if len(rows.columns) > 2:
            names = columns.features
        fitted.setFeaturesCol(names[0] if len(names) == 1 else names)
        label_type = type_of(dataset, self._columns(dataset, names, converted)[1])
        kind = _label_type(label_type, columns)
        fitted.files = {"model": saved, "prediction": kind.encode()}
        fitted._conversions = replace(self._conversions, label=None)
        fitted.report = done
        return fitted


class NNClassifier(NNEstimator, Classifying):
    """An `NNEstimator` for labels that are classes: numbers, text, booleans or dates."""

    _task = "classify"
    _fitted = NNClassifierModel
