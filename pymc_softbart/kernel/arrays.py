"""Arrays that are laid out for vector instructions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = Any  # inside compiled code, elements of record arrays have attributes
Vector = NDArray[np.float64]
Indices = NDArray[np.int64]

_ALIGNMENT = 32  # rows are padded, so that every one goes through the same vector instructions


def pad_rows(array: NDArray[np.float64]) -> NDArray[np.float64]:
    """A C-contiguous copy with zeros appended to its last axis, starting on a cache line."""
    rows = array.shape[-1]
    padded = aligned_zeros(*array.shape[:-1], rows + -rows % _ALIGNMENT)
    padded[..., :rows] = array
    return padded


def aligned_zeros(*shape: int, dtype: type = np.float64) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
