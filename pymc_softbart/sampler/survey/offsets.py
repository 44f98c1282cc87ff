"""Parameters that act as an offset to f: intercepts, slopes, group effects.

Updated in turn, such a parameter and the forest can only creep along the ridge on which they
cancel. So the kernel integrates them out with the leaves, and draws them together. They are found
from the gradient: a parameter shifts it as some fixed change in f would.
"""

from collections.abc import Collection, Iterator, Mapping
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
_CHUNK = 2**15  # rows at a time, so that the basis is not copied again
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
        score = self.directions @ gradient[self.entries] - design @ gradient[rows]
        return LinearTerms(design, _definite(precision), score)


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


def blocks_of(slopes: Slopes, without: Collection[int] = ()) -> Iterator[tuple[str, Indices]]:
    """The entries to probe, by parameter: single ones, or all of a large parameter at once."""
    density = slopes.density
    room = min(_MAX_PARAMETERS, max(_MAX_DESIGN_SIZE // len(slopes.x), MAX_LINEAR_TERMS))
    for name, at in sorted(density.parameters.items(), key=lambda p: p[1].stop - p[1].start):
        whole = np.setdiff1d(np.arange(at.start, at.stop), np.array(without, int))
        if len(whole) <= room and density.differentiable[at].all():
            room -= len(whole)
            for entries in whole[:, None] if len(whole) <= MAX_LINEAR_TERMS else [whole]:
                yield name, entries


def imitated(
    slopes: Slopes, units: Mapping[int, float], basis: Vector, leaf_scale: float, few: int
) -> tuple[Ridge, float] | None:
    """Some entries if they are `few`, or else the directions that `basis` imitates best.

    Also returns the largest share of a direction's curvature that the forest can cancel.
    """
    if not units:
        return None
    entries, scales = np.array(list(units)), np.array(list(units.values()))
    products = np.array([slopes.of(*pair) for pair in units.items()])
    hessian, cross = products[:, entries] * scales, products[:, slopes.target.rows] @ basis.T
    forest = np.eye(len(basis)) / leaf_scale**2
    for rows in (slice(start, start + _CHUNK) for start in range(0, basis.shape[1], _CHUNK)):
        forest += (basis[:, rows] * slopes.weight[rows].clip(0)) @ basis[:, rows].T
    if slopes.hessian is not None:
        forest += basis @ (slopes.hessian.links @ basis.T)
    try:
        hessian = _definite(hessian)
        shares, vectors = scipy.linalg.eigh(cross @ np.linalg.solve(forest, cross.T), hessian)
    except (np.linalg.LinAlgError, ValueError):
        return None
    if len(entries) <= few:
        return Ridge(entries, np.diag(scales), np.diag(1 / scales)), shares[-1]
    vectors = vectors.T[-MAX_LINEAR_TERMS:][shares[-MAX_LINEAR_TERMS:] > _IMITATED]
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    ridge = Ridge(entries, vectors * scales / lengths, vectors @ hessian / scales * lengths)
    return (ridge, shares[-1]) if len(vectors) else None


def _definite(matrix: Vector) -> Vector:
    """Made symmetric, and with the sizes of its eigenvalues."""
    matrix = np.nan_to_num(matrix + matrix.T) / 2
    if not scipy.linalg.lapack.dpotrf(matrix)[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)) @ vectors.T


def find_ridge(
    slopes: Slopes, basis: Vector, leaf_scale: float, known: Mapping[str, bool], rng: Generator
) -> Ridge | None:
    """The offsets among the parameters, for a forest that spans the rows of `basis`."""
    units: dict[int, float] = {}
    for name, entries in blocks_of(slopes):
        if known.get(name, True) and (unit := _offset_unit(slopes, entries, name in known, rng)):
            units |= dict.fromkeys(entries.tolist(), unit)
    if (found := imitated(slopes, units, basis, leaf_scale, MAX_LINEAR_TERMS)) is None:
        return None
    # With a whole Hessian the design is kept, since later draws have only a multiple of that.
    return replace(found[0], design=found[0].expand(slopes).design) if slopes.hessian else found[0]
