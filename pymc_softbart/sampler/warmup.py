"""Warm-up: all that is not exact, and all adaptation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..kernel.arrays import Vector
from .moves.sweeps import propose
from .plan import Planner, Stage
from .site import BaseSite
from .state import Info, State
from .survey.ties import find_multipliers, find_trades
from .target import Target
from .tuning import FOLLOW, RADIUS, Dial

# The schedule, in draws from the start.
CLIMB = 40  # until here, expand at the current fit
SPARSE_FROM = 50  # earlier, sparsity would lock true predictors out
ADDED_FROM = 50  # started with the soft trees, an added part would take their smooth signal
SHORTEST = 60  # forests that start blank get this many, whatever `tune` is
HELD = 90  # until here an added part's scale is reset, or its small first values would shrink it
SETTLING = 110  # but a short warm-up leaves it this many draws to come down from there
TRIAL = 130  # until here an added part is swept at every draw, however small it is
RESCUE, STUCK = 200, 5  # until here, a chain that rejects so many draws in a row climbs again
REFRESH = 50  # draws between costly expansions
# These are for a warm-up of up to 1,000 draws, and grow with a longer one.
SURVEYS, LATE_SURVEYS = (10, 30), (100, 200, 400)
OFFSETS_UNTIL = 200  # or half way. Then they rest, so that NUTS learns their spread given f

_START = 1.5  # an added part's first size, in sds of the noise
_NARROWEST, _WIDEST = 1e-6, 0.1  # bounds on an early spread of f, in units of its scale


class Climb(NamedTuple):
    """Damped Newton sweeps from the current fit, which reach data that are far away."""

    site: BaseSite
    sweeps: float
    radius: Dial

    def step(self, state: State, rng: Generator) -> Info:
        site, trees, before = self.site, self.site.trees, state.x[self.site.target.rows].copy()
        plain = site.expand(state.x, state.x, rng)
        weight, gradient = plain.quadratic.weight, plain.quadratic.gradient
        pull = np.abs(gradient).reshape(len(trees.scales), -1) / (self.radius.value * trees.scales)
        damped = replace(plain.quadratic, weight=weight + pull.ravel())
        site.surrogate = plain._replace(quadratic=damped)
        (piece,) = trees.pieces(rng, self.sweeps, 1)
        proposal = propose(site, trees, piece, state.x, rng, True)[0]
        if proposal is not None:  # let through whatever gains a fair part of what was promised
            slack = 4 + 0.75 * abs(proposal.correction)
            proposal = proposal._replace(correction=proposal.correction + slack)
        if accepted := state.test(proposal, rng):
            bounds = np.square([_NARROWEST * site.target.scale, _WIDEST * site.target.scale])
            change = state.x[site.target.rows] - before
            site.anchor.variance[:] = np.clip(change.var() / 2, *bounds)
        site.anchor.curvature[:], site.anchor.rejections = weight, 0
        return Info([(self.radius, accepted)], trees, self.sweeps, accepted * self.sweeps, accepted)


def best_shift(target: Target, x: Vector) -> float:
    """The constant to add to f for the highest density, under a heavy-tailed penalty."""

    def score(shift: float) -> float:
        return target.at(x, x[target.rows] + shift)[0] - np.log1p((shift / target.scale) ** 2)

    best, reach = 0.0, target.scale * 4.0**20
    for depth in (24, 6, 6, 6):
        steps = reach * 4.0 ** -np.arange(depth)
        found = max([best, *(best + steps), *(best - steps)], key=score)
        best, reach = found, max(abs(found - best), steps[-1])
    return best


class WarmUp:
    """Around each draw of warm-up. `tune` is their number; PyMC 5 does not tell it."""

    def __init__(self, planner: Planner, tune: int | None) -> None:
        self._planner, self._memory, tune = planner, planner.memory, tune or 1000
        self._sites, longer = [*planner.sites, *planner.shared], max(tune / 1000, 1)
        self._surveys = {*SURVEYS, *(round(longer * draw) for draw in LATE_SURVEYS)}
        self._held_until = min(HELD, tune - SETTLING)
        self._offsets_until = min(longer * OFFSETS_UNTIL, max(tune // 2, SHORTEST))

    def reach_level(self, x: Vector) -> None:
        sites = [site for site in self._planner.sites if not site.forest.prior.centred]
        for site in sites * min(len(sites), 2):
            site.forest.trees.shift(best_shift(site.target, x), widen=True)
            x[site.target.rows] = site.forest.fit

    def survey(self, x: Vector, rng: Generator) -> None:
        for site in self._sites:
            site.survey(x, self._memory.mean, rng)
        sites = self._planner.sites
        free = [site for site in sites if all(part.learns_scale for part in site.forest.parts)]
        found = [m for site in free for m in find_multipliers(site.target, x, site.known.offsets)]
        targets, levels = [s.target for s in sites], [not s.forest.prior.centred for s in sites]
        self._memory.ties = find_trades(targets, x, levels)._replace(multipliers=found)
        for index, site in enumerate(sites):
            is_tied = site.anchor.loose or index in self._memory.ties.traders
            site.anchor.follow = self._memory.dial(FOLLOW, site.key) if is_tied else None

    def begin(self, x: Vector, rng: Generator) -> Stage:
        draw, climbs = self._memory.draw, {}
        if draw in self._surveys:
            self.survey(x, rng)
        for site in self._sites:
            site.trees.set_sparsity(draw >= SPARSE_FROM)
            if draw < CLIMB or draw % REFRESH == 0:
                site.anchor.kept = None
            if (
                draw < (RESCUE if site.anchor.rejections > STUCK else CLIMB)
                and not site.is_gaussian
            ):
                sweeps = min(self._planner.soft_sweeps(site)[0], 2)
                climbs[site] = Climb(site, sweeps, self._memory.dial(RADIUS, site.key))
        for site in self._planner.sites if draw >= ADDED_FROM else ():
            for part in site.forest.added:
                if part.is_blank or draw < self._held_until:
                    part.start(_START * _noise(site))
        offsets, trial = draw < self._offsets_until, float(draw < TRIAL)
        return Stage(climbs, draw >= CLIMB, offsets, draw >= ADDED_FROM, trial, False)

    def learn(self, x: Vector, stage: Stage, infos: list[Info]) -> None:
        """Running means remember the last quarter of warm-up."""
        memory = self._memory
        rate = 1.0 if memory.draw < CLIMB else 4 / (memory.draw - CLIMB + 16)
        for dial, reading in (pair for info in infos for pair in info.readings):
            dial.learn(reading)
        for site in self._sites:
            if site not in stage.climbs:
                _learn(site, x, rate, [i for i in infos if i.part is site.trees and i.sweeps])
        for site in self._planner.sites if stage.added_parts else ():
            for part in site.forest.added:
                usual = site.anchor.scales.get(part.name, part.scale)
                site.anchor.scales[part.name] = usual * (part.scale / usual) ** rate
        memory.mean += rate * (x - memory.mean)
        memory.draw += 1

    def end(self) -> Stage:
        for site in self._sites:
            site.trees.set_sparsity(True)
        return Stage()


def _noise(site: BaseSite) -> float:
    """The sd of a typical row's noise, up to f's scale. A few heavy rows do not lower it."""
    curvature = site.anchor.curvature
    typical = np.minimum(
        curvature, np.quantile(curvature[curvature > 0], 0.75) if curvature.any() else 0
    )
    return 1 / math.sqrt(max(typical.mean(), (_START / site.target.scale) ** 2))


def _learn(site: BaseSite, x: Vector, rate: float, sweeps: list[Info]) -> None:
    anchor, quadratic = site.anchor, site.surrogate.quadratic
    anchor.curvature += rate * (quadratic.weight - anchor.curvature)
    if site.is_gaussian:
        anchor.fits = not any(info.misfit for info in sweeps if not info.with_offsets)
        anchor.offsets_fit &= all(i.accepted and not i.misfit for i in sweeps if i.with_offsets)
        return
    anchor.rejections = 0 if any(info.accepted for info in sweeps) else anchor.rejections + 1
    gap = site.surrogate.total(x, x[site.target.rows]) - quadratic.anchor
    gap -= gap.mean() if anchor.shape.flat else 0.0
    anchor.variance += rate * (gap**2 + (_NARROWEST * site.target.scale) ** 2 - anchor.variance)
