"""Slice updates of a few scalar parameters, where linear terms hold NUTS back.

NUTS scales each parameter by its marginal spread. That of an offset drawn with the leaves is far
wider than its spread given f, which forces short steps on a noise scale in the same NUTS block.
"""

import numpy as np
from numpy.random import Generator

from .proposals import Position
from .slices import slice_step
from .target import Indices, LogDensity, Vector

_MAX_ENTRIES = 8


def small_parameters(density: LogDensity, moving: Indices) -> Indices:
    """Positions in the state of the smallest parameters, other than those already `moving`."""
    entries: list[int] = []
    for part in sorted(density.parameters.values(), key=lambda part: part.stop - part.start):
        others = np.setdiff1d(np.arange(part.start, part.stop), moving)
        if len(entries) + len(others) <= _MAX_ENTRIES:
            entries += others.tolist()
    return np.array(entries, dtype=int)


class Scalars:
    """Needed only if other moves change the parameters at `moving`.

    `spread` is the state's mean absolute deviation, which the sampler keeps up to date.
    """

    def __init__(self, density: LogDensity, moving: Indices, spread: Vector) -> None:
        self._density, self._spread = density, spread
        self.entries = small_parameters(density, moving).tolist() if len(moving) else []

    def __call__(self, position: Position, rng: Generator, draw: int | None) -> None:
        for entry in self.entries:
            slice_update(self._density, position, entry, 8 * self._spread[entry], rng)


def slice_update(
    density: LogDensity, position: Position, entry: int, width: float, rng: Generator
) -> None:
    state, start = position.state.copy(), position.state[entry]

    def along(step: float) -> float:
        state[entry] = start + step
        return density(state)[0]

    step, position.value = slice_step(along, lambda _: 0.0, position.value, width, rng)
    position.state[entry] += step
