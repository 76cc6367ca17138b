"""On real PyFlink, whose pins need an environment of their own."""

import json
import logging
import os
import sys
import time
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from gradmesh.flink import Estimator, Model, _Predict
from gradmesh.optim import SGD
from product import BIN, ROOT, run
from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.table import StreamTableEnvironment

pytestmark = pytest.mark.filterwarnings("ignore")
LINE = "SELECT CAST(n % 100 AS FLOAT) AS x, 3.0e0 * (n % 100) + 2 AS y FROM {}"


@pytest.fixture(scope="module")
def flink():
    os.environ["PYTHONPATH"] = str(ROOT / "python" / "src")
    # Tests are too short for the optimising compiler to pay.
    os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    settings = Configuration().set_string("python.fn-execution.bundle.time", "200")
    for part in (
        "rest.bind-address",
        "jobmanager.bind-host",
        "taskmanager.bind-host",
        "taskmanager.host",
    ):
        settings.set_string(part, "127.0.0.1")
    env = StreamExecutionEnvironment.get_execution_environment(settings).set_parallelism(1)
    env.set_python_executable(sys.executable)
    tables = StreamTableEnvironment.create(env)
    tables.execute_sql(
        "CREATE TABLE counted (n INT) WITH ('connector'='datagen', "
        "'fields.n.kind'='sequence', 'fields.n.start'='1', 'fields.n.end'='1000')"
    )
    tables.execute_sql(
        "CREATE TABLE endless (n INT) WITH ('connector'='datagen', "
        "'fields.n.min'='0', 'rows-per-second'='2000')"
    )
    return env, tables


def linear(env, **more):
    return Estimator(
        env,
        "linear",
        ["x"],
        "y",
        task="regress",
        optimizer="sgd",
        learning_rate=0.2,
        worker_num=2,
        **more,
    )


def test_trains_from_a_table_and_adds_a_column_to_a_stream(flink, tmp_path):
    env, tables = flink
    model = linear(env, max_epochs=5).fit(tables.sql_query(LINE.format("counted")))
    rows = [worker["rows"] for worker in model.report["workers"]]
    assert len(rows) == 2 and min(rows) > 0 and sum(rows) == 5000
    assert len({worker["stateHash"] for worker in model.report["workers"]}) == 1
    model.save(tmp_path / "line.zip")

    predicted = Model.load(tmp_path / "line.zip").transform(
        tables.sql_query(LINE.format("endless"))
    )
    assert list(predicted.get_resolved_schema().get_column_names()) == ["x", "y", "prediction"]
    with predicted.execute().collect() as stream:
        seen = [next(stream) for _ in range(3000)]
    assert [row[2] for row in seen] == pytest.approx([row[1] for row in seen], abs=0.01)


def test_sync_auto_takes_local_steps(flink, tmp_path):
    env, tables = flink
    estimator = linear(env, max_epochs=600, batch_size=20, flags=["--sync=auto"])
    model = estimator.fit(tables.sql_query(LINE.format("counted")))
    workers = model.report["workers"]
    assert sum(worker["rows"] for worker in workers) == 600_000
    assert len({worker["stateHash"] for worker in workers}) == 1
    # An exact step sends two frames, each with a header of 20 bytes.
    assert all(worker["bytesSent"] < 20 * model.report["steps"] for worker in workers)
    model.save(path := tmp_path / "line.zip")
    assert predicted_for(path, 50) == pytest.approx(152, abs=0.01)


def test_learns_from_an_unbounded_table_and_saves_as_it_goes(flink, tmp_path):
    env, tables = flink
    job = linear(env).fit_stream(
        tables.sql_query(LINE.format("endless")), path := tmp_path / "line.zip"
    )
    deadline = time.monotonic() + 200
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    early = path.exists()
    report = job.stop().report
    assert early and report["rows"] > 2000 and len(report["workers"]) == 2
    assert predicted_for(path, 50) == pytest.approx(152, abs=0.01)


def test_codes_and_labels_of_64_bits_come_back_whole(flink, caplog, monkeypatch):
    env, tables = flink
    big = 2**60
    query = f"""SELECT CASE WHEN n % 7 = 0 THEN CAST(NULL AS BIGINT) ELSE {big} + n % 2 END AS shop,
        n % 3 AS zone, {big} + 1 + CASE WHEN n % 7 = 0 THEN 2 ELSE n % 2 END AS y,
        'mine' AS prediction FROM counted"""
    estimator = Estimator(env, "linear", [], "y", task="classify", max_epochs=5)
    estimator.categorical_cols = ["shop", "zone"]
    estimator.optimizer = SGD(0.5, momentum=0.9)
    model = estimator.fit(tables.sql_query(query))
    with pytest.warns(UserWarning, match="now 'input_prediction'"):
        predicted = model.transform(tables.sql_query(query))
    with predicted.execute().collect() as stream:
        rows = list(stream)
    assert len(rows) == 1000 and {row[3] for row in rows} == {"mine"}
    assert [row[4] for row in rows] == [row[2] for row in rows]

    # Flink cannot be told where to cut its batches, so the UDF gets them here.
    function = _Predict(model.data, ["shop", "zone"], pa.int64())
    function.open(None)
    # PyFlink's worker in this process has taken away the root logger's handlers.
    monkeypatch.setattr(logging.getLogger("gradmesh"), "handlers", [caplog.handler])
    batches = [([None], [1]), ([str(big), None], [None, 2]), ([str(big + 1)], [9])]
    answers = [list(function.eval(*map(pd.Series, batch))) for batch in batches]
    function.close()
    assert answers == [[big + 3], [big + 1, big + 3], [big + 2]]
    assert any('"zone"' in notice and '"9"' in notice for notice in caplog.messages)


def test_a_model_that_the_first_release_stored_predicts_the_same(flink):
    _, tables = flink
    model = Model.load(Path(__file__).parents[1] / "stored" / "flink-1.zip")
    table = tables.sql_query("SELECT n AS x FROM counted WHERE n < 3")
    with model.transform(table).execute().collect() as stream:
        assert dict(map(tuple, stream)) == pytest.approx({1: 5, 2: 8}, abs=1e-3)


def predicted_for(model, x):
    return json.loads(
        run("node", BIN, "predict", model, "-", "--out", "-", input=f"x\n{x}\n").stdout
    )["prediction"]
