"""Runs one worker in each task of a barrier stage."""

import re
import time
from collections.abc import Iterator

import pyarrow as pa
from pyspark import SparkContext, TaskContext
from pyspark.sql import DataFrame

from gradmesh._command import GradmeshError
from gradmesh._processes import Worker

# Spark refuses a barrier stage whose partitions come from one of these.
UNFIT = re.compile(r"UnionRDD|CoalescedRDD|PartitionPruningRDD")


def require_slots(context: SparkContext, tasks: int, seconds: float) -> None:
    """Spark itself would try for ten minutes. This waits a little, for executors that start."""
    inner = context._jsc.sc()
    deadline = time.monotonic() + (
        0 if re.fullmatch(r"local(\[.*\])?", context.master) else seconds
    )
    while (
        slots := inner.maxNumConcurrentTasks(
            inner.resourceProfileManager().defaultResourceProfile()
        )
    ) < tasks:
        if time.monotonic() > deadline:
            raise GradmeshError(
                f"numWorkers is {tasks}, and the cluster runs only {slots} tasks at once; "
                "lower it, or add executor cores."
            )
        time.sleep(0.2)


def work(frame: DataFrame, workers: int, link: str, cache: str) -> None:
    names = frame.columns

    def feed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        task = TaskContext.get()
        worker = Worker(link, task.partitionId(), task.cpus(), cache)
        try:
            for batch in batches:
                worker.send(pa.record_batch(batch.columns, names))
            worker.finish()
        finally:
            worker.close()
        yield pa.record_batch({"done": [True]})

    # mapInArrow takes a dot in a name for the way into a struct.
    frame = frame.toDF(*(f"column_{place}" for place in range(len(names))))
    rows = frame._jdf.queryExecution().toRdd()
    if rows.getNumPartitions() != workers or UNFIT.search(rows.toDebugString()):
        frame = frame.repartition(workers)
    # Spark retries a failed barrier stage only if a shuffle follows it.
    frame.mapInArrow(feed, "done boolean", barrier=True).repartition(1).collect()
