"""Stretching a part of a forest: its leaves and their scale grow or shrink by one factor.

Sweeps change the leaves and their scale in turn, and so only creep where the data hardly bound that
scale: towards 0 if there is little signal, and up its heavy tail if classes are separated.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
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

    def __init__(self, parts: Sequence[tuple[Part, Target]], width: float = 2.0) -> None:
        self.parts, self.width = parts, width

    def __call__(self, position: Position, rng: Generator, draw: int | None) -> None:
        own, density = np.zeros(len(position.state)), self.parts[0][1].density
        for part, target in self.parts:
            own[target.rows] += target.scale * part.part_fit
        rest = position.state - own

        def log_likelihood(step: float) -> float:
            return density(rest + math.exp(step) * own)[0]

        def log_prior(step: float) -> float:
            return sum(part.stretch_log_prior(step) for part, _ in self.parts)

        step, value = slice_step(log_likelihood, log_prior, position.value, self.width, rng)
        for part, _ in self.parts:
            part.stretch(math.exp(step))
        position.move_to(rest + math.exp(step) * own, value)
        if draw is not None:
            self.width += 0.1 * (8 * min(abs(step), _WIDEST) - self.width)
