"""Trains from a Flink Table, and predicts in a vectorised UDF.

Each TaskManager needs this package and the command.
"""

import logging
import os
import threading
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyflink.common import JobClient, Row, Types
from pyflink.datastream import KeyedProcessFunction, RuntimeContext, StreamExecutionEnvironment
from pyflink.table import DataTypes, Table
from pyflink.table.expression import Expression
from pyflink.table.expressions import col
from pyflink.table.types import DataType, to_arrow_type
from pyflink.table.udf import FunctionContext, ScalarFunction, udf

from gradmesh._command import GradmeshError, warn
from gradmesh._models import Sizes, portable, sizes_of, takes_raw_labels
from gradmesh._names import moved_aside
from gradmesh._processes import Coordinator, Job, Predictor, Worker
from gradmesh._saved import Columns, columns_of, read_saved, wrap
from gradmesh._torch_optimizers import method_of
from gradmesh.criteria import Criterion

__all__ = ["Estimator", "Model", "StreamingJob"]

StrPath = str | os.PathLike[str]
#: Rows are spread over this many keys, so that every subtask has some.
KEYS = 1024
END_OF_TIME = 2**63 - 1
BATCH_ROWS, FLUSH_SECONDS = 4096, 0.2


def _names(columns: Sequence[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


class _Feed(KeyedProcessFunction):
    """One subtask's worker. Only a timer at the end of time tells it that its input has ended."""

    def __init__(self, link: str, schema: pa.Schema, cache: str, streams: bool) -> None:
        self.link = link
        self.schema = schema
        self.cache = cache
        self.streams = streams

    def open(self, runtime_context: RuntimeContext) -> None:
        self.worker = Worker(
            self.link, runtime_context.get_index_of_this_subtask(), 1, self.cache, self.streams
        )
        self.rows: list[Sequence[object]] = []
        self.lock, self.ended = threading.Lock(), threading.Event()
        threading.Thread(target=self._flush_on_time, daemon=True).start()

    def _flush(self) -> None:
        with self.lock:
            rows, self.rows = self.rows, []
            if rows:
                self.worker.send(
                    pa.record_batch(list(map(list, zip(*rows, strict=True))), schema=self.schema)
                )

    def _flush_on_time(self) -> None:
        # The subtask meets a failure again with its next batch.
        with suppress(RuntimeError):
            while not self.ended.wait(FLUSH_SECONDS):
                self._flush()

    def process_element(
        self, value: tuple[int, Sequence[object] | None], ctx: KeyedProcessFunction.Context
    ) -> None:
        if value[1] is None:
            ctx.timer_service().register_event_time_timer(END_OF_TIME)
            return
        with self.lock:
            self.rows.append(value[1])
        if len(self.rows) >= BATCH_ROWS:
            self._flush()

    def on_timer(
        self, timestamp: int, ctx: KeyedProcessFunction.OnTimerContext
    ) -> Sequence[object]:
        if not self.ended.is_set():
            self.ended.set()
            self._flush()
            self.worker.finish()
        return ()

    def close(self) -> None:
        self.ended.set()
        self.worker.close()


def _keyed(row: Row) -> tuple[int, Sequence[object]]:
    """By its values, so that a restarted subtask gets the same rows."""
    values = tuple(row)
    return zlib.crc32(repr(values).encode()) % KEYS, values


class _Predict(ScalarFunction):
    """Its notices go to the TaskManager's log, which is all that a UDF can reach."""

    def __init__(self, model: bytes, columns: Sequence[str], kind: pa.DataType) -> None:
        self.model = model
        self.columns = columns
        self.kind = kind

    def open(self, function_context: FunctionContext) -> None:
        self.predictor = Predictor(self.model)
        self.schema: pa.Schema | None = None

    def _in_one_schema(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """pandas types each batch by its own values, and a stream to the command has one schema."""
        if self.schema is not None:
            with suppress(pa.ArrowException):
                return batch.cast(self.schema)
            self.close()
            self.predictor = Predictor(self.model)
        self.schema = batch.schema
        return batch

    def eval(self, *columns: pd.Series) -> pd.Series:
        arrays = [pa.array(column, from_pandas=True) for column in columns]
        batch = self._in_one_schema(pa.record_batch(arrays, names=list(self.columns)))
        predictions = self.predictor.predict(batch)["prediction"]
        self._log_notices()
        return predictions.cast(self.kind).to_pandas()

    def _log_notices(self) -> None:
        for notice in self.predictor.notices():
            logging.getLogger("gradmesh").warning("%s", notice)

    def close(self) -> None:
        try:
            # `eval` has raised any failure already.
            with suppress(GradmeshError):
                self.predictor.finish()
                self._log_notices()
        finally:
            self.predictor.close()


def _prediction_type(columns: Columns) -> DataType:
    if columns.classes is None:
        return DataTypes.ARRAY(DataTypes.FLOAT()) if columns.lists[0] else DataTypes.DOUBLE()
    if isinstance(columns.classes[0], bool):
        return DataTypes.BOOLEAN()
    if isinstance(columns.classes[0], str):
        return DataTypes.STRING()
    return DataTypes.BIGINT() if columns.long_classes else DataTypes.DOUBLE()


@dataclass(frozen=True)
class Model:
    """A trained model: the zip that the command and the library read too."""

    data: bytes
    report: dict[str, object] | None = None

    @staticmethod
    def load(path: StrPath) -> "Model":
        """From a zip or a folder that gradmesh saved."""
        return Model(read_saved(path))

    @staticmethod
    def wrap(
        model: object,
        feature_cols: Sequence[str],
        task: str | None = None,
        input_shape: Sizes | None = None,
    ) -> "Model":
        """From a trained PyTorch or Keras model, or an ONNX or Keras file.

        `task` is by default `classify` if the model ends in a softmax, and otherwise `regress`.
        """
        flags = [f"--features={','.join(_names(feature_cols))}"]
        flags += [] if task is None else [f"--task={task}"]
        return Model(wrap(model, sizes_of(input_shape) if input_shape else None, {}, flags))

    def save(self, path: StrPath) -> None:
        Path(path).write_bytes(self.data)

    def predict(self) -> Expression:
        """The prediction from a table's feature columns, as a call of a vectorised UDF."""
        columns = columns_of(self.data)
        kind = _prediction_type(columns)
        predict = _Predict(self.data, columns.features, to_arrow_type(kind))
        # Beside a null, pandas would round a 64-bit code to a float.
        inputs = (
            col(name).cast(DataTypes.STRING()) if name in columns.long_codes else col(name)
            for name in columns.features
        )
        return udf(predict, result_type=kind, func_type="pandas")(*inputs)

    def transform(self, table: Table, prediction_col: str = "prediction") -> Table:
        """The table with one more column. One that has this name already is kept under another."""
        names = list(table.get_resolved_schema().get_column_names())
        missing = [name for name in columns_of(self.data).features if name not in names]
        if missing:
            raise ValueError(f"The table has no column {missing[0]!r}; the model needs it.")
        renamed = moved_aside(names, [prediction_col])
        for old, new in renamed.items():
            warn(f"The table has a column {old!r} already, which is now {new!r}.")
        kept = (col(name).alias(renamed[name]) if name in renamed else col(name) for name in names)
        return table.select(*kept, self.predict().alias(prediction_col))


class StreamingJob:
    """A job that learns from an unbounded table. Its model is saved about every ten seconds."""

    def __init__(self, coordinator: Coordinator, client: JobClient) -> None:
        self._coordinator, self._client = coordinator, client

    def stop(self) -> Model:
        """Learns the rows that have arrived, saves the model, and cancels the Flink job."""
        try:
            self._coordinator.child.terminate()
            return Model(*self._coordinator.result())
        finally:
            self._coordinator.close()
            # It may have ended by itself, with its workers.
            with suppress(Exception):
                self._client.cancel().result()


@dataclass
class Estimator:
    """`model` and `loss` are as in `gradmesh.spark`. TaskManagers reach this machine at `host`.

    `optimizer` is a name, one from `gradmesh.optim`, a PyTorch optimizer, or a function that makes
    one for the model. `learning_rate` overrules its own, which for a name is 0.001.
    `categorical_cols` are features too, whose numbers are categories.
    """

    env: StreamExecutionEnvironment
    model: object
    feature_cols: Sequence[str]
    label_col: str
    loss: object = None
    task: str | None = None
    optimizer: object = "adam"
    learning_rate: float | None = None
    worker_num: int = 1
    max_epochs: int | None = None
    batch_size: int = 128
    input_shape: Sizes | None = None
    flags: Sequence[str] = ()
    host: str = "127.0.0.1"
    categorical_cols: Sequence[str] = ()

    def _job(self, streams: bool) -> Job:
        method = self.optimizer(self.model) if callable(self.optimizer) else self.optimizer
        criterion = self.loss if isinstance(self.loss, Criterion) else None
        sizes = sizes_of(self.input_shape) if self.input_shape else None
        model, loss = portable(self.model, self.loss if criterion is None else None, sizes)
        named = {
            "label": self.label_col,
            "task": self.task,
            "optimizer": method if isinstance(method, str) else None,
            "lr": self.learning_rate,
            "shards": self.worker_num,
            "epochs": self.max_epochs,
            "batch-size": self.batch_size,
        }
        flags = [f"--{flag}={value}" for flag, value in named.items() if value is not None]
        settings: dict[str, object] = {
            "categorical": _names(self.categorical_cols) or None,
            "criterion": criterion,
            "featureSize": sizes,
            "rawLabels": self.task == "regress" and takes_raw_labels(model, criterion, self.flags),
        }
        if not isinstance(method, str):
            settings.update(optimMethod=method_of(method), learningRate=self.learning_rate)
        return Job(model, loss, [*flags, *self.flags, *["--stream"] * streams], settings)

    def _start(self, table: Table, out: Path | None) -> tuple[Coordinator, JobClient]:
        features = dict.fromkeys([*_names(self.feature_cols), *_names(self.categorical_cols)])
        rows = table.select(*(col(name) for name in [*features, self.label_col]))
        columns = rows.get_resolved_schema()
        types = map(to_arrow_type, columns.get_column_data_types())
        schema = pa.schema(list(zip(columns.get_column_names(), types, strict=True)))
        stream = rows._t_env.to_data_stream(rows).map(_keyed, Types.PICKLED_BYTE_ARRAY())
        marks = self.env.from_collection([(key, None) for key in range(KEYS)]).map(
            tuple, Types.PICKLED_BYTE_ARRAY()
        )
        described = self._job(streams=out is not None)
        job = Coordinator(described, self.host, out)
        try:
            keyed = stream.union(marks).key_by(lambda pair: pair[0], Types.INT())
            keyed.process(
                _Feed(job.link, schema, described.cache, out is not None)
            ).set_parallelism(self.worker_num).name("gradmesh")
            return job, self.env.execute_async("gradmesh")
        except Exception:
            job.close()
            raise

    def fit(self, table: Table) -> Model:
        """Trains on a bounded table. Each worker keeps its own rows for all epochs."""
        job, client = self._start(table, None)
        try:
            client.get_job_execution_result().result()
            return Model(*job.result())
        except Exception:
            job.blame()
            raise
        finally:
            job.close()

    def fit_stream(self, table: Table, path: StrPath) -> StreamingJob:
        """Starts to learn from a table that may never end, and saves a zip at `path`."""
        if Path(path).suffix != ".zip":
            raise ValueError("The model is saved as one file; end its path with .zip.")
        return StreamingJob(*self._start(table, Path(path).absolute()))
