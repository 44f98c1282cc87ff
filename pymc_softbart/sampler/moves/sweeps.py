"""Sweeps of the kernel as Metropolis-Hastings proposals.

A sweep is reversible under the prior times a quadratic stand-in Q. If Q does not depend on what
the sweep changes, accepting with probability ``exp(gain in log-density - gain in Q)`` leaves the
true posterior invariant, however poor Q is.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ...kernel.arrays import Vector
from ...kernel.part import Likelihood, Piece, Sweepable
from ..centring import make_lift
from ..expansion import Quadratic
from ..site import BaseSite
from ..state import Info, Proposal, State
from ..tuning import Dial


def _likelihood(
    part: Sweepable, quadratic: Quadratic, gradient: Vector, tether: Vector | None, rng: Generator
) -> tuple[Likelihood, float]:
    """The quadratic, with its `gradient` at f, in a form that `part` takes; and its power.

    A `tether` is each row's precision for pseudo-data that are drawn around f. They shorten the
    step, and leave the sweep reversible under the quadratic.
    """
    weight, links = quadratic.weight, quadratic.links
    noise: Vector | float = 0.0
    if links is not None and not part.takes_links:
        (added, noise), links = quadratic.unlinked(rng), None
        weight = weight + added
    if tether is not None:
        noise = noise + np.sqrt(tether) * rng.standard_normal(len(weight))
        if quadratic.flat:  # the tether holds the free constant too, so that is drawn first
            gradient = gradient - weight * gradient.sum() / weight.sum()
            noise -= weight * rng.standard_normal() / np.sqrt(weight.sum())
        weight = weight + tether
    if (power := part.power(weight)) < 1:
        weight, gradient, noise = power * weight, power * gradient, power**0.5 * noise
        links = None if links is None else power * links
    return Likelihood(weight, gradient + noise, links, quadratic.flat), power


def propose(
    site: BaseSite,
    part: Sweepable,
    piece: Piece,
    x: Vector,
    rng: Generator,
    with_offsets: bool = False,
    tether: Vector | None = None,
) -> tuple[Proposal | None, float, int]:
    """Sweep under the site's surrogate. Also returns its power, and the changes to trees."""
    surrogate, rows, x = site.surrogate, site.target.rows, x.copy()
    centring, promised = make_lift(site, x, rng), 0.0
    start = surrogate.total(x, x[rows] + centring.lift)
    gradient = surrogate.quadratic.gradient_at(start)
    likelihood, power = _likelihood(part, surrogate.quadratic, gradient, tether, rng)
    if linear := surrogate.linear if with_offsets else None:
        ridge, terms, origin = linear
        terms = terms._replace(score=terms.score - terms.precision @ ridge.coefficients(x, origin))
        likelihood = likelihood._replace(offsets=(terms := centring.prior(terms)))
    if (swept := part.propose(rng, likelihood, piece)) is None:
        return None, power, 0
    if linear:
        ridge.move(x, swept.offsets)
        promised = float((terms.score - terms.precision @ swept.offsets / 2) @ swept.offsets)
    x[rows] = site.forest.fit
    promised -= centring.close(x)
    step = surrogate.total(x, x[rows] + centring.lift) - start
    promised += power * surrogate.quadratic.gain(gradient, step)
    return Proposal(x, site.target.density(x)[0], -promised, swept.undo), power, swept.changes


@dataclass
class Sweep:
    """Sweeps of one part under its site's surrogate, with a test for each block.

    Over-relaxation gains only while a part is visited in one order. So the direction is part of the
    state, and turns at a rejection, which keeps the test exact (Diaconis, Holmes and Neal 2000).
    """

    site: BaseSite
    part: Sweepable
    sweeps: Callable[[], float]  # which may read only what they leave alone
    blocks: int = 1
    offsets: float = 0.0  # the chance that they move too
    tether: Vector | None = None
    brake: Dial | None = None  # what sets the `tether` or the `blocks`
    effort: Dial | None = None
    reversed: set[Hashable] = field(default_factory=set)
    rescales: bool = False

    def step(self, state: State, rng: Generator) -> Info:
        site, part, tether, worth = self.site, self.part, self.tether, 1.0
        with_offsets = site.surrogate.linear is not None and rng.random() < self.offsets
        if tether is not None:
            damping = math.exp(rng.uniform(-2, 1)) * (self.brake.value if self.brake else 1.0)
            tether, worth = damping * tether, 1 / (1 + damping)
        key, done, accepted, changes, misfit = (site.key, part.name), 0.0, 0.0, 0, False
        for order, passes, _ in part.pieces(rng, self.sweeps(), self.blocks):
            piece = Piece(order[:: -1 if key in self.reversed else 1].copy(), passes, self.rescales)
            proposal, power, made = propose(site, part, piece, state.x, rng, with_offsets, tether)
            if proposal is not None and power == 1:
                rounding = state.density.epsilon**0.5 * (abs(state.value) + abs(proposal.value))
                misfit |= abs(state.log_ratio(proposal)) > 0.01 + rounding
            done, changes = done + (work := passes * len(order) / part.count), changes + made
            if state.test(proposal, rng):
                accepted += work
            else:
                self.reversed ^= {key}
        if part.settle():
            state.x[site.target.rows] = site.forest.fit
            state.move_to(state.x)
        if not done:
            return Info()
        readings = [(self.brake, accepted / done)] if self.brake and not with_offsets else []
        if self.effort:
            readings.append((self.effort, self.effort.value * changes / (done * part.count)))
        return Info(readings, part, done, accepted, worth * accepted / done, with_offsets, misfit)


@dataclass
class LocalSweep:
    """A sweep on pseudo-data drawn around the current f (Titsias and Papaspiliopoulos 2018).

    The pseudo-data are ``Normal(f + gradient / weight, 1 / weight)``. No anchor is needed, and a
    large enough weight is accepted under any density, in exchange for a shorter step.
    """

    site: BaseSite
    sweeps: float
    weight: Vector
    tether: Dial  # multiplies the weight

    def step(self, state: State, rng: Generator) -> Info:
        trees, target, x = self.site.trees, self.site.target, state.x.copy()
        weight, fit, proposal = self.tether.value * self.weight, trees.fit, None
        weight *= trees.power(weight)
        gradient = self.site.forest.centre(state.density(x)[1][target.rows])
        data = fit + gradient / weight + rng.standard_normal(len(fit)) / np.sqrt(weight)
        (piece,) = trees.pieces(rng, self.sweeps, 1)
        if swept := trees.propose(rng, Likelihood(weight, weight * (data - fit)), piece):
            x[target.rows] = self.site.forest.fit
            value, after = state.density(x)
            reverse = _drift(self.site.forest.centre(after[target.rows]), data - trees.fit, weight)
            proposal = Proposal(
                x, value, reverse - _drift(gradient, data - fit, weight), swept.undo
            )
        accepted = state.test(proposal, rng)
        return Info([(self.tether, accepted)], trees, progress=accepted / max(self.tether.value, 1))


def _drift(gradient: Vector, gap: Vector, weight: Vector) -> float:
    """What the gradient adds to the log-density of pseudo-data that lie `gap` above f."""
    return float(gradient @ (gap - 0.5 * gradient / weight))
