"""Sweeps of the kernel as Metropolis-Hastings proposals.

A sweep is reversible under the prior times a quadratic stand-in Q. If Q does not depend on what
the sweep changes, accepting with probability ``exp(gain in log-density - gain in Q)`` leaves the
true posterior invariant, however poor Q is.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from ..kernel.rough.chain import RoughChain
from ..kernel.sweeper import Sweeper
from .expansion import Quadratic
from .linear import LinearTerms, Ridge
from .target import Indices, Target, Vector, inner


@dataclass
class Position:
    """The state, with the log-density there. Accepted proposals change it in place."""

    state: Vector
    value: float

    def move_to(self, state: Vector, value: float) -> None:
        self.state[:], self.value = state, value


@dataclass
class Surrogate:
    """A quadratic in f plus the offset of linear terms, whose coefficients are at `current`."""

    quadratic: Quadratic
    linear: tuple[Ridge, LinearTerms] | None = None
    current: Vector = field(default_factory=lambda: np.zeros(0))

    def total(self, fit: Vector) -> Vector:
        """f with the linear terms' offset."""
        if self.linear is None:
            return fit
        return fit + self.linear[1].offset(self.current)


@dataclass(frozen=True)
class Outcome:
    accepted: bool
    log_ratio: float = np.nan  # NaN where the kernel could not use the surrogate as it was


def _set_likelihood(
    chain: Sweeper, quadratic: Quadratic, fit: Vector, tether: Vector | None, rng: Generator
) -> float:
    """Return the power to which the kernel raised the quadratic; NaN if it cannot be used."""
    weight, links = quadratic.weight, quadratic.links
    if is_unlinked := links is not None and len(chain.scales) > 1:
        (weight, gradient), links = quadratic.unlinked_at(fit, rng), None
    else:
        gradient = quadratic.gradient_at(fit)
    if tether is not None:
        pull = gradient + np.sqrt(tether) * rng.standard_normal(len(fit))
        if quadratic.flat:  # the tether holds the free constant too, so that is drawn first
            total = weight.sum()
            pull -= weight * (gradient.sum() + np.sqrt(total) * rng.standard_normal()) / total
        if chain.set_likelihood(weight + tether, pull, links) == 1:
            return 1.0
    power = chain.set_likelihood(weight, gradient, links)
    return np.nan if is_unlinked and power < 1 else power


def anchored_sweep(
    chain: Sweeper,
    target: Target,
    position: Position,
    surrogate: Surrogate,
    rng: Generator,
    *,
    trees: Indices | None = None,
    passes: float = 1,
    jointly: bool = False,
    lenient: bool = False,
    tether: Vector | None = None,
) -> Outcome:
    """Sweep under a surrogate, moving its linear terms too if `jointly`, and accept or undo.

    A `tether` is each row's precision for pseudo-data that are drawn around the current f. They
    shorten the step, and leave the sweep reversible under the surrogate.

    A `lenient` test lets through whatever gains a fair part of what the surrogate promised. It is
    not exact, and serves to reach the data early in warm-up.
    """
    quadratic, state = surrogate.quadratic, position.state.copy()
    fit, current = state[target.rows].copy(), surrogate.current
    start = surrogate.total(fit)
    power = _set_likelihood(chain, quadratic, start, tether, rng)
    linear = surrogate.linear if jointly else None
    if linear is not None:
        chain.set_linear_terms(linear[1].design, linear[1].precision, linear[1].score_at(current))
    elif quadratic.flat:
        chain.set_linear_terms(np.full((1, len(fit)), target.scale), np.zeros((1, 1)), np.zeros(1))
    if np.isnan(power) or not chain.sweep(rng, trees, passes=passes):
        return Outcome(False)

    state[target.rows] = chain.fit
    end, promised = start + (state[target.rows] - fit), 0.0
    if linear is not None:
        linear[0].move(state, chain.linear)
        end += linear[1].offset(chain.linear)
        promised, current = linear[1].gain(current, current + chain.linear), current + chain.linear
    promised += power * quadratic.gain(start, end)
    value = target.density(state)[0]
    log_ratio = value - position.value - promised
    threshold = -5 - 0.75 * abs(promised) if lenient else -rng.exponential()
    if log_ratio > threshold:
        position.move_to(state, value)
        surrogate.current = current
    else:
        chain.undo()
    return Outcome(log_ratio > threshold, log_ratio if power == 1 else np.nan)


def rough_sweep(
    chain: Chain,
    rough: RoughChain,
    target: Target,
    position: Position,
    surrogate: Surrogate,
    rng: Generator,
    block: slice,
    passes: int,
) -> bool:
    """Sweep a block of boxes, and the level of the soft trees, under a surrogate; accept or not."""
    quadratic, scale, state = surrogate.quadratic, target.scale, position.state.copy()
    start, before = surrogate.total(position.state[target.rows]), rough.part_fit
    weight, gradient = quadratic.unlinked_at(start, rng)
    score, precision = (0.0, 0.0) if quadratic.flat else chain.level_prior()
    level_prior = score * scale, precision * scale**2
    level, reject = rough.sweep(
        rng, weight * scale**2, gradient * scale, level_prior, block, passes
    )
    level *= 0.0 if quadratic.flat else scale
    change = scale * (rough.part_fit - before) + level
    state[target.rows] += change
    value = target.density(state)[0]
    if value - position.value - quadratic.gain(start, start + change) > -rng.exponential():
        chain.shift(level)
        position.move_to(state, value)
        return True
    reject()
    return False


def local_sweep(
    chain: Sweeper,
    target: Target,
    position: Position,
    weight: Vector,
    rng: Generator,
    passes: float = 1,
) -> bool:
    """Sweep on pseudo-data drawn around the current f (Titsias and Papaspiliopoulos 2018).

    The pseudo-data are ``Normal(f + gradient / weight, 1 / weight)``. No anchor is needed, and a
    large enough `weight` is accepted under any density, in exchange for a shorter step.
    """
    fit = position.state[target.rows].copy()
    gradient = target.at(position.state, fit)[1]
    data = fit + gradient / weight + rng.standard_normal(len(fit)) / np.sqrt(weight)
    if chain.set_likelihood(weight, weight * (data - fit)) < 1 or not chain.sweep(
        rng, passes=passes
    ):
        return False
    new_fit = chain.fit
    value, new_gradient = target.at(position.state, new_fit)
    forward = inner(gradient, data - fit - 0.5 * gradient / weight)
    reverse = inner(new_gradient, data - new_fit - 0.5 * new_gradient / weight)
    if value - position.value + reverse - forward > -rng.exponential():
        position.state[target.rows], position.value = new_fit, value
        return True
    chain.undo()
    return False
