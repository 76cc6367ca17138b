"""How a DataFrame's columns travel to the command, and how ours are added."""

import math
from collections.abc import Mapping

import pandas as pd
import pyarrow as pa
from pyspark.ml.functions import vector_to_array
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from gradmesh._command import warn
from gradmesh._names import moved_aside

#: A double holds every whole number of so many digits.
EXACT_DIGITS = 15


def column(frame: DataFrame, name: str) -> Column:
    """By its exact name, which may hold a dot."""
    if name not in frame.columns:
        raise ValueError(
            f"The DataFrame has no column {name!r}; it has {', '.join(frame.columns[:20])}."
        )
    return frame["`" + name.replace("`", "``") + "`"]


def type_of(frame: DataFrame, values: Column) -> T.DataType:
    return frame.select(values).schema[0].dataType


def for_training(frame: DataFrame, values: Column) -> Column:
    """A sparse vector stays sparse."""
    return F.unwrap_udt(values) if isinstance(type_of(frame, values), VectorUDT) else values


def as_class(frame: DataFrame, label: Column) -> Column:
    """A label in a type that the command gives back unchanged, and that Spark can cast back."""
    kind = type_of(frame, label)
    if isinstance(kind, T.DecimalType) and kind.scale == 0 and kind.precision > EXACT_DIGITS:
        return label.cast("bigint")
    if isinstance(kind, T.DateType | T.TimestampType | T.TimestampNTZType):
        return label.cast("string")
    return label


def through_pandas(frame: DataFrame, values: Column, size: int) -> tuple[Column, pa.DataType]:
    """A column for a pandas UDF, and the type that `from_pandas` must give it again.

    Left to pandas, a batch's type would depend on its rows: one null makes 64-bit numbers floats.
    A null in the place of a list stands for `size` missing values.
    """
    kind = type_of(frame, values)
    is_list = isinstance(kind, T.ArrayType) and isinstance(kind.elementType, T.NumericType)
    if is_list or isinstance(kind, VectorUDT):
        numbers = values.cast("array<double>") if is_list else vector_to_array(values)
        missing = F.array_repeat(F.lit(math.nan), size)
        return F.when(values.isNotNull(), numbers).otherwise(missing), pa.list_(pa.float64())
    if isinstance(kind, T.LongType):
        return values.cast("string"), pa.int64()
    if isinstance(kind, T.TimestampType):
        # pandas would get it in the session's time zone, and training saw it in UTC.
        return F.unix_micros(values).cast("string"), pa.timestamp("us", "UTC")
    return values, to_arrow_type(kind)


def from_pandas(values: pd.Series | pd.DataFrame, kind: pa.DataType) -> pa.Array:
    if isinstance(values, pd.DataFrame):
        fields = [from_pandas(values[field.name], field.type) for field in kind]
        nulls = pa.array(values.isna().all(axis=1).to_numpy())
        return pa.StructArray.from_arrays(fields, [field.name for field in kind], mask=nulls)
    array = pa.array(values, from_pandas=True)
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if pa.types.is_timestamp(kind) and not pa.types.is_timestamp(array.type):
        array = array.cast(pa.int64())
    return array.cast(kind)


def with_columns(frame: DataFrame, added: Mapping[str, Column]) -> DataFrame:
    """An input column that has one of our names is kept, under another."""
    for old, new in moved_aside(frame.columns, list(added), str.lower).items():
        warn(f"The DataFrame has a column {old!r} already, which is now {new!r}.")
        frame = frame.withColumnRenamed(old, new)
    return frame.withColumns(dict(added))
