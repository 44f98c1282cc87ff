"""A scalar that multiplies a forest, as in ``a * f``: the data fix only their product."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from .proposals import Position
from .scalars import small_parameters
from .slices import slice_step
from .stretch import Part
from .target import Target, Vector

_WIDTH = 3.0


@dataclass(frozen=True)
class Multiplier:
    """A slice update of the factor by which f grows, and the scalar at `entry` shrinks."""

    chain: Chain
    target: Target
    entry: int
    is_logarithm: bool  # whether the state holds the scalar's logarithm

    def moved(self, state: Vector, step: float) -> Vector:
        state, factor = state.copy(), math.exp(step)
        state[self.target.rows] *= factor
        old = state[self.entry]
        state[self.entry] = old - step if self.is_logarithm else old / factor
        return state

    def __call__(self, position: Position, rng: Generator, draw: int | None) -> None:
        chain, (gradient, precision) = self.chain, self.chain.level_prior()
        parts: list[Part] = [chain] if chain.rough is None else [chain, chain.rough]

        def shift(step: float) -> float:  # a stretch is about `loc`, and this move about 0
            return -math.expm1(-step) * chain.prior.loc

        def log_prior(step: float) -> float:
            level = (gradient - 0.5 * precision * shift(step)) * shift(step)
            jacobian = 0.0 if self.is_logarithm else -step
            return level + jacobian + sum(part.stretch_log_prior(step) for part in parts)

        def along(step: float) -> float:
            return self.target.density(self.moved(position.state, step))[0]

        step, value = slice_step(along, log_prior, position.value, _WIDTH, rng)
        chain.shift(shift(step))
        for part in parts:
            part.stretch(math.exp(step))
        position.move_to(self.moved(position.state, step), value)


def find_multipliers(chain: Chain, target: Target, state: Vector) -> Iterator[Multiplier]:
    """The scalars for which such a move divides the gradient in f by its factor."""
    density = target.density
    before = density(state)[1][target.rows]
    tolerance = 10 * density.epsilon**0.5 * np.abs(before).max()
    if chain.prior.leaf_scale is not None or not (tolerance and state[target.rows].any()):
        return
    for entry in small_parameters(density, np.zeros(0, dtype=int)).tolist():
        for is_logarithm in (True, False):
            move = Multiplier(chain, target, entry, is_logarithm)
            after = density(move.moved(state, 0.5))[1][target.rows]
            if np.abs(after * math.exp(0.5) - before).max() < tolerance:
                yield move
