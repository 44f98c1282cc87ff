"""Ridges of whole forests: the data fix only the sum ``f + g``, or the product ``a * f``."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernel.arrays import Vector
from ..target import Curvature, LogDensity, Target
from ..tuning import SCALARS

_MAX_TRADES = 8
_SLACK = 0.2  # the most curvature along a trade, as a share of that along one forest's level


class Multiplier(NamedTuple):
    """The scalar at `entry` of the state multiplies the forest at `rows`."""

    rows: slice
    entry: int
    is_logarithm: bool  # whether the state holds the scalar's logarithm

    def moved(self, x: Vector, step: float) -> Vector:
        """With f multiplied by ``exp(step)``, and the scalar divided by it."""
        x, factor = x.copy(), math.exp(step)
        x[self.rows] *= factor
        x[self.entry] = x[self.entry] - step if self.is_logarithm else x[self.entry] / factor
        return x


class Ties(NamedTuple):
    trades: Sequence[Vector] = ()  # each has a constant for each forest
    traders: Sequence[int] = ()  # the forests that take part in them
    multipliers: Sequence[Multiplier] = ()


def find_trades(targets: Sequence[Target], x: Vector, has_level: Any = True) -> Ties:
    """Combinations of constants, one for each forest, that the log-density hardly sees."""
    if len(targets) < 2:
        return Ties()
    products = map(Curvature(targets[0].density, x).in_f, targets)
    levels = np.array([[product[other.rows].sum() for other in targets] for product in products])
    units = np.where((np.diag(levels) > 0) & has_level, np.diag(levels), np.inf) ** -0.5
    relative = np.nan_to_num(levels * np.outer(units, units), posinf=0, neginf=0)
    np.fill_diagonal(relative, 1.0)
    values, vectors = np.linalg.eigh((relative + relative.T) / 2)
    trades = vectors.T[values < _SLACK][:_MAX_TRADES]
    return Ties(list(trades * units), np.flatnonzero((np.abs(trades) > 0.1).any(axis=0)).tolist())


def small_parameters(density: LogDensity, without: Collection[int] = ()) -> list[int]:
    """Positions in the state of the smallest parameters."""
    entries: list[int] = []
    for part in sorted(density.parameters.values(), key=lambda part: part.stop - part.start):
        others = [entry for entry in range(part.start, part.stop) if entry not in without]
        entries += others if len(entries) + len(others) <= SCALARS else []
    return entries


def find_multipliers(target: Target, x: Vector, known: Collection[str]) -> Iterator[Multiplier]:
    """The scalars, but for those `known`, whose move divides the gradient in f by its factor."""
    density = target.density
    before = density(x)[1][target.rows]
    tolerance = 10 * density.epsilon**0.5 * np.abs(before).max()
    others = {
        e for n, p in density.parameters.items() if n in known for e in range(p.start, p.stop)
    }
    for entry in small_parameters(density, others) if x[target.rows].any() else ():
        for is_logarithm in (True, False):
            found = Multiplier(target.rows, entry, is_logarithm)
            after = density(found.moved(x, 0.5))[1][target.rows]
            if np.abs(after * math.exp(0.5) - before).max() < tolerance:
                yield found
