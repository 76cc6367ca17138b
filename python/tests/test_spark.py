"""The estimators on real PySpark, with two executor processes."""

import copy
import datetime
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
from gradmesh import GradmeshError, GradmeshWarning
from gradmesh import spark as gm
from gradmesh.spark import NNClassifier, NNClassifierModel, NNEstimator, NNModel
from PIL import Image
from product import ROOT
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import (
    BinaryClassificationEvaluator,
    MulticlassClassificationEvaluator,
    RegressionEvaluator,
)
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions as F
from spark_cluster import clothes, start_spark

pytestmark = pytest.mark.filterwarnings("ignore")
STORED = Path(__file__).with_name("stored")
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


def test_sync_auto_takes_local_steps_on_each_partition(spark):
    frame = VectorAssembler(**ASSEMBLER).transform(points(spark, 2001))
    estimator = NNEstimator("linear", labelCol="value", maxEpoch=300, batchSize=20, numWorkers=2)
    model = estimator.setOptimMethod(gm.SGD(0.05)).setSync("auto").fit(frame)
    workers = model.report["workers"]
    assert sorted(worker["rows"] for worker in workers) == [300 * 1000, 300 * 1001]
    assert len({worker["stateHash"] for worker in workers}) == 1
    # An exact step sends two frames, each with a header of 20 bytes.
    assert all(worker["bytesSent"] < 20 * model.report["steps"] for worker in workers)
    assert RegressionEvaluator(labelCol="value").evaluate(model.transform(frame)) < 0.01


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


