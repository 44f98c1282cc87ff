"""Where and how widely to expand the log-density for one forest: learned in warm-up, then fixed."""

import numpy as np
from numpy.random import Generator

from .coupling import Hessian, find_hessian
from .expansion import Quadratic, expand, expand_linked
from .linear import Ridge, Slopes, find_ridge
from .proposals import Surrogate
from .schedule import CLIMB, REFRESH
from .target import Shape, Target, Vector

_NARROWEST, _WIDEST = 1e-6, 0.1  # bounds on an early spread, in units of the forest's scale


class Anchor:
    """Builds surrogates around the mean of the state over warm-up.

    Attributes
    ----------
    shape : Shape
    ridge : Ridge or None
        The other parameters that can move with the leaves.
    hessian : Hessian or None
        The whole curvature, where a diagonal one would not do.
    """

    def __init__(self, target: Target) -> None:
        self.target, self.shape = target, Shape()
        self.ridge: Ridge | None = None
        self.hessian: Hessian | None = None
        rows = target.rows.stop - target.rows.start
        self._variance = np.full(rows, (_WIDEST * target.scale) ** 2)  # of f around the anchor
        self._quadratic: Quadratic | None = None

    def survey(self, state: Vector, basis: Vector, leaf_scale: float, rng: Generator) -> None:
        target = self.target
        self.shape, self.ridge, self.hessian = target.survey(state, rng), None, None
        if self.shape.coupled:
            diagonal = expand(target, self.shape, state, np.sqrt(self._variance), rng)
            assumed = diagonal.curvature_along(basis)
            self.hessian = find_hessian(target, state, basis, assumed, leaf_scale)
        has_curvature = self.shape.smooth and (self.hessian is not None or not self.shape.coupled)
        if has_curvature and target.density.parameters:
            self.ridge = find_ridge(self._slopes(state, self.hessian), basis, leaf_scale, rng)

    def surrogate(self, state: Vector, mean: Vector, rng: Generator, draw: int | None) -> Surrogate:
        """Expand at `mean`. Of `state`, only what a sweep leaves alone may shape the result."""
        rows, centre, current = self.target.rows, state.copy(), np.zeros(0)
        centre[rows] = mean[rows]
        if self.ridge is not None:
            current = self.ridge.coefficients(state - mean)
            self.ridge.move(centre, -current)

        # Without a gradient an expansion takes a call for every row, so it is kept.
        refresh = draw is not None and (draw < CLIMB or draw % REFRESH == 0)
        spread = np.sqrt(self._variance)
        if self.hessian is not None:
            self._quadratic = expand_linked(self.target, self.hessian, centre, spread.mean(), rng)
        elif self.shape.smooth or self._quadratic is None or refresh:
            self._quadratic = expand(self.target, self.shape, centre, spread, rng)
        if self.ridge is None:
            return Surrogate(self._quadratic)
        linear = self.ridge, self.ridge.expand(self._slopes(centre))
        return Surrogate(self._quadratic, linear, current)

    def guess_spread(self, change: Vector) -> None:
        """Take the spread from the change in f over one sweep."""
        bounds = np.square([_NARROWEST * self.target.scale, _WIDEST * self.target.scale])
        self._variance[:] = np.clip(change.var() / 2, *bounds)

    def learn_spread(self, state: Vector, surrogate: Surrogate, rate: float) -> None:
        gap = surrogate.total(state[self.target.rows]) - surrogate.quadratic.anchor
        gap -= gap.mean() if self.shape.flat else 0.0
        self._variance += rate * (gap**2 + (_NARROWEST * self.target.scale) ** 2 - self._variance)

    def _slopes(self, state: Vector, hessian: Hessian | None = None) -> Slopes:
        step = self.target.density.epsilon**0.25 * self.target.scale
        return Slopes(self.target, state, step, hessian)
