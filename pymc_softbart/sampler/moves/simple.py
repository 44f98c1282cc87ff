"""Moves that leave the flat state as it is, and so need no test."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.random import Generator

from ...kernel.arrays import Vector
from ...kernel.part import Sweepable
from ..site import BaseSite
from ..state import Info, Move, State


class Augment(NamedTuple):
    """Have the log-density redraw latent variables of its own, given the state."""

    redraw: Callable[[Vector, Generator], None]

    def step(self, state: State, rng: Generator) -> Info:
        self.redraw(state.x, rng)
        state.move_to(state.x)
        return Info()


class Expand(NamedTuple):
    """Make the surrogate for the sweeps that follow."""

    site: BaseSite
    mean: Vector

    def step(self, state: State, rng: Generator) -> Info:
        self.site.surrogate = self.site.expand(state.x, self.mean, rng)
        return Info()


class Hyperparameters(NamedTuple):
    part: Sweepable

    def step(self, state: State, rng: Generator) -> Info:
        self.part.update_hyperparameters(rng)
        return Info()


class Sometimes(NamedTuple):
    move: Move
    chance: float

    def step(self, state: State, rng: Generator) -> Info:
        return self.move.step(state, rng) if rng.random() < self.chance else Info()
