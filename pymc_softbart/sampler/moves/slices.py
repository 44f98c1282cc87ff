"""Slice sampling along a path through the state, and the paths along which sweeps only creep."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...kernel.arrays import Vector
from ...kernel.part import Part
from ..site import Site
from ..state import Info, State
from ..survey.ties import Multiplier
from ..tuning import Dial

_MAX_SHRINKS = 50


class Path(NamedTuple):
    """Functions of the step from the current state. Steps add up: the paths form a group."""

    at: Callable[[float], Vector]
    log_prior: Callable[[float], float] = lambda _: 0.0  # of the forests, with the Jacobian
    go: Callable[[float], None] = lambda _: None  # take the forests along
    unit: float = 1.0  # of the step; the same all along the path


class Slice(NamedTuple):
    """Neal's (2003) shrinkage from a randomly placed interval."""

    path: Callable[[Vector], Path]
    width: Dial

    def step(self, state: State, rng: Generator) -> Info:
        path = self.path(state.x)
        level = state.value + path.log_prior(0.0) - rng.exponential()
        width = self.width.value * path.unit
        high = width * rng.random()
        low = high - width
        for _ in range(_MAX_SHRINKS):
            step = low + (high - low) * rng.random()
            value = state.density(x := path.at(step))[0]
            if value + path.log_prior(step) > level:
                path.go(step)
                state.move_to(x, value)
                return Info([(self.width, abs(step) / width)])
            low, high = (step, high) if step < 0 else (low, step)
        return Info([(self.width, 0.0)])


def stretch(parts: Sequence[tuple[Site, Part]], x: Vector) -> Path:
    """Some parts of some forests and their scales grow by ``exp(step)``.

    Sweeps change values and scale in turn, and so only creep where the data hardly bound the scale:
    towards 0 if there is little signal, and up its heavy tail if classes are separated.
    """
    own = np.zeros(len(x))
    for site, part in parts:
        own[site.target.rows] += site.forest.centre(part.fit)
    rest = x - own

    def go(step: float) -> None:
        for _, part in parts:
            part.stretch(math.exp(step))

    def log_prior(step: float) -> float:
        return sum(part.stretch_log_prior(step) for _, part in parts)

    return Path(lambda step: rest + math.exp(step) * own, log_prior, go)


def trade(sites: Sequence[Site], shares: Vector, x: Vector) -> Path:
    """Each forest's level rises by its share of the step."""
    gradients, precisions = np.transpose([site.forest.trees.level_prior() for site in sites])
    gradient, precision, direction = shares @ gradients, shares**2 @ precisions, np.zeros(len(x))
    for site, share in zip(sites, shares, strict=True):
        direction[site.target.rows] = share

    def go(step: float) -> None:
        for site, share in zip(sites, shares, strict=True):
            site.forest.trees.shift(step * share)

    def log_prior(step: float) -> float:
        return (gradient - 0.5 * precision * step) * step

    return Path(lambda step: x + step * direction, log_prior, go, 3 / math.sqrt(precision))


def multiply(site: Site, multiplier: Multiplier, x: Vector) -> Path:
    """All of f grows by ``exp(step)``, and the scalar that multiplies it shrinks."""
    forest, (gradient, precision) = site.forest, site.forest.trees.level_prior()
    parts = stretch([(site, part) for part in forest.parts], x)

    def shift(step: float) -> float:  # a stretch is about `loc`, and this move about 0
        return -math.expm1(-step) * forest.prior.loc

    def go(step: float) -> None:
        forest.trees.shift(shift(step))
        parts.go(step)

    def log_prior(step: float) -> float:
        level = (gradient - 0.5 * precision * shift(step)) * shift(step)
        return level + parts.log_prior(step) - (0.0 if multiplier.is_logarithm else step)

    return Path(lambda step: multiplier.moved(x, step), log_prior, go)


def scalar(entry: int, x: Vector) -> Path:
    """One entry of another parameter.

    NUTS scales each parameter by its marginal spread. That of an offset drawn with the leaves is
    far wider than its spread given f, which forces short steps on a noise scale beside it.
    """
    direction = np.zeros(len(x))
    direction[entry] = 1.0
    return Path(lambda step: x + step * direction)
