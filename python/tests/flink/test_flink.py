"""On real PyFlink, whose pins need an environment of their own."""

import json
import os
import sys
import time

import pytest
from gradmesh.flink import Estimator, Model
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


def predicted_for(model, x):
    return json.loads(
        run("node", BIN, "predict", model, "-", "--out", "-", input=f"x\n{x}\n").stdout
    )["prediction"]
