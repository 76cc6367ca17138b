"""Brings the notices of the executors' predictions to the driver."""

import re
from contextlib import suppress

from pyspark import TaskContext
from pyspark.accumulators import AccumulatorParam

from gradmesh._command import warn


def _subject(notice: str) -> str:
    """What stays of a notice without its counts and its example: the same in every partition."""
    column = re.search(r'column "[^"]*"', notice)
    if column is None:
        return re.sub(r"\d+", "", notice)
    return " ".join([column[0], *re.findall(r"missing value|placeholder|not know", notice)])


class Notices(AccumulatorParam):
    """As each task ends, the driver adds its notices to `heard`, and warns once of each subject."""

    def __init__(self, heard: list[str]) -> None:
        self._heard = heard
        self._subjects: set[str] = set()

    def zero(self, value: list[str]) -> list[str]:
        return []

    def addInPlace(self, value1: list[str], value2: list[str]) -> list[str]:
        if TaskContext.get() is not None:
            return value1 + value2
        for notice in value2:
            if notice not in self._heard:
                self._heard.append(notice)
            if _subject(notice) not in self._subjects:
                self._subjects.add(_subject(notice))
                # A filter may make the warning an error, which would end Spark's listening thread.
                with suppress(Warning):
                    warn(notice)
        return value1
