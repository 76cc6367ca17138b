"""What a job measures, and the TensorBoard event files that it writes on the driver."""

import os
from pathlib import Path
from typing import ClassVar

from gradmesh._described import Described


class Metric:
    """Stands for the name of a metric, in `setValidation`."""

    name: ClassVar[str]


class Loss(Metric):
    """The job's own loss, which is always measured."""

    name = "loss"


class Top1Accuracy(Metric):
    """The share of rows whose class is the likeliest."""

    name = "accuracy"


class Top5Accuracy(Metric):
    """The share of rows whose class is among the five likeliest."""

    name = "top5"


class MAE(Metric):
    """The mean absolute error."""

    name = "mae"


class AUC(Metric):
    """The area under the ROC curve, for two classes."""

    name = "auc"


def metric_name(given: object) -> str:
    if isinstance(given, Metric):
        return given.name
    if isinstance(given, str):
        return given
    raise TypeError(f"{given!r} is no metric; give a name such as 'rmse', or Top1Accuracy().")


class _Summary(Described):
    _part: ClassVar[str]

    def __init__(self, log_dir: str | os.PathLike[str], app_name: str = "") -> None:
        if "://" in str(log_dir):
            raise ValueError("A summary is written on the driver's own disk; give a local folder.")
        super().__init__(str(Path(log_dir).absolute()), app_name)

    @property
    def folder(self) -> Path:
        """Where the event files are."""
        return Path(*map(str, self.settings), self._part)

    def read_scalar(self, tag: str) -> list[tuple[int, float, float]]:
        """The step, value and time of all that the folder holds under a tag, such as `Loss`."""
        try:
            from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
        except ImportError:
            raise ImportError("read_scalar needs TensorBoard; pip install tensorboard.") from None
        if not self.folder.is_dir():
            return []
        # A size of 0 keeps every point, where the default would keep a sample.
        events = EventAccumulator(str(self.folder), {"scalars": 0}, purge_orphaned_data=False)
        tags = events.Reload().Tags()["scalars"]
        names = {kind.__name__: kind.name for kind in Metric.__subclasses__()}
        name = tag if tag in tags else names.get(tag)
        if name not in tags:
            raise ValueError(f"The summary has no tag {tag!r}; it has {', '.join(tags)}.")
        return [(point.step, point.value, point.wall_time) for point in events.Scalars(name)]


class TrainSummary(_Summary):
    """Writes `Loss`, `LearningRate` and `Throughput`, in `log_dir/app_name/train`."""

    _part = "train"


class ValidationSummary(_Summary):
    """Writes `Loss` and each other metric under its name, in `log_dir/app_name/validation`."""

    _part = "validation"
