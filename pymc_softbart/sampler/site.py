"""A forest's place in the log-density, and the surrogate that its sweeps run under."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..kernel.arrays import Vector
from ..kernel.forest import LiveForest, SharedForests
from .expansion import Quadratic, expand, expand_linked
from .known import Known
from .survey.coupling import Hessian, find_hessian
from .survey.loose import Loose, find_loose
from .survey.offsets import LinearTerms, Ridge, Slopes, find_ridge
from .survey.shape import Shape, find_shape
from .target import Curvature, LogDensity, Target
from .tuning import Dial


class Surrogate(NamedTuple):
    """A quadratic in f plus the offset of linear terms, whose coefficients are 0 at `origin`."""

    quadratic: Quadratic
    linear: tuple[Ridge, LinearTerms, Vector] | None = None

    def total(self, x: Vector, fit: Vector) -> Vector:
        """`fit` with the offset at `x`."""
        if self.linear is None:
            return fit
        ridge, terms, origin = self.linear
        return fit + ridge.coefficients(x, origin) @ terms.design


@dataclass
class Anchor:
    """What warm-up has learned of one site."""

    variance: Vector  # of f around its mean
    curvature: Vector  # the surrogate's, on average
    scales: dict[str, float] = field(default_factory=dict)  # of the added parts, on average
    shape: Shape = field(default_factory=Shape)
    ridge: Ridge | None = None  # the other parameters that can move with the leaves
    loose: Loose | None = None  # those that the forest imitates less simply
    follow: Dial | None = None  # how much of its `sway` f makes, if it is tied to anything
    hessian: Hessian | None = None  # the whole curvature, where a diagonal one would not do
    kept: Quadratic | None = None  # with no gradient an expansion takes a call for every row
    ties_outputs: bool = False
    fits: bool = True  # no sweep has shown that a Gaussian shape is wrong
    offsets_fit: bool = True  # nor that the offsets' prior is not Gaussian
    rejections: int = 0  # draws in a row with no accepted sweep


class BaseSite:
    """Some rows of the state, and the soft trees that move them."""

    surrogate: Surrogate  # of the current draw
    sway: Vector | None = (
        None  # likewise: how other variables would bend f, if it could follow them
    )

    known = Known()

    def __init__(self, forest: LiveForest | SharedForests, target: Target) -> None:
        self.forest, self.trees, self.target = forest, forest.trees, target
        self.key, rows = (target.rows.start, target.rows.stop), self.trees.size
        self.anchor = Anchor(np.full(rows, (0.1 * target.scale) ** 2), np.zeros(rows))

    @property
    def is_gaussian(self) -> bool:
        return self.anchor.shape.gaussian and self.anchor.fits

    def survey(self, x: Vector, mean: Vector, rng: Generator) -> None:
        """Find the shape of the log-density."""
        raise NotImplementedError

    def expand(self, x: Vector, mean: Vector, rng: Generator) -> Surrogate:
        """Expand at `mean`. Of `x`, only what a sweep leaves alone may shape the result."""
        raise NotImplementedError


class Site(BaseSite):
    """One forest."""

    forest: LiveForest

    def __init__(
        self, forest: LiveForest, density: LogDensity, rows: slice, known: Known | None = None
    ) -> None:
        super().__init__(forest, Target(density, rows, forest.prior.scale))
        self.known = known or Known()

    def survey(self, x: Vector, mean: Vector, rng: Generator) -> None:
        anchor, target, known, trees = self.anchor, self.target, self.known, self.forest.trees
        shape = find_shape(target, x, rng) if known.gaussian is None else Shape(known.gaussian)
        anchor.shape, anchor.ridge, anchor.loose, anchor.hessian = shape, None, None, None
        basis = self.forest.centre(trees.basis())
        if shape.coupled:
            diagonal = expand(target, shape, x, np.sqrt(anchor.variance), rng)
            assumed = diagonal.curvature_along(basis)
            anchor.hessian = find_hessian(target, x, basis, assumed, trees.scale)
        if target.density.parameters and shape.smooth and (anchor.hessian or not shape.coupled):
            slopes = Slopes(target, x, anchor.hessian)
            anchor.ridge = find_ridge(slopes, basis, trees.scale, known.offsets, rng)
            if not shape.coupled:
                anchor.loose = find_loose(
                    Slopes(target, mean), basis, trees.scale, anchor.ridge, rng
                )

    def expand(self, x: Vector, mean: Vector, rng: Generator) -> Surrogate:
        anchor, target, centre = self.anchor, self.target, x.copy()
        centre[target.rows], spread = mean[target.rows], np.sqrt(anchor.variance)
        if anchor.ridge is not None:
            anchor.ridge.move(centre, -anchor.ridge.coefficients(x, mean))
        if anchor.follow is not None and not self.is_gaussian:
            level, self.sway = self._pushed(centre, mean)
            centre[target.rows] += level + anchor.follow.value * self.sway
        if anchor.hessian is not None:
            quadratic = expand_linked(target, anchor.hessian, centre, spread.mean(), rng)
        else:
            shape = anchor.shape if anchor.fits else anchor.shape._replace(gaussian=False)
            quadratic = anchor.kept or expand(target, shape, centre, spread, rng)
            anchor.kept = None if shape.smooth else quadratic
        if anchor.ridge is None:
            return Surrogate(quadratic)
        terms = anchor.ridge.expand(Slopes(target, centre))
        return Surrogate(quadratic, (anchor.ridge, terms, centre))

    def _pushed(self, centre: Vector, mean: Vector) -> tuple[float, Vector]:
        """The change in f that cancels all else's distance from `mean`: a level, and the rest."""
        probe, rows = Curvature(self.target.density, mean), self.target.rows
        push, weight = -probe.along(centre - mean)[rows], probe.in_f(self.target)[rows].clip(0)
        if not weight.any():
            return 0.0, weight
        level = push.sum() / weight.sum()
        return level, (push - level * weight) / (weight + 1e-3 * weight.mean())
