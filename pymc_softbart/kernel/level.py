"""The constant in f that an added part integrates out while it sweeps, and then draws anew."""

import math

from numpy.random import Generator

from .arrays import Vector
from .part import Level


def level_terms(
    level: Level, weight: Vector, gradient: Vector, unit: float, flat: bool
) -> tuple[float, float]:
    """Its gradient and curvature with its prior's. Like the rows', they are in `unit`s of f."""
    score, precision = (0.0, 0.0) if flat else level.level_prior()
    return gradient.sum() + score * unit, weight.sum() + precision * unit**2


def redraw_level(rng: Generator, level: Level, terms: Vector, unit: float, flat: bool) -> float:
    """Shift it by a draw, given its `level_terms` after the sweep; return that shift."""
    score, precision = terms
    shift = (score + math.sqrt(precision) * rng.standard_normal()) / precision
    shift *= 0.0 if flat else unit
    level.shift(shift)
    return shift
