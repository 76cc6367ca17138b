"""Other people's readers open what gradmesh writes."""

import datetime as dt
from decimal import Decimal

import pyarrow as pa
import pytest
from product import command, events_of, library
from pyarrow import csv, feather, parquet
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

TABLE = pa.table(
    {
        "int": pa.array([1, None, -(2**31)], pa.int32()),
        "long": [2**63 - 1, None, -5],
        "float": pa.array([0.1, None, -1e30], pa.float32()),
        "double": [1 / 3, None, 5e-324],
        "text": ["Zürich", None, '=1,"2"\n'],
        "flag": [True, None, False],
        "day": [dt.date(2024, 2, 29), None, dt.date(1900, 1, 1)],
        "moment": pa.array([1, None, 1700000000123456789], pa.timestamp("ns", "UTC")),
        "money": [Decimal("1.25"), None, Decimal("-99.01")],
        "list": [[1.5, None], None, []],
        "vector": pa.array([[1, 2], [3, 4], [5, 6]], pa.list_(pa.float32(), 2)),
        "struct": [{"a": 1, "b": ["x"]}, None, {"a": None, "b": []}],
        "bytes": [b"\0\xff", None, b""],
    }
)
READERS = {
    "parquet": parquet.read_table,
    "arrow": feather.read_table,
    "arrows": lambda path: pa.ipc.open_stream(path).read_all(),
}


@pytest.mark.parametrize("ending", READERS)
def test_pyarrow_gets_its_table_back(tmp_path, ending):
    source, out = tmp_path / "in.parquet", tmp_path / f"out.{ending}"
    parquet.write_table(TABLE, source, compression="zstd")
    library("await (await gm.DataFrame.read(source)).write(out)", source=source, out=out)
    back = READERS[ending](out)
    back.validate(full=True)
    assert back.cast(TABLE.schema).equals(TABLE)
    flat = [field for field in TABLE.schema if field.type.num_fields == 0]
    assert [back.schema.field(field.name).type for field in flat] == [field.type for field in flat]


def test_tensorboard_reads_the_logs_and_pyarrow_the_predictions(tmp_path):
    data, model, logs = tmp_path / "data.csv", tmp_path / "model", tmp_path / "logs"
    csv.write_csv(pa.table({"x": range(100), "label": [x > 50 for x in range(100)]}), data)
    flags = ["--epochs", 3, "--batch-size", 40, "--validation", 0.2, "--log-dir", logs]
    events = events_of("train", data, "--out", model, *flags)
    train, validation = (
        EventAccumulator(str(next(logs.rglob(name)))).Reload() for name in ("train", "validation")
    )
    assert [(point.step, point.value) for point in train.Scalars("Loss")] == [
        (event["step"], pytest.approx(event["loss"]))
        for event in events
        if event["event"] == "step"
    ]
    assert [point.step for point in validation.Scalars("accuracy")] == [2, 4, 6]

    command("predict", model, data, "--out", tmp_path / "out.parquet")
    predicted = parquet.read_table(tmp_path / "out.parquet")
    assert predicted.column_names == ["x", "label", "prediction", "probability"]
    assert predicted["prediction"].type == pa.bool_()
    assert [sum(row) for row in predicted["probability"].to_pylist()] == pytest.approx([1] * 100)
