"""Refusing at once a result that memory cannot hold."""

import math
import os
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_FEWER = (
    "Ask for less at a time, or thin the trace, as in idata = idata.sel(draw=slice(0, None, 10))."
)


def available_memory() -> float:
    """Bytes of physical memory, or a container's limit; infinite where it cannot be told."""
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return math.inf
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(physical, int(limit.read()))
    except (OSError, ValueError):
        return physical


def check_room(sizes: Mapping[str, int], copies: float = 1, way_out: str = _FEWER) -> None:
    """Refuse `copies` of an array of floats. `sizes` names and counts what its axes hold."""
    needed, memory = 8 * copies * math.prod(map(float, sizes.values())), available_memory()
    if needed > memory:
        shape = " x ".join(f"{count:,} {name}" for name, count in sizes.items() if count > 1)
        raise MemoryError(
            f"{shape} would take about {needed / 1e9:,.1f} GB, and this machine has "
            f"{memory / 1e9:,.1f} GB. {way_out}"
        )


def allocate(sizes: Mapping[str, int]) -> NDArray[np.float64]:
    """Zeros, if there is room. NumPy may grant more, and the process is killed as they fill."""
    check_room(sizes)
    return np.zeros(tuple(sizes.values()))
