"""A Spark cluster with two executor processes on loopback, and Fashion-MNIST in it."""

import gzip
import os
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet
from pyspark.ml.functions import array_to_vector
from pyspark.sql import SparkSession

ROOT = Path(__file__).parents[2]


def start_spark(folder):
    os.environ.update(
        SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="127.0.0.1", PYSPARK_PYTHON=sys.executable
    )
    os.environ.update(SPARK_WORKER_DIR=str(folder), PYTHONPATH=str(ROOT / "python" / "src"))
    # Tests are too short for the optimising compiler to pay.
    settings = {
        **{
            f"spark.{role}.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
            for role in ("driver", "executor")
        },
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.log.level": "ERROR",
    }
    return SparkSession.builder.master("local-cluster[2,1,1024]").config(map=settings).getOrCreate()


def clothes(spark, images, out):
    """`images` is an IDX file. Gives the columns `pixels`, a vector, and `label`."""
    pixels, labels = (
        np.frombuffer(gzip.decompress(Path(name).read_bytes()), np.uint8, offset=offset)
        for name, offset in ((images, 16), (str(images).replace("images-idx3", "labels-idx1"), 8))
    )
    rows = pa.FixedSizeListArray.from_arrays(pixels.astype(np.float32), 784)
    parquet.write_table(
        pa.table({"pixels": rows, "label": labels.astype(float)}), out, row_group_size=1000
    )
    return spark.read.parquet(str(out)).withColumn("pixels", array_to_vector("pixels"))
