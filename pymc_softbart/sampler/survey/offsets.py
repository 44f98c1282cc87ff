"""Parameters that act as an offset to f: intercepts, slopes, group effects.

Updated in turn, such a parameter and the forest can only creep along the ridge on which they
cancel. So the kernel integrates them out with the leaves, and draws them together. They are found
from the gradient: a parameter shifts it as some fixed change in f would.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ...kernel.arrays import Indices, Vector
from ...kernel.soft.sweeper import MAX_LINEAR_TERMS
from ..target import Curvature, Target
from .coupling import Hessian

_MAX_PARAMETERS, _MAX_DESIGN_SIZE = 2_000, 20_000_000
_IMITATED = 0.2  # the least share of a direction's curvature that the forest must be able to cancel


class Slopes(Curvature):
    """The curvature in other parameters. That in f is diagonal, unless its `hessian` is given."""

    def __init__(self, target: Target, x: Vector, hessian: Hessian | None = None) -> None:
        super().__init__(target.density, x)
        self.target, self.hessian = target, hessian
        self.weight = hessian.diagonal if hessian else self.in_f(target, central=True)[target.rows]

    def of(self, entries: Indices | int, values: Vector | float) -> Vector:
        direction = np.zeros(len(self.x))
        direction[entries] = values
        return self.along(direction, central=True)

    def as_offset(self, product: Vector) -> Vector:
        """The change in f that has the same effect as a direction, from its product."""
        if self.hessian is not None:
            return self.hessian.factor().solve(product[..., self.target.rows].T).T
        return product[..., self.target.rows] / np.where(self.weight == 0, np.inf, self.weight)


class LinearTerms(NamedTuple):
    """Coefficients that add ``coefficients @ design`` to f, with a quadratic log prior."""

    design: Vector  # (terms, rows)
    precision: Vector  # (terms, terms)
    score: Vector  # (terms,) gradient of the log prior at 0


@dataclass(frozen=True)
class Ridge:
    """Directions among the other parameters along which they act as offsets."""

    entries: Indices  # (parameters,) positions in the state
    directions: Vector  # (terms, parameters); a unit of each moves f by about its scale
    duals: Vector  # (terms, parameters), with ``duals @ directions.T`` the identity
    design: Vector | None = None  # (terms, rows) their offsets, if these are not found anew

    def coefficients(self, x: Vector, origin: Vector) -> Vector:
        return self.duals @ (x[self.entries] - origin[self.entries])

    def move(self, x: Vector, coefficients: Vector) -> None:
        x[self.entries] += coefficients @ self.directions

    def expand(self, slopes: Slopes) -> LinearTerms:
        rows, gradient = slopes.target.rows, slopes.gradient
        products = np.array([slopes.of(self.entries, each) for each in self.directions])
        design = slopes.as_offset(products) if self.design is None else self.design
        # Whatever does not reach the log-density by way of the offset counts as prior.
        precision = products[:, self.entries] @ self.directions.T - products[:, rows] @ design.T
        values, vectors = np.linalg.eigh(np.nan_to_num(precision + precision.T) / 2)
        score = self.directions @ gradient[self.entries] - design @ gradient[rows]
        return LinearTerms(design, (vectors * values.clip(0)) @ vectors.T, score)


def _offset_unit(slopes: Slopes, entries: Indices, is_known: bool, rng: Generator) -> float | None:
    """How far some entries must go to move f by its scale; None unless they act as an offset."""
    target, weight = slopes.target, np.abs(slopes.weight)
    step = target.scale * rng.choice(np.array([-1.0, 1.0]), len(entries))

    def size(offset: Vector) -> float:
        return float(np.sqrt(weight @ offset**2 / weight.sum())) / target.scale

    for _ in range(2):
        offset = slopes.as_offset(slopes.of(entries, step))
        if not 0 < size(offset) < np.inf:
            return None
        step, offset = step / size(offset), offset / size(offset)
    if not is_known:
        elsewhere = slopes.x.copy()
        elsewhere[entries] += 0.1 * step
        elsewhere[target.rows] += rng.normal(0, 0.1 * target.scale, len(offset)) - 0.1 * offset
        other = Slopes(target, elsewhere, slopes.hessian)
        if not size(other.as_offset(other.of(entries, step)) - offset) < 3e-3:
            return None
    return abs(step[0])


def _offset_units(slopes: Slopes, known: Mapping[str, bool], rng: Generator) -> dict[int, float]:
    density, units = slopes.density, dict[int, float]()
    room = min(_MAX_PARAMETERS, max(_MAX_DESIGN_SIZE // len(slopes.x), MAX_LINEAR_TERMS))
    for name, at in sorted(density.parameters.items(), key=lambda p: p[1].stop - p[1].start):
        whole = np.arange(at.start, at.stop)
        if len(whole) <= room - len(units) and known.get(name, all(density.differentiable[at])):
            for entries in whole[:, None] if len(whole) <= MAX_LINEAR_TERMS else [whole]:
                if (unit := _offset_unit(slopes, entries, name in known, rng)) is not None:
                    units |= dict.fromkeys(entries.tolist(), unit)
    return units


def find_ridge(
    slopes: Slopes, basis: Vector, leaf_scale: float, known: Mapping[str, bool], rng: Generator
) -> Ridge | None:
    """The offsets among the parameters; if many, the directions that `basis` imitates best."""
    if not (units := _offset_units(slopes, known, rng)):
        return None
    entries, scales = np.array(list(units)), np.array(list(units.values()))
    products = np.array([slopes.of(*pair) for pair in units.items()])
    hessian = products[:, entries] * scales
    hessian, vectors = (hessian + hessian.T) / 2, np.eye(len(entries))
    try:
        scipy.linalg.cholesky(hessian)
        duals = vectors
        if len(entries) > MAX_LINEAR_TERMS:
            cross = products[:, slopes.target.rows] @ basis.T
            forest = (basis * slopes.weight.clip(0)) @ basis.T + np.eye(len(basis)) / leaf_scale**2
            if slopes.hessian is not None:
                forest += basis @ (slopes.hessian.links @ basis.T)
            shares, vectors = scipy.linalg.eigh(cross @ np.linalg.solve(forest, cross.T), hessian)
            vectors = vectors.T[-MAX_LINEAR_TERMS:][shares[-MAX_LINEAR_TERMS:] > _IMITATED]
            lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
            vectors, duals = vectors / lengths, vectors @ hessian * lengths
    except (np.linalg.LinAlgError, ValueError):
        return None
    ridge = Ridge(entries, vectors * scales, duals / scales)
    if len(vectors) and slopes.hessian is not None:  # later draws have no true Hessian
        ridge = replace(ridge, design=ridge.expand(slopes).design)
    return ridge if len(vectors) else None
