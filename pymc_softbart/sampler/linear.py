"""Parameters that act as an offset to f: intercepts, slopes, group effects.

Updated in turn, such a parameter and the forest can only creep along the ridge on which they
cancel. So the kernel integrates them out with the leaves, and draws them together. They are found
from the gradient: a parameter shifts it as some fixed change in f would.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ..kernel.sweeper import MAX_LINEAR_TERMS
from .coupling import Hessian
from .target import Indices, Target, Vector

_MAX_PARAMETERS = 2_000
_MAX_DESIGN_SIZE = 20_000_000


class Slopes:
    """Central differences of the gradient at one state, in steps that move f by `step`.

    The curvature in f is taken for diagonal, unless its `hessian` is given.
    """

    def __init__(
        self, target: Target, state: Vector, step: float, hessian: Hessian | None = None
    ) -> None:
        self.target, self.state, self.step = target, state, step / target.scale
        self.hessian = hessian
        if hessian is None:
            level = np.zeros(len(state))
            level[target.rows] = target.scale
            self.weight = self.along(level)[target.rows] / target.scale
        else:
            self.weight = hessian.diagonal
        self._divisor = np.where(self.weight == 0, np.inf, self.weight)

    def along(self, direction: Vector) -> Vector:
        """Minus the Hessian times `direction`, a unit of which should move f by its scale."""
        density, step = self.target.density, self.step * direction
        return (density(self.state - step)[1] - density(self.state + step)[1]) / (2 * self.step)

    def as_offset(self, product: Vector) -> Vector:
        """The change in f that has the same effect as a direction, from its `along`."""
        if self.hessian is not None:
            return self.hessian.factor().solve(product[..., self.target.rows].T).T
        return product[..., self.target.rows] / self._divisor


@dataclass(frozen=True)
class LinearTerms:
    """Coefficients that add ``coefficients @ design`` to f, with a quadratic log prior."""

    design: Vector  # (terms, rows)
    precision: Vector  # (terms, terms)
    score: Vector  # (terms,) gradient of the log prior at 0

    def offset(self, coefficients: Vector) -> Vector:
        return np.einsum("t,tr->r", coefficients, self.design)

    def score_at(self, coefficients: Vector) -> Vector:
        return self.score - self.precision @ coefficients

    def gain(self, start: Vector, end: Vector) -> float:
        return float(self.score_at((start + end) / 2) @ (end - start))


@dataclass(frozen=True)
class Ridge:
    """Directions among the other parameters along which they act as offsets."""

    entries: Indices  # (parameters,) positions in the state
    directions: Vector  # (terms, parameters); a unit of each moves f by about its scale
    duals: Vector  # (terms, parameters), with ``duals @ directions.T`` the identity
    design: Vector | None = None  # (terms, rows) their offsets, if these are not found anew

    def coefficients(self, deviation: Vector) -> Vector:
        return self.duals @ deviation[self.entries]

    def move(self, state: Vector, coefficients: Vector) -> None:
        state[self.entries] += coefficients @ self.directions

    def expand(self, slopes: Slopes) -> LinearTerms:
        rows, state = slopes.target.rows, slopes.state
        products = np.empty((len(self.directions), len(state)))
        for product, direction in zip(products, self.directions, strict=True):
            product[:] = slopes.along(_embed(len(state), self.entries, direction))
        design = slopes.as_offset(products) if self.design is None else self.design
        # Whatever does not reach the log-density by way of the offset counts as prior.
        precision = products[:, self.entries] @ self.directions.T
        precision -= np.einsum("sr,tr->st", products[:, rows], design)
        values, vectors = np.linalg.eigh(np.nan_to_num(precision + precision.T) / 2)
        gradient = slopes.target.density(state)[1]
        score = self.directions @ gradient[self.entries]
        score -= np.einsum("tr,r->t", design, gradient[rows])
        return LinearTerms(design, (vectors * values.clip(0)) @ vectors.T, score)


def _embed(size: int, entries: Indices | int, values: Vector | float) -> Vector:
    direction = np.zeros(size)
    direction[entries] = values
    return direction


def _offset_unit(slopes: Slopes, entries: Indices, rng: Generator) -> float | None:
    """How far some entries must go to move f by its scale; None unless they act as an offset."""
    target, state, weight = slopes.target, slopes.state, np.abs(slopes.weight)
    direction = _embed(len(state), entries, rng.choice(np.array([-1.0, 1.0]), len(entries)))

    def size(offset: Vector) -> float:
        return float(np.sqrt((weight * offset**2).sum() / weight.sum()))

    unit = target.scale
    for _ in range(2):
        offset = slopes.as_offset(slopes.along(unit * direction))
        if not 0 < size(offset) < np.inf:
            return None
        unit, offset = unit * target.scale / size(offset), offset * target.scale / size(offset)
    elsewhere = state + 0.1 * unit * direction
    elsewhere[target.rows] += rng.normal(0, 0.1 * target.scale, len(offset)) - 0.1 * offset
    other = Slopes(target, elsewhere, slopes.step * target.scale, slopes.hessian)
    mismatch = size(other.as_offset(other.along(unit * direction)) - offset)
    return unit if mismatch < 3e-3 * target.scale else None


def find_ridge(slopes: Slopes, basis: Vector, leaf_scale: float, rng: Generator) -> Ridge | None:
    """The offsets among the parameters; if many, the directions that `basis` imitates best."""
    ridge = _find_directions(slopes, basis, leaf_scale, rng)
    if ridge is None or slopes.hessian is None:
        return ridge
    return replace(ridge, design=ridge.expand(slopes).design)  # later draws have no true Hessian


def _find_directions(
    slopes: Slopes, basis: Vector, leaf_scale: float, rng: Generator
) -> Ridge | None:
    target, size = slopes.target, len(slopes.state)
    room = min(_MAX_PARAMETERS, max(_MAX_DESIGN_SIZE // size, MAX_LINEAR_TERMS))
    units: dict[int, float] = {}
    for part in sorted(target.density.parameters.values(), key=lambda p: p.stop - p.start):
        whole = np.arange(part.start, part.stop)
        if 0 < len(whole) <= room - len(units) and target.density.differentiable[part.start]:
            for entries in whole[:, None] if len(whole) <= MAX_LINEAR_TERMS else [whole]:
                if (unit := _offset_unit(slopes, entries, rng)) is not None:
                    units |= dict.fromkeys(entries.tolist(), unit)
    if not units:
        return None
    entries, scales = np.array(list(units)), np.array(list(units.values()))
    products = np.array([slopes.along(_embed(size, *pair)) for pair in units.items()])
    hessian = products[:, entries] * scales
    hessian = (hessian + hessian.T) / 2
    try:
        scipy.linalg.cholesky(hessian)
        if len(entries) <= MAX_LINEAR_TERMS:
            return Ridge(entries, np.diag(scales), np.diag(1 / scales))
        cross = products[:, target.rows] @ basis.T
        forest = (basis * slopes.weight.clip(0)) @ basis.T + np.eye(len(basis)) / leaf_scale**2
        if slopes.hessian is not None:
            forest += basis @ (slopes.hessian.links @ basis.T)
        shares, vectors = scipy.linalg.eigh(cross @ np.linalg.solve(forest, cross.T), hessian)
    except (np.linalg.LinAlgError, ValueError):
        return None
    vectors = vectors.T[-MAX_LINEAR_TERMS:][shares[-MAX_LINEAR_TERMS:] > 0.2]
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not len(vectors):
        return None
    return Ridge(entries, vectors * scales / lengths, vectors @ hessian / scales * lengths)
