"""One forest's update in a draw, and what it learns in warm-up."""

import dataclasses
import math

import numpy as np
from numpy.random import Generator

from ..kernel.chain import BLOCK_SIZE, Chain
from ..kernel.state import LEAF_SCALE
from .expansion import Quadratic, expand
from .linear import Ridge, Slopes, find_ridge
from .proposals import Outcome, Position, Surrogate, anchored_sweep, local_sweep
from .target import Shape, Target, Vector, inner

CLIMB = 40  # draws at the start of warm-up that expand at the current fit
_RESCUE = 200  # until this draw of warm-up, a chain that sticks climbs again
_REFRESH = 50  # draws between expansions that need a call for every row


class ForestUpdate:
    """Sweeps of one forest around an anchor, the mean of the state over warm-up.

    Attributes
    ----------
    accepted : float
        Share of the last draw's anchored sweeps that were accepted.
    progress : float
        Roughly how many independent steps the last draw was worth.
    """

    def __init__(self, chain: Chain, target: Target, others: list[slice], sweeps: float) -> None:
        self.chain, self.target, self.others, self.sweeps = chain, target, others, sweeps
        self.accepted = self.progress = 1.0
        self.shape = Shape()
        self.ridge: Ridge | None = None
        # Everything below is tuned in warm-up and fixed after it.
        self._variance = np.full(chain.size, (0.1 * target.scale) ** 2)  # of f around its anchor
        self._curvature = np.zeros(chain.size)
        self._block = min(chain.prior.m, BLOCK_SIZE)
        self._acceptance, self._tether, self._radius = 0.7, 4.0, target.scale
        self._never_gaussian, self._quadratic_ridge, self._rejections = False, True, 0
        self._follow = np.zeros(2)  # squared distance from the anchor, without and with its drift
        self._frozen: Quadratic | None = None

    @property
    def is_gaussian(self) -> bool:
        return self.shape.gaussian

    def survey(self, state: Vector, rng: Generator) -> None:
        """Choose the route, and the parameters that move with the leaves."""
        self.shape = self.target.survey(state, rng)
        if self._never_gaussian:
            self.shape = dataclasses.replace(self.shape, gaussian=False)
        self.ridge = None
        if self.shape.smooth and not self.shape.coupled and self.target.density.parameters:
            leaf_scale = self.chain.forest.hyper[LEAF_SCALE] * self.target.scale
            self.ridge = find_ridge(self._slopes(state), self.chain.basis(), leaf_scale, rng)

    def _slopes(self, state: Vector) -> Slopes:
        return Slopes(self.target, state, self.target.density.epsilon**0.25 * self.target.scale)

    def _drift(self, state: Vector, mean: Vector) -> Vector:
        """The change in f that the other forests' departure from their anchors amounts to."""
        base, departure = state.copy(), np.zeros(len(state))
        for rows in self.others:
            base[rows], departure[rows] = mean[rows], state[rows] - mean[rows]
        slopes = self._slopes(base)
        return slopes.as_offset(slopes.along(departure))

    def _surrogate(
        self, state: Vector, mean: Vector, rng: Generator, draw: int | None
    ) -> Surrogate:
        """Expand at the anchor. Of `state`, only what the sweep leaves alone may be used."""
        target, anchor, current = self.target, state.copy(), None
        fit = anchor[target.rows]
        fit[:] = mean[target.rows]
        if self.ridge is not None:
            current = self.ridge.coefficients(state - mean)
            self.ridge.move(anchor, -current)
        follows = self._follow[1] < 0.9 * self._follow[0]
        rowwise = self.shape == Shape()
        if self.others and rowwise and mean is not state and (follows or draw is not None):
            drift = self._drift(anchor, mean)
            if draw is not None:
                gap = state[target.rows] - fit
                distances = np.nan_to_num([inner(gap, gap), inner(gap + drift, gap + drift)])
                self._follow += 0.05 * (distances.clip(max=10 * distances[0]) - self._follow)
            fit -= drift if follows else 0.0

        refresh = draw is not None and (draw < CLIMB or draw % _REFRESH == 0)
        if self.shape.smooth or self._frozen is None or refresh:
            self._frozen = expand(target, self.shape, anchor, np.sqrt(self._variance), rng)
        if self.ridge is None:
            return Surrogate(self._frozen)
        return Surrogate(
            self._frozen, (self.ridge, self.ridge.expand(self._slopes(anchor))), current
        )

    def step(self, position: Position, mean: Vector, rng: Generator, draw: int | None) -> None:
        """Update the forest once. `draw` counts the draws of warm-up, and is None after it."""
        stuck = draw is not None and draw < _RESCUE and self._rejections > 5
        if self.is_gaussian:
            self._gaussian_sweeps(
                position, self._surrogate(position.state, mean, rng, draw), rng, draw
            )
        elif stuck or (draw is not None and draw < CLIMB):
            self._climb(position, rng, draw)
        else:
            self._general_sweeps(
                position, self._surrogate(position.state, mean, rng, draw), rng, draw
            )
        self.chain.update_hyperparameters(rng)

    def _gaussian_sweeps(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        """The surrogate is the likelihood itself, so the acceptance test only confirms that."""
        outcomes = []
        rounds = math.ceil(self.sweeps / 2)
        for done in range(rounds):
            if done:
                self.chain.update_hyperparameters(rng)
            jointly = self.ridge is not None and (self._quadratic_ridge or rng.random() < 0.5)
            before, passes = position.value, self.sweeps / rounds
            outcome = anchored_sweep(
                self.chain, self.target, position, surrogate, rng, passes=passes, jointly=jointly
            )
            noise = self.target.density.epsilon**0.5 * (abs(before) + abs(position.value))
            if draw is not None and abs(outcome.log_ratio) > 0.01 + noise:
                self._quadratic_ridge &= not jointly
                if not jointly:
                    self._never_gaussian, self.shape = True, Shape()
            outcomes.append(outcome.accepted)
        self.accepted = self.progress = sum(outcomes) / len(outcomes)

    def _climb(self, position: Position, rng: Generator, draw: int | None) -> None:
        """Damped Newton sweeps from the current fit, which reach data that are far away."""
        before = position.state[self.target.rows].copy()
        surrogate = self._surrogate(position.state, position.state, rng, draw)
        plain = surrogate.quadratic
        self._curvature = plain.weight
        damped = plain.weight + np.abs(plain.gradient) / self._radius
        surrogate.quadratic = dataclasses.replace(plain, weight=damped)
        outcome = anchored_sweep(
            self.chain,
            self.target,
            position,
            surrogate,
            rng,
            passes=min(self.sweeps, 2),
            jointly=True,
            lenient=True,
        )
        scale, self._rejections = self.target.scale, 0
        self._radius = np.clip(
            self._radius * (2 if outcome.accepted else 0.25), 1e-9 * scale, 1e9 * scale
        )
        if outcome.accepted:
            change = position.state[self.target.rows] - before
            self._variance[:] = np.clip(change.var() / 2, (1e-6 * scale) ** 2, (0.1 * scale) ** 2)
        self.accepted = self.progress = float(outcome.accepted)

    def _general_sweeps(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        chain, m = self.chain, self.chain.prior.m
        outcomes: list[Outcome] = []
        rounds = math.ceil(self.sweeps)
        passes = self.sweeps / rounds
        for _ in range(rounds):
            for trees in np.array_split(rng.permutation(m), math.ceil(m / self._block)):
                jointly = self.ridge is not None and rng.random() < 0.5
                outcomes.append(
                    anchored_sweep(
                        chain,
                        self.target,
                        position,
                        surrogate,
                        rng,
                        trees=trees,
                        passes=passes,
                        jointly=jointly,
                    )
                )
        self.accepted = self.progress = sum(o.accepted for o in outcomes) / len(outcomes)

        # An anchored chain can stick where the truth has heavier tails than the surrogate.
        if rng.random() < (0.1 if self._acceptance > 0.5 else 1.0):
            floor = 0.1 * self._curvature.mean() + 1 / (chain.size * self.target.scale**2)
            moved = local_sweep(
                chain, self.target, position, self._tether * (self._curvature + floor), rng, passes
            )
            self.progress += moved / max(self._tether, 1.0)
            if draw is not None:
                self._tether = np.clip(self._tether * math.exp(0.5 * (0.5 - moved)), 0.1, 1e12)
        if draw is not None:
            self._adapt(position.state, surrogate, draw)

    def _adapt(self, state: Vector, surrogate: Surrogate, draw: int) -> None:
        quadratic, rate = surrogate.quadratic, learning_rate(draw)
        gap = surrogate.total(state[self.target.rows]) - quadratic.anchor
        gap -= gap.mean() if self.shape.flat else 0.0
        self._variance += rate * (gap**2 + (1e-6 * self.target.scale) ** 2 - self._variance)
        self._curvature = self._curvature + rate * (quadratic.weight - self._curvature)
        self._rejections = 0 if self.accepted else self._rejections + 1
        self._acceptance += 0.05 * (self.accepted - self._acceptance)
        if draw % 50 == 0 and draw > 2 * CLIMB:  # fewer trees at a time stray less from the anchor
            if self._acceptance < 0.3:
                self._block = max(self._block // 2, 1)
            elif self._acceptance > 0.6:
                self._block = min(2 * self._block, self.chain.prior.m, BLOCK_SIZE)


def learning_rate(draw: int) -> float:
    """The weight of a new draw in running means, which remember the last quarter of warm-up."""
    return 1.0 if draw < CLIMB else 4 / (draw - CLIMB + 16)
