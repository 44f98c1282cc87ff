"""One forest's update in a draw."""

import dataclasses

from numpy.random import Generator

from ..kernel.chain import Chain
from ..kernel.state import LEAF_SCALE
from .anchor import Anchor
from .effort import Effort, count_changes
from .proposals import Position
from .rough import RoughUpdate
from .routes import Climb, GaussianRoute, GeneralRoute, Route
from .schedule import CLIMB, RESCUE, ROUGH_FROM, SPARSE_FROM, learning_rate
from .stretch import Stretch
from .target import Target, Vector


class ForestUpdate:
    """Sweeps of the soft trees, their stretch, the rough part, and the hyperparameters.

    In its methods `draw` counts warm-up, and is None after it.

    Attributes
    ----------
    route : Route
        The one that the last draw took.
    """

    def __init__(self, chain: Chain, target: Target, others: list[slice], effort: Effort) -> None:
        self.chain, self.target, self.effort = chain, target, effort
        self.anchor = Anchor(target, others)
        self._climb, self._stretch = Climb(chain, target), Stretch([(chain, target)])
        self._gaussian, self.general = GaussianRoute(chain, target), GeneralRoute(chain, target)
        self.route: Route = self._climb
        self.rough = chain.rough and RoughUpdate(chain, chain.rough, target, effort.given)

    @property
    def sweeps(self) -> float:
        return self.effort.planned

    @property
    def is_gaussian(self) -> bool:
        return self.anchor.shape.gaussian and self._gaussian.fits

    def survey(self, state: Vector, rng: Generator) -> None:
        """Choose the route, and the parameters that move with the leaves."""
        leaf_scale = self.chain.forest.hyper[LEAF_SCALE] * self.target.scale
        self.anchor.survey(state, self.chain.basis(), leaf_scale, rng)

    def __call__(self, position: Position, mean: Vector, rng: Generator, draw: int | None) -> None:
        self.chain.set_sparsity(draw is None or draw >= SPARSE_FROM)
        if self.anchor.shape.gaussian and not self._gaussian.fits:
            self.anchor.shape = dataclasses.replace(self.anchor.shape, gaussian=False)
        self.route = self._gaussian if self.is_gaussian else self.general
        is_stuck = draw is not None and draw < (RESCUE if self.general.rejections > 5 else CLIMB)
        if is_stuck and not self.is_gaussian:
            self._reach_the_data(position, rng, draw)
        else:
            self._sample(position, mean, rng, draw)
        self.chain.update_hyperparameters(rng)

    def _reach_the_data(self, position: Position, rng: Generator, draw: int | None) -> None:
        before, self.route = position.state[self.target.rows].copy(), self._climb
        surrogate = self.anchor.surrogate(position.state, position.state, rng, draw)
        self.route(position, surrogate, self.sweeps, rng, draw)
        if self.route.accepted:
            self.anchor.guess_spread(position.state[self.target.rows] - before)
        self.general.curvature[:], self.general.rejections = surrogate.quadratic.weight, 0

    def _sample(self, position: Position, mean: Vector, rng: Generator, draw: int | None) -> None:
        chain, earlier = self.chain, count_changes(self.chain)
        surrogate = self.anchor.surrogate(position.state, mean, rng, draw)
        # A busy rough part makes up for whatever structure the soft trees have.
        share = (
            1 - 0.8 * min(self.rough.planned_sweeps(surrogate), 1)
            if self.rough and self.is_gaussian
            else 1.0
        )
        self.route(position, surrogate, share * self.sweeps, rng, draw)
        if draw is not None:
            self.effort.learn((count_changes(chain) - earlier) / (share * chain.prior.m), draw)
            if not self.is_gaussian:
                self.anchor.learn_spread(position.state, surrogate, learning_rate(draw))
        # With separated classes a few stretches are vast, and would spoil the anchor being learned.
        if chain.prior.leaf_scale is None and (draw is None or self.is_gaussian):
            self._stretch(position, rng, draw)
        if self.rough and (draw is None or draw >= ROUGH_FROM):
            self.rough(position, surrogate, rng, draw)
