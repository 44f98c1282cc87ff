"""Slice updates of a few scalar parameters, where linear terms hold NUTS back.

NUTS scales each parameter by its marginal spread. That of an offset drawn with the leaves is far
wider than its spread given f, which forces short steps on a noise scale in the same NUTS block.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from .proposals import Position
from .target import Indices, LogDensity, Vector

_MAX_ENTRIES = 8
_MAX_SHRINKS = 50


def small_parameters(density: LogDensity, moving: Indices) -> Indices:
    """Positions in the state of the smallest parameters, other than those already `moving`."""
    entries: list[int] = []
    for part in sorted(density.parameters.values(), key=lambda part: part.stop - part.start):
        others = np.setdiff1d(np.arange(part.start, part.stop), moving)
        if len(entries) + len(others) <= _MAX_ENTRIES:
            entries += others.tolist()
    return np.array(entries, dtype=int)


def slice_update(
    density: Callable[[Vector], tuple[float, object]],
    position: Position,
    entry: int,
    width: float,
    rng: Generator,
) -> None:
    """Neal's (2003) shrinkage from a randomly placed interval."""
    state, start = position.state.copy(), position.state[entry]
    level, low = position.value - rng.exponential(), start - width * rng.random()
    high = low + width
    for _ in range(_MAX_SHRINKS):
        state[entry] = trial = low + (high - low) * rng.random()
        value = density(state)[0]
        if value > level:
            position.move_to(state, value)
            return
        low, high = (trial, high) if trial < start else (low, trial)
