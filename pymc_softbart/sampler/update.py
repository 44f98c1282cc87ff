"""One forest's update in a draw, on the Gaussian or the general route."""

import dataclasses
import math
from functools import partial

import numpy as np
from numpy.random import Generator

from ..kernel.chain import BLOCK_SIZE, Chain
from ..kernel.state import LEAF_SCALE
from .anchor import Anchor
from .effort import Effort, count_changes
from .proposals import Position, Surrogate, anchored_sweep, local_sweep
from .rough import RoughUpdate
from .schedule import CLIMB, JOINT_UNTIL, REFRESH, RESCUE, ROUGH_FROM, learning_rate
from .stretch import Stretch
from .target import Target, Vector


class ForestUpdate:
    """Sweeps of one forest. In its methods `draw` counts warm-up, and is None after it.

    Attributes
    ----------
    accepted : float
        Share of the last draw's anchored sweeps that were accepted.
    progress : float
        Roughly how many independent steps the last draw was worth.
    """

    def __init__(self, chain: Chain, target: Target, others: list[slice], effort: Effort) -> None:
        self.chain, self.target, self._effort = chain, target, effort
        self.anchor = Anchor(target, others)
        self.accepted = self.progress = 1.0
        # Everything below is tuned in warm-up and fixed after it.
        self._curvature = np.zeros(chain.size)
        self._tether = 4.0  # the weight of local pseudo-data, relative to the curvature
        self._radius = target.scale  # how far a climbing sweep may move f
        self._stretch = Stretch(chain, target)
        self.rough = chain.rough and RoughUpdate(chain, chain.rough, target, effort.given)
        self._block = min(chain.prior.m, BLOCK_SIZE)
        self._acceptance, self._rejections = 0.7, 0
        self._may_be_gaussian = self._ridge_is_gaussian = True

    @property
    def sweeps(self) -> float:
        busy = min(self.rough.sweeps, 1.0) if self.rough else 0.0
        return self._effort.sweeps * (1 - 0.8 * busy)

    @property
    def is_gaussian(self) -> bool:
        return self.anchor.shape.gaussian

    def survey(self, state: Vector, rng: Generator) -> None:
        """Choose the route, and the parameters that move with the leaves."""
        leaf_scale = self.chain.forest.hyper[LEAF_SCALE] * self.target.scale
        self.anchor.survey(state, self.chain.basis(), leaf_scale, rng)
        if not self._may_be_gaussian:
            self._leave_gaussian_route()

    def _leave_gaussian_route(self) -> None:
        self._may_be_gaussian = False
        self.anchor.shape = dataclasses.replace(self.anchor.shape, gaussian=False)

    def step(self, position: Position, mean: Vector, rng: Generator, draw: int | None) -> None:
        climbs = draw is not None and (draw < CLIMB or (draw < RESCUE and self._rejections > 5))
        if climbs and not self.is_gaussian:
            self._climb(position, rng, draw)
        else:
            route = self._gaussian_sweeps if self.is_gaussian else self._general_sweeps
            earlier = count_changes(self.chain)
            surrogate = self.anchor.surrogate(position.state, mean, rng, draw)
            route(position, surrogate, rng, draw)
            if self.chain.prior.leaf_scale is None and (draw is None or self.is_gaussian):
                self._stretch(position, rng, draw)
            if self.rough and (draw is None or draw >= ROUGH_FROM):
                self.rough(position, surrogate, rng, draw)
            if draw is not None:
                self._effort.learn((count_changes(self.chain) - earlier) / self.chain.prior.m, draw)
        self.chain.update_hyperparameters(rng)

    def _moves_offsets(self, draw: int | None) -> bool:
        """Not late in warm-up, so that NUTS scales them by their spread given f, which it needs."""
        return self.anchor.ridge is not None and (draw is None or draw < JOINT_UNTIL)

    def _gaussian_sweeps(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        """The surrogate is the likelihood itself, so the acceptance test only confirms that."""
        sweep = partial(anchored_sweep, self.chain, self.target, position, surrogate, rng)
        rounds, accepted = math.ceil(self.sweeps / 3), 0
        for done in range(rounds):
            if done:
                self.chain.update_hyperparameters(rng)
            jointly = self._moves_offsets(draw) and (self._ridge_is_gaussian or rng.random() < 0.5)
            before = position.value
            outcome = sweep(passes=self.sweeps / rounds, jointly=jointly)
            noise = self.target.density.epsilon**0.5 * (abs(before) + abs(position.value))
            misfit = abs(outcome.log_ratio) > 0.01 + noise
            if draw is not None and jointly and (misfit or not outcome.accepted):
                self._ridge_is_gaussian = False
            elif draw is not None and misfit:
                self._leave_gaussian_route()
            accepted += outcome.accepted
        self.accepted = self.progress = accepted / rounds

    def _climb(self, position: Position, rng: Generator, draw: int | None) -> None:
        """Damped Newton sweeps from the current fit, which reach data that are far away."""
        target, before = self.target, position.state[self.target.rows].copy()
        surrogate = self.anchor.surrogate(position.state, position.state, rng, draw)
        plain = surrogate.quadratic
        damped = plain.weight + np.abs(plain.gradient) / self._radius
        surrogate.quadratic = dataclasses.replace(plain, weight=damped)
        sweep = partial(anchored_sweep, self.chain, target, position, surrogate, rng)
        accepted = sweep(passes=min(self.sweeps, 2), jointly=True, lenient=True).accepted
        if accepted:
            self.anchor.guess_spread(position.state[target.rows] - before)
        radius = self._radius * (2 if accepted else 0.25)
        self._radius = min(max(radius, 1e-9 * target.scale), 1e9 * target.scale)
        self._curvature, self._rejections = plain.weight, 0
        self.accepted = self.progress = float(accepted)

    def _general_sweeps(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        chain, m, rounds = self.chain, self.chain.prior.m, math.ceil(self.sweeps)
        sweep = partial(anchored_sweep, chain, self.target, position, surrogate, rng)
        passes, accepted = self.sweeps / rounds, []
        for _ in range(rounds):
            for trees in np.array_split(rng.permutation(m), math.ceil(m / self._block)):
                # Half of the time only: a poor surrogate for the offsets must not stop the trees.
                jointly = self._moves_offsets(draw) and rng.random() < 0.5
                accepted.append(sweep(trees=trees, passes=passes, jointly=jointly).accepted)
        self.accepted = self.progress = sum(accepted) / len(accepted)

        # An anchored chain can stick where the truth has heavier tails than the surrogate.
        if rng.random() < (0.1 if self._acceptance > 0.5 else 1.0):
            floor = 0.1 * self._curvature.mean() + 1 / (chain.size * self.target.scale**2)
            weight = self._tether * (self._curvature + floor)
            moved = local_sweep(chain, self.target, position, weight, rng, passes)
            self.progress += moved / max(self._tether, 1.0)
            if draw is not None:
                self._tether = min(max(self._tether * math.exp(0.25 - 0.5 * moved), 0.1), 1e12)
        if draw is not None:
            self._adapt(position.state, surrogate, draw)

    def _adapt(self, state: Vector, surrogate: Surrogate, draw: int) -> None:
        rate = learning_rate(draw)
        self.anchor.learn_spread(state, surrogate, rate)
        self._curvature = self._curvature + rate * (surrogate.quadratic.weight - self._curvature)
        self._rejections = 0 if self.accepted else self._rejections + 1
        self._acceptance += 0.05 * (self.accepted - self._acceptance)
        if draw % REFRESH == 0 and draw > 2 * CLIMB:  # fewer trees stray less from the anchor
            if self._acceptance < 0.3:
                self._block = max(self._block // 2, 1)
            elif self._acceptance > 0.6:
                self._block = min(2 * self._block, self.chain.prior.m, BLOCK_SIZE)