class Towers(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.user = torch.nn.Embedding(5, 2)
        self.dense = torch.nn.Linear(6, 2)

    def forward(self, user, history):
        return self.dense(torch.cat([self.user(user).flatten(1), history.flatten(1)], 1))

    def on(self, rows):
        return self(rows[:, :1].long(), rows[:, 1:].reshape(-1, 2, 2))


def column_of(frame, name):
    return np.array([row[name] for row in frame.select(name).collect()])


def test_an_optimizer_validation_and_summaries_follow_pytorch(spark, tmp_path):
    torch.manual_seed(0)
    module = Towers()
    x = torch.cat([torch.randint(5, (40, 1)), torch.randn(40, 4)], 1)
    y = torch.randn(40, 2)
    training, validation = (
        spark.createDataFrame(
            list(zip(x[part].tolist(), y[part].tolist(), strict=True)), ["features", "label"]
        )
        for part in (slice(30), slice(30, None))
    )
    sizes = [[1], [2, 2]]
    estimator = (
        NNEstimator(module, gm.HuberCriterion(0.5), sizes, gm.ArrayToTensor([2]), numWorkers=2)
        .setBatchSize(30)
        .setEndWhen(gm.Or(gm.MaxIteration(5), gm.MinLoss(1e-9)))
        .setOptimMethod(gm.Adam(0.1, beta1=0.8, weight_decay=0.01, schedule=gm.Step(2, 0.5)))
        .setConstantGradientClipping(-0.05, 0.02)
        .setDataCacheLevel("DISK_AND_DRAM", 2)
        .setTrainSummary(gm.TrainSummary(tmp_path, "towers"))
        .setValidationSummary(gm.ValidationSummary(tmp_path, "towers"))
    )
    estimator.save(str(tmp_path / "plan"))
    estimator = NNEstimator.load(str(tmp_path / "plan"))
    model = estimator.setValidation(gm.SeveralIteration(2), validation, [gm.MAE()], 4).fit(training)

    expected = copy.deepcopy(module)
    optimizer = torch.optim.Adam(expected.parameters(), 0.1, (0.8, 0.999), weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.StepLR(optimizer, 2, 0.5)
    losses = []
    errors = []
    for _ in range(5):
        optimizer.zero_grad()
        loss = torch.nn.HuberLoss(delta=0.5)(expected.on(x[:30]), y[:30])
        loss.backward()
        for parameter in expected.parameters():
            parameter.grad.clamp_(-0.05, 0.02)
        optimizer.step()
        schedule.step()
        losses.append(loss.item())
        errors.append((expected.on(x[30:]) - y[30:]).abs().mean().item())

    logged = estimator.getTrainSummary().read_scalar("Loss")
    assert [value for _, value, _ in logged] == pytest.approx(losses, abs=1e-4)
    measured = estimator.getValidationSummary().read_scalar("MAE")
    assert {step: value for step, value, _ in measured} == pytest.approx(
        {step: errors[step - 1] for step in (2, 4, 5)}, abs=1e-4
    )
    assert model.getBatchSize() == 30
    wrapped = NNModel(expected, sizes, predictionCol="wrapped")
    predicted = wrapped.transform(model.transform(validation)).cache()
    for name in ("prediction", "wrapped"):
        assert column_of(predicted, name) == pytest.approx(expected.on(x[30:]).detach(), abs=1e-4)


def test_a_sample_preprocessing_makes_features_and_labels_and_is_not_saved(spark, tmp_path):
    def numbers(text):
        return np.array(text.split(), float)

    frame = spark.createDataFrame([("0 1", [1.0]), ("1 0", [2.0])] * 2, ["features", "label"])
    classifier = NNClassifier("linear", gm.ClassNLLCriterion(), maxEpoch=10)
    classifier.setOptimMethod(gm.SGD()).setLearningRate(1).setSamplePreprocessing(
        lambda text, label: gm.Sample(numbers(text), label and f"class {label[0]:.0f}")
    )
    model = classifier.fit(frame)
    model.save(str(tmp_path / "model"))
    loaded = NNClassifierModel.load(str(tmp_path / "model"))
    with pytest.raises(ValueError, match="call setSamplePreprocessing again"):
        loaded.transform(frame)
    loaded.setSamplePreprocessing(numbers).setParams(
        predictionCol="again", probabilityCol="", rawPredictionCol=""
    )
    rows = loaded.transform(model.transform(frame.drop("label").coalesce(1))).collect()
    assert [(row.prediction, row.again) for row in rows] == [("class 1",) * 2, ("class 2",) * 2] * 2


def test_a_prediction_depends_on_its_row_alone_and_keeps_64_bits(spark):
    big = 2**60
    schema = "shop long, zone int, `in.town` string, day timestamp, label long, prediction string"
    day = datetime.datetime(2024, 1, 31, 23)
    rows = [
        (big + n % 2, n % 3, "ab"[n % 5 % 2], day + datetime.timedelta(n), big + 1 + n % 2, "007")
        for n in range(30)
    ]
    classifier = NNClassifier("linear", maxEpoch=30, learningRate=0.2, numWorkers=2)
    classifier.setFeaturesCol(["in.town", "day"]).setCategoricalCols(["shop", "zone"])
    stranger = (*rows[0][:4], 5, "")
    classifier.setValidation(gm.EveryEpoch(), spark.createDataFrame([*rows[:3], stranger], schema))
    with pytest.warns(GradmeshWarning, match='"5"|\\b5\\b'):
        model = classifier.fit(spark.createDataFrame(rows, schema))

    new = [(None,) * 6, *rows[:2], (big + 1, 9, None, day, None, None)]
    whole = spark.createDataFrame(spark.sparkContext.parallelize(new, 1), schema)
    with pytest.warns(GradmeshWarning) as caught:
        predicted = model.transform(whole).collect()
        spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", 1)
        spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
        try:
            apart = spark.createDataFrame(spark.sparkContext.parallelize(new[::-1], 2), schema)
            one_by_one = model.transform(apart).collect()
        finally:
            spark.conf.unset("spark.sql.execution.arrow.maxRecordsPerBatch")
            spark.conf.unset("spark.sql.session.timeZone")
    assert one_by_one[::-1] == predicted
    assert [tuple(row)[:6] for row in predicted] == new
    assert [row.prediction for row in predicted[1:]] == [big + 1, big + 2, big + 2]
    said = [str(warning.message) for warning in caught]
    assert any('"zone"' in text and '"9"' in text for text in said), said
    assert any("now 'input_prediction'" in text for text in said)
    with pytest.raises(ValueError, match="no column 'zone'"):
        model.transform(whole.withColumnRenamed("zone", "zones"))


def test_pictures_pass_through_their_steps(spark, tmp_path):
    for place, colour in enumerate(["red", "blue"] * 2):
        (tmp_path / colour).mkdir(exist_ok=True)
        Image.new("RGB", (5 + place, 6), colour).save(tmp_path / colour / f"{place}.png")
    (tmp_path / "README.txt").write_text("no picture")
    frame = gm.NNImageReader.readImages(tmp_path, spark.sparkContext).repartition(1)
    frame = frame.withColumn("label", F.regexp_extract("image.origin", r"(\w+)/\d", 1)).cache()
    steps = gm.ChainedPreprocessing(
        [
            gm.ImageResize(2, 2),
            gm.ImageRandomPreprocessing(gm.ImageHFlip()),
            gm.ImageChannelNormalize(128, 128, 128, 128, 128, 128),
            gm.ImageMatToTensor(to_RGB=True),
        ]
    )
    model = NNClassifier("linear", None, steps, maxEpoch=10, learningRate=0.2).fit(frame)
    rows = model.transform(frame).collect()
    assert sorted((row.label, row.prediction) for row in rows) == [
        (colour, colour) for colour in ("blue", "blue", "red", "red")
    ]


@pytest.mark.parametrize("version", ["spark-1", "spark-2"])
def test_stored_stages_load_and_predict_the_same(spark, version):
    estimator = NNClassifier.load(str(STORED / version / "estimator"))
    assert (estimator.getMaxEpoch(), estimator.getOptimMethod()) == (20, gm.SGD(0.5))
    model = NNClassifierModel.load(str(STORED / version / "model"))
    rows = [(Vectors.dense(1, 0.5),), (Vectors.sparse(2, {0: 2}),), (None,)]
    frame = spark.createDataFrame(spark.sparkContext.parallelize(rows, 1), ["point"])
    predicted = model.transform(frame).collect()
    assert [row.prediction for row in predicted[:2]] == ["low", "high"]
    # A blank row stands at the mean of the training rows, which is halfway between the classes.
    chances = [row.probability[0] for row in predicted]
    assert chances == pytest.approx([0.149674, 0.850326, 0.5], abs=1e-5)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: NNEstimator(maxEpochs=3), "did you mean maxEpoch"),
        (lambda: NNModel(predictionColumn="y"), "did you mean predictionCol"),
        (lambda: gm.SGD(momentun=0.9), "did you mean momentum"),
        (lambda: gm.MSECriterion(weight=[1, 2]), "it has reduction"),
        (lambda: NNEstimator().setOptimMethod(gm.MaxEpoch(1)), "give one of SGD"),
        (lambda: NNEstimator().setTrainSummary(gm.ValidationSummary("logs")), "TrainSummary"),
        (lambda: NNEstimator().setDataCacheLevel("DISK_AND_DRAM"), "not a cache level"),
        (lambda: NNEstimator().setValidation(gm.EveryEpoch(), 20), "a share between 0 and 1"),
        (lambda: NNEstimator("mlp", None, [0]), "are not sizes"),
        (lambda: NNModel("mlp"), "no trained model"),
    ],
)
def test_nothing_unknown_passes_in_silence(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("name", ["SGD", "Adam", "AdamW", "RMSprop", "Adagrad"])
def test_a_pytorch_optimizer_becomes_the_method_of_its_name(name):
    optimizer = getattr(torch.optim, name)(Towers().parameters(), lr=0.25, weight_decay=0.5)
    estimator = NNEstimator().setOptimMethod(optimizer)
    assert type(estimator.getOptimMethod()) is getattr(gm, name)
    assert estimator.getOptimMethod().settings[0]["weightDecay"] == 0.5
    assert estimator.getLearningRate() == 0.25
