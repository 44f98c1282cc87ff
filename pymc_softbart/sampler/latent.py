"""Jumps of many latent values at once, each with its own decision.

Given the forest, a row's latent predictor can have several modes, which NUTS does not cross. But
the rows are independent, so one evaluation of the log-density's terms judges a jump for all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import log_expit

from ..kernel.arrays import Indices, Vector
from .tuning import JUMP_SIZES

Terms = Callable[[Vector], Vector]  # from the latent values to the log-density's summands

_PROBES = 3  # of each half of the values, since a forest can be level where one probe lands


class Jumps(NamedTuple):
    """The move. A wrong `owner` lowers its acceptance, and leaves it exact."""

    owner: Indices  # the latent value that each summand depends on; for none, their number
    spread: float

    def step(self, terms: Terms, values: Vector, here: Vector, rng: Generator) -> Vector:
        """Move `values` in place; `here` are their terms. Returns the terms at the result.

        Each value gets a partner by a symmetric step, and the two swap with Barker's probability.
        One Metropolis-Hastings test follows, whose ratio is 1 if the values are independent.
        """
        count = len(values)
        smallest, largest = JUMP_SIZES
        sizes = self.spread * smallest * (largest / smallest) ** rng.random(count)
        partners = values + sizes * rng.standard_normal(count)
        odds = self._gains(here, terms(partners), count)
        swaps = odds > rng.logistic(size=count)
        new, left = np.where(swaps, partners, values), np.where(swaps, values, partners)
        there, signs = terms(new), np.where(swaps, 1.0, -1.0)
        back = log_expit(signs * self._gains(there, terms(left), count))
        if (there - here).sum() + (back - log_expit(signs * odds)).sum() > -rng.exponential():
            values[:] = new
            return there
        return here

    def _gains(self, start: Vector, end: Vector, count: int) -> Vector:
        gains = np.bincount(self.owner, end - start, count + 1)[:count]
        return np.where(np.isnan(gains), -np.inf, gains)


def find_jumps(terms: Terms, values: Vector, rng: Generator) -> Jumps | None:
    """None if some summand depends on several values.

    For each bit of the values' positions, those with a 0 and those with a 1 are moved in turn. The
    halves to which a summand responds spell its owner's position.
    """
    here, count, spread = terms(values), len(values), float(values.std())
    owner, is_moved = np.zeros(len(here), np.int64), np.zeros(len(here), bool)
    for bit in range((count - 1).bit_length()):
        responds = np.zeros((2, len(here)), bool)
        for side in (0, 1) * _PROBES:
            other = rng.permutation(values) + 0.1 * spread * rng.standard_normal(count)
            is_chosen = (np.arange(count) >> bit) & 1 == side
            responds[side] |= terms(np.where(is_chosen, other, values)) != here
        if responds.all(axis=0).any():
            return None
        owner, is_moved = owner | responds[1] << bit, is_moved | responds.any(axis=0)
    return Jumps(np.where(is_moved, owner.clip(max=count), count), spread) if spread else None
