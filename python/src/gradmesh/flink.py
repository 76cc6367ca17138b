"""Trains from a Flink Table, and predicts in a vectorised UDF.

Each TaskManager needs this package and the command.
"""

import io
import json
import os
import threading
import zipfile
import zlib
from collections.abc import Iterator, Sequence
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
from pyflink.table.types import to_arrow_type
from pyflink.table.udf import FunctionContext, ScalarFunction, udf

from gradmesh._models import portable
from gradmesh._processes import Coordinator, Predictor, Worker

__all__ = ["Estimator", "Model", "StreamingJob"]

StrPath = str | os.PathLike[str]
#: Rows are spread over this many keys, so that every subtask has some.
KEYS = 1024
END_OF_TIME = 2**63 - 1
BATCH_ROWS, FLUSH_SECONDS = 4096, 0.2


class _Feed(KeyedProcessFunction):
    """One subtask's worker. Only a timer at the end of time tells it that its input has ended."""

    def __init__(self, link: str, schema: pa.Schema, streams: bool) -> None:
        self.link, self.schema, self.streams = link, schema, streams

    def open(self, runtime_context: RuntimeContext) -> None:
        self.worker = Worker(
            self.link, runtime_context.get_index_of_this_subtask(), 1, self.streams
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
    def __init__(self, model: bytes, columns: Sequence[str]) -> None:
        self.model, self.columns = model, columns

    def open(self, function_context: FunctionContext) -> None:
        self.predictor = Predictor(self.model)

    def eval(self, *columns: pd.Series) -> pd.Series:
        batch = pa.record_batch([pa.array(column) for column in columns], names=list(self.columns))
        return self.predictor.predict(batch)["prediction"].to_pandas()

    def close(self) -> None:
        self.predictor.close()


@dataclass(frozen=True)
class Model:
    """A trained model: the zip that the command and the library read too."""

    data: bytes
    report: dict[str, object] | None = None

    @staticmethod
    def load(path: StrPath) -> "Model":
        if not Path(path).is_dir():
            return Model(Path(path).read_bytes())
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for file in Path(path).iterdir():
                archive.write(file, file.name)
        return Model(packed.getvalue())

    def save(self, path: StrPath) -> None:
        Path(path).write_bytes(self.data)

    def predict(self) -> Expression:
        """The prediction from a table's feature columns, as a call of a vectorised UDF."""
        with zipfile.ZipFile(io.BytesIO(self.data)) as archive:
            recipe = json.loads(archive.read("model.json"))["recipe"]
        columns, target = [feature["column"] for feature in recipe["features"]], recipe["target"]
        label = target.get("classes", [0])[0]
        kind = (
            DataTypes.STRING()
            if isinstance(label, str)
            else DataTypes.BOOLEAN()
            if isinstance(label, bool)
            else DataTypes.DOUBLE()
        )
        if target["task"] == "values" and not target["scalar"]:
            kind = DataTypes.ARRAY(DataTypes.FLOAT())
        function = udf(_Predict(self.data, columns), result_type=kind, func_type="pandas")
        return function(*map(col, columns))

    def transform(self, table: Table, prediction_col: str = "prediction") -> Table:
        return table.add_columns(self.predict().alias(prediction_col))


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
    """`model` and `loss` are as in `gradmesh.spark`. TaskManagers reach this machine at `host`."""

    env: StreamExecutionEnvironment
    model: object
    feature_cols: Sequence[str]
    label_col: str
    loss: object = None
    task: str | None = None
    optimizer: str = "adam"
    learning_rate: float = 0.001
    worker_num: int = 1
    max_epochs: int | None = None
    batch_size: int = 128
    input_shape: Sequence[int] | None = None
    flags: Sequence[str] = ()
    host: str = "127.0.0.1"

    def _flags(self) -> Iterator[str]:
        named = {
            "label": self.label_col,
            "task": self.task,
            "optimizer": self.optimizer,
            "lr": self.learning_rate,
            "shards": self.worker_num,
            "epochs": self.max_epochs,
            "batch-size": self.batch_size,
        }
        yield from (f"--{flag}={value}" for flag, value in named.items() if value is not None)
        yield from self.flags

    def _start(self, table: Table, out: Path | None) -> tuple[Coordinator, JobClient]:
        features = [self.feature_cols] if isinstance(self.feature_cols, str) else self.feature_cols
        rows = table.select(*(col(name) for name in [*features, self.label_col]))
        columns = rows.get_resolved_schema()
        types = map(to_arrow_type, columns.get_column_data_types())
        schema = pa.schema(list(zip(columns.get_column_names(), types, strict=True)))
        stream = rows._t_env.to_data_stream(rows).map(_keyed, Types.PICKLED_BYTE_ARRAY())
        marks = self.env.from_collection([(key, None) for key in range(KEYS)]).map(
            tuple, Types.PICKLED_BYTE_ARRAY()
        )
        flags = [*self._flags(), *["--stream"] * (out is not None)]
        job = Coordinator(*portable(self.model, self.loss, self.input_shape), self.host, flags, out)
        try:
            keyed = stream.union(marks).key_by(lambda pair: pair[0], Types.INT())
            keyed.process(_Feed(job.link, schema, out is not None)).set_parallelism(
                self.worker_num
            ).name("gradmesh")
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
