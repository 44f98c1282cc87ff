"""Stretching a part of a forest: its leaves and their scale grow or shrink by one factor.

Sweeps change the leaves and their scale in turn, and so only creep where the data hardly bound that
scale: towards 0 if there is little signal, and up its heavy tail if classes are separated.
"""

import math
from typing import Protocol

from numpy.random import Generator

from .proposals import Position
from .slices import slice_step
from .target import Target, Vector

_WIDEST = 2.0  # the largest change in the log scale that the interval is sized for


class Part(Protocol):
    """The soft trees or the rough part."""

    @property
    def part_fit(self) -> Vector: ...

    def stretch(self, factor: float) -> None: ...

    def stretch_log_prior(self, log_factor: float) -> float: ...


class Stretch:
    """A slice update of the factor, from an interval whose width warm-up learns."""

    def __init__(self, part: Part, target: Target, width: float = 2.0) -> None:
        self.part, self.target, self.width = part, target, width

    def __call__(self, position: Position, rng: Generator, draw: int | None) -> None:
        part, target = self.part, self.target
        fit, own = position.state[target.rows], target.scale * part.part_fit
        rest = fit - own

        def log_likelihood(step: float) -> float:
            return target.at(position.state, rest + math.exp(step) * own)[0]

        step, value = slice_step(
            log_likelihood, part.stretch_log_prior, position.value, self.width, rng
        )
        part.stretch(math.exp(step))
        fit[:], position.value = rest + math.exp(step) * own, value
        if draw is not None:
            self.width += 0.1 * (8 * min(abs(step), _WIDEST) - self.width)
