"""Moves that leave the flat state as it is, and so need no test."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.random import Generator

from ...kernel.arrays import Vector
from ...kernel.part import Level, Sweepable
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
        site = self.site
        surrogate = site.surrogate = site.expand(state.x, self.mean, rng)
        if site.anchor.follow is None or site.sway is None:
            return Info()
        gap = surrogate.total(state.x, state.x[site.target.rows]) - surrogate.quadratic.anchor
        weighed = site.anchor.curvature * site.sway
        size = weighed @ site.sway + abs(weighed @ gap) + 1.0
        return Info([(site.anchor.follow, float(weighed @ gap / size))])


class Hyperparameters(NamedTuple):
    part: Sweepable

    def step(self, state: State, rng: Generator) -> Info:
        self.part.update_hyperparameters(rng)
        return Info()


class FreeLevel(NamedTuple):
    """Draw from its prior the level of a centred forest, which the log-density does not see."""

    trees: Level

    def step(self, state: State, rng: Generator) -> Info:
        gradient, precision = self.trees.level_prior()
        self.trees.shift(rng.normal(gradient / precision, precision**-0.5))
        return Info()


class Sometimes(NamedTuple):
    move: Move
    chance: float

    def step(self, state: State, rng: Generator) -> Info:
        return self.move.step(state, rng) if rng.random() < self.chance else Info()
