"""Stretching a forest about `loc`: its leaves and their scale grow or shrink by one factor.

Where the data hardly bound f, as when classes are separated, the posterior has the heavy tail of
the leaf scale's prior. Sweeps creep along it, since they change the leaves and their scale in turn.
"""

import math

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from ..kernel.state import LEAF_SCALE
from .proposals import Position
from .scalars import slice_update
from .target import Target, Vector


def _log_prior(log_scale: float, trees: int) -> float:
    """Of the logarithm of the half-Cauchy leaf scale. That of the leaves in its units is fixed."""
    return log_scale - math.log1p(trees * math.exp(2 * log_scale))


def stretch(
    chain: Chain, target: Target, position: Position, width: float, rng: Generator
) -> float:
    """Slice-sample the logarithm of the factor in an interval of `width`, and return it."""
    prior, start = chain.prior, math.log(chain.forest.hyper[LEAF_SCALE])
    departure = position.state[target.rows] - prior.loc

    def density(point: Vector) -> tuple[float, Vector]:
        value, gradient = target.at(position.state, prior.loc + math.exp(point[0]) * departure)
        return value + _log_prior(start + point[0], prior.m), gradient

    along = Position(np.zeros(1), position.value + _log_prior(start, prior.m))
    slice_update(density, along, 0, width, rng)
    log_factor = float(along.state[0])
    chain.stretch(math.exp(log_factor))
    position.state[target.rows] = chain.fit
    position.value = along.value - _log_prior(start + log_factor, prior.m)
    return log_factor
