"""Trading a constant between forests, as in ``f + g`` or under a softmax.

The data then fix only some combinations of the forests' levels, and forests that are updated in
turn would creep along the others.
"""

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from .proposals import Position
from .slices import slice_step
from .target import LogDensity, Vector

Forests = list[tuple[Chain, slice]]

_MAX_TRADES = 8
_SLACK = 0.2  # the most curvature along a trade, as a share of that along one forest's level


class Trades:
    """The trades that a survey at `state` finds.

    Attributes
    ----------
    forests : list of int
        The positions of those that take part.
    """

    def __init__(self, density: LogDensity, forests: Forests, state: Vector) -> None:
        self._density, self._forests = density, forests
        directions, units = _find_trades(density, forests, state)
        self.shares = directions * units
        self.forests = np.flatnonzero((np.abs(directions) > 0.1).any(axis=0)).tolist()

    def __call__(self, position: Position, rng: Generator, draw: int | None) -> None:
        for shares in self.shares:
            _trade(self._density, self._forests, position, shares, rng)


def _find_trades(density: LogDensity, forests: Forests, state: Vector) -> tuple[Vector, Vector]:
    """(trades, forests) combinations of constants that the log-density hardly sees, and units."""
    if len(forests) < 2:
        return np.zeros((0, 1)), np.ones(1)
    gradient, curvature = density(state)[1], []
    for chain, rows in forests:
        moved, step = state.copy(), density.epsilon**0.25 * chain.prior.scale
        moved[rows] += step
        change = (gradient - density(moved)[1]) / step
        curvature.append([change[other].sum() for _, other in forests])
    sizes = np.diag(curvature)
    units = np.where(sizes > 0, sizes, np.inf) ** -0.5
    relative = np.nan_to_num(np.array(curvature) * np.outer(units, units), posinf=0, neginf=0)
    np.fill_diagonal(relative, 1.0)
    values, vectors = np.linalg.eigh((relative + relative.T) / 2)
    return vectors.T[values < _SLACK][:_MAX_TRADES], units


def _trade(
    density: LogDensity, forests: Forests, position: Position, shares: Vector, rng: Generator
) -> None:
    """Add a slice-sampled multiple of `shares` to the forests, with their trees as they are."""
    gradients, precisions = np.transpose([chain.level_prior() for chain, _ in forests])
    gradient, precision = shares @ gradients, shares**2 @ precisions
    direction = np.zeros(len(position.state))
    for (_, rows), share in zip(forests, shares, strict=True):
        direction[rows] = share

    def log_prior(multiple: float) -> float:
        return (gradient - 0.5 * precision * multiple) * multiple

    def along(multiple: float) -> float:
        return density(position.state + multiple * direction)[0]

    width = 6 / np.sqrt(precision)
    multiple, position.value = slice_step(along, log_prior, position.value, width, rng)
    for (chain, rows), share in zip(forests, shares, strict=True):
        chain.shift(multiple * share)
        position.state[rows] = chain.fit
