"""Curvature that ties rows together, as correlated errors do.

A diagonal stand-in can misjudge such a log-density so badly that no sweep is accepted. Warm-up then
measures the whole Hessian, and later draws use multiples of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from ...kernel.arrays import Vector
from ..target import Curvature, Target

_MAX_ROWS = 50_000  # each takes a gradient
_MARGINS = (1e-9, 1e-5, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0)  # tried in turn, in units of the diagonal

# Each entry is visited for every basis row that a sweep computes. A few to a row cost little, and
# repay a mild misfit; a dense matrix repays only one that would stop most sweeps.
_MILD_MISFIT, _FEW_ENTRIES_A_ROW = 0.3, 50
_GRAVE_MISFIT, _MAX_ENTRIES = 4.0, 2_500_000


@dataclass(frozen=True)
class Hessian:
    """Minus the Hessian in f."""

    diagonal: Vector
    links: coo_array  # the other entries

    def factor(self) -> SuperLU:
        """Eliminate with no exchange of rows, so that the pivots have the eigenvalues' signs."""
        whole = csc_array(self.links + diags_array(self.diagonal))
        return splu(whole, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

    def is_definite(self) -> bool:
        try:
            factor = self.factor()
        except RuntimeError:
            return False
        return bool((factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all())


def _misfit(products: Vector, basis: Vector, assumed: Vector, leaf_scale: float) -> float:
    """About the variance that a wrong curvature gives to a sweep's log acceptance ratio."""
    posterior = assumed + np.eye(len(basis)) / leaf_scale**2
    try:
        relative = np.linalg.solve(posterior, products @ basis.T - assumed)
    except np.linalg.LinAlgError:
        return np.inf
    return float((relative * relative.T).sum())


def _matrix(curvature: Curvature, target: Target, size: int, max_entries: int) -> csc_array | None:
    values, rows, ends = [], [], [0]
    for row in range(size):
        column = curvature.in_f(target, 1.0 * (np.arange(size) == row))[target.rows]
        rows.append(np.flatnonzero(np.abs(column) > target.density.epsilon**0.4 * abs(column[row])))
        values.append(column[rows[-1]])
        ends.append(ends[-1] + len(rows[-1]))
        if ends[-1] > max_entries:
            return None
    found = csc_array((np.concatenate(values), np.concatenate(rows), ends), (size, size))
    return (found + found.T) / 2


def find_hessian(
    target: Target, x: Vector, basis: Vector, assumed: Vector, leaf_scale: float
) -> Hessian | None:
    """The whole curvature, made positive definite, if it is worth its cost.

    The forest spans the rows of `basis`, along which a diagonal stand-in has `assumed`.
    """
    curvature, size = Curvature(target.density, x), basis.shape[1]
    products = np.array([curvature.in_f(target, row)[target.rows] for row in basis])
    misfit = _misfit(products, basis, assumed, leaf_scale)
    if size > _MAX_ROWS or not misfit > _MILD_MISFIT:
        return None
    room = _MAX_ENTRIES if misfit > _GRAVE_MISFIT else _FEW_ENTRIES_A_ROW * size
    matrix = _matrix(curvature, target, size, room)
    if matrix is None:
        return None
    diagonal = matrix.diagonal()
    links = coo_array(matrix - diags_array(diagonal))
    unit = np.maximum(np.abs(diagonal), 1e-6 * np.abs(diagonal).mean())  # a row may have no data
    widened = (Hessian(diagonal + margin * unit, links) for margin in _MARGINS)
    return next(filter(Hessian.is_definite, widened), None)
