"""Stretching a forest about `loc`: its leaves and their scale grow or shrink by one factor.

Sweeps change the leaves and their scale in turn, and so only creep where the data hardly bound that
scale: towards 0 if there is little signal, and up its heavy tail if classes are separated.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from ..kernel.state import LEAF_SCALE
from .proposals import Position
from .scalars import slice_update
from .target import Vector

DEFAULT_WIDTH = 2.0


def _log_prior(log_scale: float, trees: int) -> float:
    """Of the logarithm of the half-Cauchy leaf scale. That of the leaves in its units is fixed."""
    return log_scale - math.log1p(trees * math.exp(2 * log_scale))


def draw_stretch(
    chain: Chain,
    log_likelihood: Callable[[Vector], float],
    value: float,
    rng: Generator,
    width: float = DEFAULT_WIDTH,
) -> tuple[float, float]:
    """Slice-sample a factor for `Chain.stretch`; it is 1 if the leaf scale is held fixed.

    `value` is the log-likelihood of the current f. Returns the factor, and the value after it.
    """
    prior, start = chain.prior, math.log(chain.forest.hyper[LEAF_SCALE])
    if prior.leaf_scale is not None:
        return 1.0, value
    departure = chain.fit - prior.loc

    def density(point: Vector) -> tuple[float, None]:
        fit = prior.loc + math.exp(point[0]) * departure
        return log_likelihood(fit) + _log_prior(start + point[0], prior.m), None

    along = Position(np.zeros(1), value + _log_prior(start, prior.m))
    slice_update(density, along, 0, width, rng)
    log_factor = float(along.state[0])
    return math.exp(log_factor), along.value - _log_prior(start + log_factor, prior.m)
