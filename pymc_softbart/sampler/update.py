"""One forest's update in a draw. In all of it `draw` counts warm-up, and is None after it."""

import dataclasses

from numpy.random import Generator

from ..kernel.chain import Chain
from ..kernel.state import LEAF_SCALE
from ..kernel.sweeper import Sweeper
from .anchor import Anchor
from .effort import Effort, count_changes
from .proposals import Position, Surrogate
from .rough import RoughUpdate
from .routes import Climb, GaussianRoute, GeneralRoute, Route
from .schedule import CLIMB, RESCUE, ROUGH_FROM, SPARSE_FROM, learning_rate
from .shared import JointAnchor
from .stretch import Stretch
from .target import Target, Vector


class TreeUpdate:
    """Sweeps of the soft trees by the route that suits them, and then their hyperparameters.

    Attributes
    ----------
    route : Route
        The one that the last draw took.
    """

    def __init__(self, chain: Sweeper, anchor: Anchor | JointAnchor, effort: Effort) -> None:
        self.chain, self.anchor, self.target, self.effort = chain, anchor, anchor.target, effort
        self._climb, self._gaussian = Climb(chain, self.target), GaussianRoute(chain, self.target)
        self.general = GeneralRoute(chain, self.target)
        self.route: Route = self._climb

    @property
    def sweeps(self) -> float:
        return self.effort.planned if self.chain.moves_trees else 1.0

    @property
    def is_gaussian(self) -> bool:
        return self.anchor.shape.gaussian and self._gaussian.fits

    def __call__(self, position: Position, mean: Vector, rng: Generator, draw: int | None) -> None:
        self.chain.set_sparsity(draw is None or draw >= SPARSE_FROM)
        if self.anchor.shape.gaussian and not self._gaussian.fits:
            self.anchor.shape = dataclasses.replace(self.anchor.shape, gaussian=False)
        self.route = self._gaussian if self.is_gaussian else self.general
        is_stuck = draw is not None and draw < (RESCUE if self.general.rejections > 5 else CLIMB)
        if is_stuck and not self.is_gaussian:
            self._reach_the_data(position, rng, draw)
        else:
            surrogate = self.anchor.surrogate(position.state, mean, rng, draw)
            self._sample(position, surrogate, rng, draw)
        self.chain.update_hyperparameters(rng)

    def _reach_the_data(self, position: Position, rng: Generator, draw: int | None) -> None:
        before, self.route = position.state[self.target.rows].copy(), self._climb
        surrogate = self.anchor.surrogate(position.state, position.state, rng, draw)
        self.route(position, surrogate, self.sweeps, rng, draw)
        if self.route.accepted and isinstance(self.anchor, Anchor):
            self.anchor.guess_spread(position.state[self.target.rows] - before)
        self.general.curvature[:], self.general.rejections = surrogate.quadratic.weight, 0

    def _sample(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        earlier, share = 0 if draw is None else count_changes(self.chain), self._share(surrogate)
        self.route(position, surrogate, share * self.sweeps, rng, draw)
        if draw is not None:
            changes = count_changes(self.chain) - earlier
            self.effort.learn(changes / (share * self.chain.prior.m), draw)

    def _share(self, surrogate: Surrogate) -> float:
        """The part of the planned sweeps that this draw makes."""
        return 1.0


class ForestUpdate(TreeUpdate):
    """The same for one forest, with its stretch and its rough part."""

    chain: Chain
    anchor: Anchor

    def __init__(self, chain: Chain, target: Target, effort: Effort) -> None:
        super().__init__(chain, Anchor(target), effort)
        self._stretch = Stretch([(chain, target)])
        self.rough = chain.rough and RoughUpdate(chain, chain.rough, target, effort.given)

    def survey(self, state: Vector, rng: Generator) -> None:
        """Choose the route, and the parameters that move with the leaves."""
        leaf_scale = self.chain.forest.hyper[LEAF_SCALE] * self.target.scale
        self.anchor.survey(state, self.chain.basis(), leaf_scale, rng)

    def _sample(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        super()._sample(position, surrogate, rng, draw)
        if draw is not None and not self.is_gaussian:
            self.anchor.learn_spread(position.state, surrogate, learning_rate(draw))
        # With separated classes a few stretches are vast, and would spoil the anchor being learned.
        if self.chain.prior.leaf_scale is None and (draw is None or self.is_gaussian):
            self._stretch(position, rng, draw)
        if self.rough and (draw is None or draw >= ROUGH_FROM):
            self.rough(position, surrogate, rng, draw)

    def _share(self, surrogate: Surrogate) -> float:
        """A busy rough part makes up for whatever structure the soft trees have, but for waves."""
        if not (self.rough and self.is_gaussian and self.chain.prior.smooth is None):
            return 1.0
        return 1 - 0.8 * min(self.rough.planned_sweeps(surrogate), 1)
