"""Quadratic stand-ins for the log-density around an anchor."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.sparse import coo_array

from ..kernel.arrays import Vector
from .survey.coupling import Hessian
from .survey.shape import Shape
from .target import Curvature, Target

# The positive half of the four-point Gauss-Hermite rule.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
_RULE = list(zip(_NODES[2:], _WEIGHTS[2:] / _WEIGHTS.sum(), strict=True))


@dataclass
class Quadratic:
    """``gradient @ d - weight @ d**2 / 2`` in ``d = f - anchor``.

    If `flat`, it is maximised over a constant added to d, and so ignores the level of f. With
    `links`, the curvature off the diagonal, it loses ``d @ links @ d / 2`` too. `units` are
    the sizes of the roots of the weights, if linked entries are on different scales.
    """

    anchor: Vector
    weight: Vector
    gradient: Vector
    flat: bool = False
    links: coo_array | None = None
    units: Vector | None = None

    def gradient_at(self, fit: Vector) -> Vector:
        return self.gradient - self._curved(fit - self.anchor)

    def _curved(self, step: Vector) -> Vector:
        return self.weight * step if self.links is None else self.weight * step + self.links @ step

    def unlinked(self, rng: Generator) -> tuple[Vector, Vector]:
        """What to add to the weight and the gradient in the place of the links.

        Each link h between two rows gets a noisy observation, with precision ``|h|``, of the one
        less ``sign(h)`` times the other, each in its `units`. That cancels the link, and a move
        that is reversible given the observations is reversible without them.
        """
        assert self.links is not None
        (row, other), link, rows = self.links.coords, self.links.data, len(self.weight)
        size = np.abs(link) * (1 if self.units is None else self.units[row] / self.units[other])
        noise = (row < other) * np.sqrt(size) * rng.standard_normal(len(link))
        mirrored = np.bincount(other, link / size.clip(1e-300) * noise, rows)
        weight, gradient = np.array([np.bincount(row, each, rows) for each in (size, noise)], float)
        return weight, gradient - mirrored

    def curvature_along(self, basis: Vector) -> Vector:
        """(functions, functions) curvature along the rows of `basis`, with no `links`."""
        if self.flat:
            basis = basis - (basis @ self.weight / self.weight.sum())[:, None]
        return (basis * self.weight) @ basis.T

    def level_curvature(self, outputs: int) -> Vector:
        """For each output, the curvature along a constant added to it alone, if not `flat`."""
        total = self.weight.reshape(outputs, -1).sum(axis=1)
        if self.links is not None:
            first, second = (rows // (len(self.weight) // outputs) for rows in self.links.coords)
            total += np.bincount(first, self.links.data * (first == second), outputs)
        return total.clip(0)

    def gain(self, gradient: Vector, step: Vector) -> float:
        """What it rises by over a step from where it has this gradient."""
        curved = self._curved(step)
        gain = float(gradient @ step - curved @ step / 2)
        if self.flat:
            gain += (curved.sum() / 2 - gradient.sum()) * curved.sum() / self.weight.sum()
        return gain


def expand(target: Target, shape: Shape, x: Vector, spread: Vector, rng: Generator) -> Quadratic:
    """Expand around the f in `x`, for values that lie about `spread` from it.

    Gradient and curvature are averaged over that range, from differences of gradients. So no
    second derivative is compiled, and a kink gets the curvature that it has in effect.
    """
    anchor = x[target.rows].copy()
    if shape.gaussian:
        curvature = Curvature(target.density, x, quadratic=True)
        gradient, weight = curvature.gradient[target.rows], curvature.in_f(target)[target.rows]
    elif not shape.smooth:
        gradient, weight = _from_values(target, x, np.sqrt(3) * spread)
    else:
        if shape.flat:  # a common step would show no curvature; balanced signs show the diagonal
            spread = np.full(len(anchor), spread.mean())
            spread[rng.permutation(len(anchor))[::2]] *= -1
        elif shape.coupled:  # a common step shows the curvature that a smooth function meets
            spread = np.full(len(anchor), spread.mean())
        gradient, weight = np.zeros(len(anchor)), np.zeros(len(anchor))
        for node, share in _RULE:
            above = target.at(x, anchor + node * spread)[1]
            below = target.at(x, anchor - node * spread)[1]
            gradient += share * (above + below)
            weight += share * node * (below - above)
        weight /= spread
    np.maximum(weight, 0.0, out=weight)
    return Quadratic(anchor, weight, gradient, shape.flat and bool(weight.any()))


def expand_linked(
    target: Target, hessian: Hessian, x: Vector, spread: float, rng: Generator
) -> Quadratic:
    """Expand around the f in `x`, with the multiple of `hessian` that fits there."""
    anchor = x[target.rows].copy()
    step = spread * rng.standard_normal(len(anchor))
    above, below = target.at(x, anchor + step)[1], target.at(x, anchor - step)[1]
    expected = step @ (hessian.diagonal * step + hessian.links @ step)
    multiple = max(step @ (below - above) / (2 * expected), 0.0)
    weight, links = multiple * hessian.diagonal, multiple * hessian.links
    return Quadratic(anchor, weight, (above + below) / 2, links=links)


def _from_values(target: Target, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
    """Gradient and curvature by differences of the log-density, one row at a time."""
    x, centre = x.copy(), target.density(x)[0]
    fit, gains = x[target.rows], np.empty((2, len(steps)))
    for row, (middle, step) in enumerate(zip(fit.tolist(), steps, strict=True)):
        for side, sign in enumerate((1, -1)):
            fit[row] = middle + sign * step
            gains[side, row] = target.density(x)[0] - centre
        fit[row] = middle
    gains[:, ~np.isfinite(gains).all(axis=0)] = 0.0
    return (gains[0] - gains[1]) / (2 * steps), -gains.sum(axis=0) / steps**2
