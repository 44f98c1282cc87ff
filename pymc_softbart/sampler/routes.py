"""Three ways to sweep the soft trees. In each, `draw` counts warm-up, and is None after it."""

import dataclasses
import math
from functools import partial

import numpy as np
from numpy.random import Generator

from ..kernel.sweeper import BLOCK_SIZE, Sweeper
from .proposals import Position, Surrogate, anchored_sweep, local_sweep
from .schedule import JOINT_UNTIL, learning_rate
from .target import Target

_STRAINED = 0.3  # the damping beyond which the surrogate counts as a poor guide
_MORE, _MOST_ROUNDS = 3, 12  # how sweeps are multiplied then


def _moves_offsets(surrogate: Surrogate, draw: int | None) -> bool:
    """Not late in warm-up, so that NUTS scales them by their spread given f, which it needs."""
    return surrogate.linear is not None and (draw is None or draw < JOINT_UNTIL)


class Route:
    """Sweeps of one set of trees.

    Attributes
    ----------
    accepted : float
        Share of the last draw's anchored sweeps that were accepted.
    progress : float
        Roughly how many independent steps the last draw was worth.
    """

    def __init__(self, chain: Sweeper, target: Target) -> None:
        self.chain, self.target = chain, target
        self.accepted = self.progress = 1.0

    def __call__(
        self,
        position: Position,
        surrogate: Surrogate,
        sweeps: float,
        rng: Generator,
        draw: int | None,
    ) -> None:
        raise NotImplementedError


class Climb(Route):
    """Damped Newton sweeps from the current fit, which reach data that are far away. Not exact."""

    def __init__(self, chain: Sweeper, target: Target) -> None:
        super().__init__(chain, target)
        self._radius = 1.0  # how far a sweep may move f, in units of its scale

    def __call__(
        self,
        position: Position,
        surrogate: Surrogate,
        sweeps: float,
        rng: Generator,
        draw: int | None,
    ) -> None:
        plain, scales = surrogate.quadratic, self.chain.scales
        pull = np.abs(plain.gradient).reshape(len(scales), -1) / (self._radius * scales)
        damped = dataclasses.replace(plain, weight=plain.weight + pull.ravel())
        sweep = partial(anchored_sweep, self.chain, self.target, position)
        surrogate = dataclasses.replace(surrogate, quadratic=damped)
        accepted = sweep(surrogate, rng, passes=min(sweeps, 2), jointly=True, lenient=True).accepted
        self._radius = min(max(self._radius * (2 if accepted else 0.25), 1e-9), 1e9)
        self.accepted = self.progress = float(accepted)


class GaussianRoute(Route):
    """The surrogate is the likelihood itself, so the acceptance test only confirms that.

    Attributes
    ----------
    fits : bool
        False once warm-up has seen that it is not.
    """

    fits = _offsets_fit = True

    def __call__(
        self,
        position: Position,
        surrogate: Surrogate,
        sweeps: float,
        rng: Generator,
        draw: int | None,
    ) -> None:
        sweep = partial(anchored_sweep, self.chain, self.target, position, surrogate, rng)
        rounds, accepted = math.ceil(sweeps / 3), 0
        for done in range(rounds):
            if done:
                self.chain.update_hyperparameters(rng)
            jointly = _moves_offsets(surrogate, draw) and (self._offsets_fit or rng.random() < 0.5)
            before = position.value
            outcome = sweep(passes=sweeps / rounds, jointly=jointly)
            noise = self.target.density.epsilon**0.5 * (abs(before) + abs(position.value))
            misfit = abs(outcome.log_ratio) > 0.01 + noise
            if draw is not None and jointly and (misfit or not outcome.accepted):
                self._offsets_fit = False
            elif draw is not None and misfit:
                self.fits = False
            accepted += outcome.accepted
        self.accepted = self.progress = accepted / rounds


class GeneralRoute(Route):
    """Anchored sweeps, damped until enough are accepted; and local ones, which need no anchor.

    Attributes
    ----------
    curvature : (rows,) array
        The surrogate's, averaged over warm-up.
    rejections : int
        Draws of warm-up in a row in which no anchored sweep was accepted.
    """

    def __init__(self, chain: Sweeper, target: Target) -> None:
        super().__init__(chain, target)
        self.curvature, self.rejections = np.zeros(chain.size), 0
        # The weights of the pseudo-data of both kinds of sweep, relative to the curvature.
        self._damping, self._tether = 0.01, 4.0

    @property
    def is_strained(self) -> bool:
        return self._damping > _STRAINED

    def __call__(
        self,
        position: Position,
        surrogate: Surrogate,
        sweeps: float,
        rng: Generator,
        draw: int | None,
    ) -> None:
        chain, m, rounds = self.chain, self.chain.prior.m, math.ceil(sweeps)
        sweep = partial(anchored_sweep, chain, self.target, position, surrogate, rng)
        weights = self.curvature.reshape(len(chain.scales), -1)
        floor = 0.03 * weights.mean(axis=1, keepdims=True) + 1 / (len(weights.T) * chain.scales**2)
        passes, weight, accepted = sweeps / rounds, (weights + floor).ravel(), []
        self.progress = 0.0
        for _ in range(
            max(min(rounds * _MORE, _MOST_ROUNDS), rounds) if self.is_strained else rounds
        ):
            for trees in np.array_split(rng.permutation(m), math.ceil(m / BLOCK_SIZE)):
                # Half of the time only: a poor surrogate for the offsets must not stop the trees.
                jointly = _moves_offsets(surrogate, draw) and rng.random() < 0.5
                damping = self._damping * math.exp(rng.uniform(-2, 1))
                moved = sweep(trees=trees, passes=passes, jointly=jointly, tether=damping * weight)
                accepted.append(moved.accepted)
                self.progress += moved.accepted / (1 + damping)
                if draw is not None and not jointly:
                    self._damping = _tuned(self._damping, moved.accepted, 0.01, 30.0)
            # An anchored chain can stick where the truth has heavier tails than the surrogate.
            if self.is_strained or rng.random() < 0.1 / rounds:
                local = local_sweep(
                    chain, self.target, position, self._tether * weight, rng, passes
                )
                self.progress += local / max(self._tether, 1.0)
                if draw is not None:
                    self._tether = _tuned(self._tether, local, 0.1, 1e12)
        self.accepted = sum(accepted) / len(accepted)
        if draw is not None:
            self.curvature += learning_rate(draw) * (surrogate.quadratic.weight - self.curvature)
            self.rejections = 0 if self.accepted else self.rejections + 1


def _tuned(weight: float, accepted: bool, least: float, most: float) -> float:
    """A step towards the weight of pseudo-data at which two sweeps in five are accepted."""
    return min(max(weight * math.exp(0.2 * (0.4 - accepted)), least), most)
