"""Writes the Arrow files that the tests read, with pyarrow as the independent writer."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import feather

FOLDER = Path(__file__).parent.parent / "test" / "fixtures" / "arrow"


def main() -> None:
    images = np.arange(24, dtype=np.uint8).reshape(4, 2, 3)
    table = pa.table(
        {
            "count": pa.array([1, None, 3, 2**40], pa.int64()),
            "half": pa.array(np.array([0.5, 1.5, -2, 0], np.float16)),
            "city": pa.array(["Oslo", "Lima", None, "Oslo"]).dictionary_encode(),
            "flag": [True, False, None, True],
            "vector": pa.array([[1, 2], [3, 4], [5, None], [7, 8]], pa.list_(pa.float64())),
            "image": pa.FixedShapeTensorArray.from_numpy_ndarray(images),
            "ragged": [[1], [2, 3], [4], [5]],
        }
    )
    FOLDER.mkdir(exist_ok=True)
    for compression in ("uncompressed", "lz4", "zstd"):
        feather.write_feather(table, FOLDER / f"{compression}.feather", compression, chunksize=3)


if __name__ == "__main__":
    main()
