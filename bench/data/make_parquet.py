"""Writes 100 random float columns and a label, with pyarrow's defaults. Usage: FILE ROWS"""

import sys

import numpy as np
import pyarrow as pa
from pyarrow import parquet

COLUMNS, GROUP_ROWS = 100, 2**20


def main(path: str, rows: int) -> None:
    random = np.random.default_rng(0)
    names = [f"x{index}" for index in range(COLUMNS)]
    schema = pa.schema([*((name, pa.float32()) for name in names), ("label", pa.int64())])
    with parquet.ParquetWriter(path, schema) as writer:
        for start in range(0, rows, GROUP_ROWS):
            values = random.standard_normal((COLUMNS, min(GROUP_ROWS, rows - start)), np.float32)
            label = (values[0] * values[1] + values[2] > 0).astype(np.int64)
            writer.write_table(pa.table([*values, label], schema=schema))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
