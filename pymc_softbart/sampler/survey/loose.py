"""Other parameters that a forest can imitate, though none of them is an offset.

In ``f[unit] + effect[period]`` only the effects' sum is one, and in ``f + beta * curve(x, rate)``
nothing is. Yet the level of f cancels a direction among them, along which both would only creep.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...kernel.arrays import Indices, Vector
from .offsets import LinearTerms, Ridge, Slopes, blocks_of, imitated

_TIED = 0.5  # the share of a direction's curvature that the forest must be able to cancel
_ALL = 40  # up to so many entries all move, so that a path can follow a ridge that bends


class Loose(NamedTuple):
    ridge: Ridge
    terms: LinearTerms  # the curvature in its coefficients, as if they were offsets


def _unit(slopes: Slopes, entries: Indices, rng: Generator) -> float:
    """About the sd of some entries given all else; 0 if the log-density is not concave in them."""
    signs, unit = rng.choice(np.array([-1.0, 1.0]), len(entries)), 1.0
    for _ in range(2):
        curvature = slopes.of(entries, unit * signs)[entries] @ signs / (unit * len(entries))
        if not 0 < curvature < np.inf:
            return 0.0
        unit = curvature**-0.5
    return unit


def find_loose(
    slopes: Slopes, basis: Vector, leaf_scale: float, offsets: Ridge | None, rng: Generator
) -> Loose | None:
    """Among the parameters that are no `offsets`, for a forest that spans the rows of `basis`."""
    units: dict[int, float] = {}
    for _, entries in blocks_of(slopes, offsets.entries if offsets else ()):
        if unit := _unit(slopes, entries, rng):
            units |= dict.fromkeys(entries.tolist(), unit)
    if (found := imitated(slopes, units, basis, leaf_scale, _ALL)) is None or found[1] < _TIED:
        return None
    return Loose(found[0], found[0].expand(slopes))
