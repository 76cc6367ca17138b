"""A whole fit of lenet on one Spark cluster, by gradmesh and by TorchDistributor."""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytorch
import torch
from gradmesh.spark import NNClassifier
from pyarrow import parquet
from pyspark import cloudpickle
from pyspark.ml.evaluation import MulticlassClassificationEvaluator
from pyspark.ml.torch.distributor import TorchDistributor
from spark_cluster import clothes, start_spark

DATA = Path(os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist"))
EPOCHS, BATCH, WORKERS, ROUNDS = 3, 64, 2, 3


def tensors_of(path: Path) -> tuple[torch.Tensor, torch.Tensor]:
    table = parquet.read_table(path)
    pixels = np.array(table["pixels"].combine_chunks().flatten()).reshape(-1, 1, 28, 28) / 255
    return torch.from_numpy(pixels), torch.tensor(table["label"].to_numpy()).long()


def train_in_pytorch(path: Path) -> dict[str, torch.Tensor]:
    """Each rank reads the file by itself, which spares it our rows' trip through Spark."""
    torch.set_num_threads(1)
    torch.distributed.init_process_group("gloo")
    x, y = (part[torch.distributed.get_rank() :: WORKERS] for part in tensors_of(path))
    network = torch.nn.parallel.DistributedDataParallel(pytorch.build("lenet"))
    optimizer = torch.optim.Adam(network.parameters())
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(y)).split(BATCH // WORKERS):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(x[rows]), y[rows]).backward()
            optimizer.step()
    torch.distributed.destroy_process_group()
    return dict(network.module.state_dict())


def main(folder: Path) -> None:
    os.environ.update(
        GLOO_SOCKET_IFNAME="lo", PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    )
    cloudpickle.register_pickle_by_value(pytorch)
    spark = start_spark(folder)
    training, test = (
        clothes(spark, DATA / f"{part}-images-idx3-ubyte.gz", folder / part)
        for part in ("train", "t10k")
    )
    classifier = NNClassifier(
        "lenet", featuresCol="pixels", maxEpoch=EPOCHS, batchSize=BATCH, numWorkers=WORKERS
    )
    distributor = TorchDistributor(num_processes=WORKERS, local_mode=False, use_gpu=False)
    training.count()
    ours, theirs = [], []
    for _ in range(ROUNDS):
        start = time.monotonic()
        model = classifier.fit(training)
        ours.append(time.monotonic() - start)
        weights = distributor.run(train_in_pytorch, folder / "train")
        theirs.append(time.monotonic() - start - ours[-1])

    network, (x, y) = pytorch.build("lenet"), tensors_of(folder / "t10k")
    network.load_state_dict(weights)
    scores = (
        MulticlassClassificationEvaluator(metricName="accuracy").evaluate(model.transform(test)),
        (network(x).argmax(1) == y).float().mean(),
    )
    for name, seconds, score in zip(
        ("gradmesh", "TorchDistributor"), (ours, theirs), scores, strict=True
    ):
        rounds = ", ".join(f"{each:.1f}" for each in seconds)
        print(f"{name:17} {statistics.median(seconds):5.1f} s ({rounds}), accuracy {score:.3f}")
    spark.stop()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
