"""Random numbers inside compiled code: SplitMix64 (Steele, Lea and Flood 2014).

Handing a NumPy generator to numba costs as much as several tree moves. So each call into the kernel
gets a short stream of its own, which starts where the caller's generator says.
"""

import math

import numpy as np

from .arrays import Array
from .jit import inner

Stream = Array  # (1,) uint64


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.random(1).view(np.uint64)


@inner
def uniform(stream: Stream) -> float:
    """A draw from the open interval (0, 1)."""
    bits = stream[0] = stream[0] + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return np.int64((bits >> np.uint64(11)) | np.uint64(1)) * 2.0**-53


@inner
def exponential(stream: Stream) -> float:
    return -math.log(uniform(stream))


@inner
def normal(stream: Stream) -> float:
    """Box and Muller's transform."""
    return math.sqrt(2.0 * exponential(stream)) * math.cos(2.0 * math.pi * uniform(stream))


@inner
def log_uniform_step(stream: Stream, smallest: float, largest: float) -> float:
    """A symmetric step whose size is log-uniform: no one size suits every tree."""
    size = smallest * math.exp(uniform(stream) * math.log(largest / smallest))
    return size if uniform(stream) < 0.5 else -size
