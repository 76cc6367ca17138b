"""The estimators on real PySpark, with two executor processes."""

import os
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path

import keras
import numpy as np
import psutil
import pytest
import torch
from gradmesh import GradmeshError
from gradmesh.spark import NNClassifier, NNEstimator
from product import ROOT
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import (
    BinaryClassificationEvaluator,
    MulticlassClassificationEvaluator,
    RegressionEvaluator,
)
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions as F
from spark_cluster import clothes, start_spark

pytestmark = pytest.mark.filterwarnings("ignore")
ASSEMBLER = {"inputCols": ["x", "y"], "outputCol": "features"}


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    session = start_spark(tmp_path_factory.mktemp("spark"))
    yield session
    session.stop()


def points(spark, rows=400):
    frame = spark.range(rows, numPartitions=2).select(
        "id", F.randn(1).alias("x"), F.randn(2).alias("y")
    )
    return frame.withColumns(
        {"label": (F.col("x") > F.col("y")).cast("double"), "value": 3 * F.col("x") - F.col("y")}
    )


def kill_a_worker_after_a_checkpoint(killed):
    """Only among the processes that this one has started."""
    while not killed:
        time.sleep(0.3)
        lines = {}
        for each in psutil.Process().children(recursive=True):
            # One that has ended, and is not yet waited for, has no command line.
            with suppress(psutil.Error):
                lines[each.pid] = each.cmdline()
        folders = [
            line[line.index("--checkpoint") + 1]
            for line in lines.values()
            if "--checkpoint" in line
        ]
        workers = [pid for pid, line in lines.items() if "shard-1" in line]
        if workers and any(Path(folder, "checkpoint.gradmesh").exists() for folder in folders):
            os.kill(workers[0], signal.SIGKILL)
            killed.append(workers[0])


def test_lenet_reaches_85_percent_though_a_worker_is_killed(spark, tmp_path):
    training, test = (
        clothes(spark, ROOT / "sample" / f"{part}-images-idx3-ubyte.gz", tmp_path / part)
        for part in ("train", "t10k")
    )
    classifier = NNClassifier(
        model="lenet",
        featuresCol="features",
        labelCol="label",
        maxEpoch=20,
        batchSize=64,
        numWorkers=2,
        learningRate=0.002,
        flags=["--schedule=cosine"],
    )
    killed = []
    threading.Thread(target=kill_a_worker_after_a_checkpoint, args=[killed], daemon=True).start()
    fitted = Pipeline(
        stages=[VectorAssembler(inputCols=["pixels"], outputCol="features"), classifier]
    ).fit(training)
    report = fitted.stages[-1].report
    assert len(killed) == 1 and sum("joined" in notice for notice in report["notices"]) == 4
    assert (report["steps"], report["rows"]) == (20 * 94, 20 * 6000)
    assert [worker["link"] for worker in report["workers"]] == ["webrtc"] * 2
    assert len({worker["stateHash"] for worker in report["workers"]}) == 1
    # The workers of the second attempt did not start over.
    assert sum(worker["rows"] for worker in report["workers"]) <= 19 * 6000
    accuracy = MulticlassClassificationEvaluator(metricName="accuracy").evaluate(
        fitted.transform(test)
    )
    print(f"lenet on Spark: {accuracy:.3f}")
    assert accuracy >= 0.85


@pytest.mark.parametrize("rows, shares", [(230, [200, 30]), (200, [200, 0])])
def test_uneven_and_empty_partitions(spark, rows, shares):
    frame = VectorAssembler(**ASSEMBLER).transform(points(spark).filter(F.col("id") < rows))
    model = NNEstimator(
        "linear",
        labelCol="value",
        maxEpoch=20,
        batchSize=50,
        numWorkers=2,
        optimizer="sgd",
        learningRate=0.2,
    ).fit(frame)
    assert (
        sorted((worker["rows"] // 20 for worker in model.report["workers"]), reverse=True) == shares
    )
    assert RegressionEvaluator(labelCol="value").evaluate(model.transform(frame)) < 0.01


def test_a_pytorch_model_in_a_saved_pipeline(spark, tmp_path):
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(2, 4), torch.nn.Linear(4, 1), torch.nn.Sigmoid())
    classifier = NNClassifier(
        module, torch.nn.MSELoss(), maxEpoch=20, learningRate=0.05, numWorkers=2
    )
    Pipeline(stages=[VectorAssembler(**ASSEMBLER), classifier]).save(str(tmp_path / "plan"))
    Pipeline.load(str(tmp_path / "plan")).fit(points(spark)).save(str(tmp_path / "fitted"))
    predicted = PipelineModel.load(str(tmp_path / "fitted")).transform(points(spark))
    assert BinaryClassificationEvaluator().evaluate(predicted) > 0.99


def test_a_keras_model_in_a_cross_validator(spark):
    keras.utils.set_random_seed(0)
    estimator = NNEstimator(
        keras.Sequential([keras.Input((2,)), keras.layers.Dense(1)]),
        labelCol="value",
        optimizer="sgd",
        maxEpoch=15,
    )
    grid = ParamGridBuilder().addGrid(estimator.learningRate, [1e-5, 0.2]).build()
    validator = CrossValidator(
        estimator=estimator,
        estimatorParamMaps=grid,
        evaluator=RegressionEvaluator(labelCol="value"),
        numFolds=2,
    )
    slow, quick = validator.fit(VectorAssembler(**ASSEMBLER).transform(points(spark))).avgMetrics
    assert np.isfinite(slow) and slow > 1 and quick < 0.01


def test_too_few_slots_and_bad_data_give_their_cause(spark):
    frame = VectorAssembler(**ASSEMBLER).transform(points(spark))
    with pytest.raises(
        GradmeshError, match="numWorkers is 3, and the cluster runs only [0-2] tasks at once"
    ):
        NNClassifier(numWorkers=3, startSeconds=1).fit(frame)
    with pytest.raises(GradmeshError, match="has 1 distinct value"):
        NNClassifier(numWorkers=2).fit(frame.withColumn("label", F.lit(1.0)))
