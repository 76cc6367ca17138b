"""Cache levels: where each worker keeps its rows between epochs."""

import re

#: All rows stay in memory.
DRAM = "DRAM"


def DISK_AND_DRAM(numSlice: int) -> str:
    """The rows lie in a temporary file, and one of so many parts is in memory at a time."""
    return cache_level(f"DISK_AND_DRAM:{numSlice}")


def PMEM(folder: str) -> str:
    """The rows lie in a file in `folder`, which every worker's machine must have."""
    return cache_level(f"PMEM:{folder}")


def cache_level(given: object) -> str:
    """Checked here, because on a cluster the command would refuse it only inside a task."""
    if re.fullmatch(r"auto|DRAM|DISK_AND_DRAM:[1-9]\d*|PMEM:.+", str(given), re.IGNORECASE):
        return str(given)
    raise ValueError(
        f"{given!r} is not a cache level; "
        "give auto, DRAM, DISK_AND_DRAM with its number of slices, or PMEM with a folder."
    )
