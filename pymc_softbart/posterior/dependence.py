"""Partial dependence and individual conditional expectation."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..predictors.column import Floats
from .factors import each_forest, leaf_factors
from .grid import Feature, Grid, make_grid
from .predict import row_coords
from .trace import StoredTerm, free_name, read_term

Transform = Callable[[Floats], Any] | None


def transformed(values: Floats, transform: Transform) -> Floats:
    """Apply the user's inverse link, if there is one."""
    if transform is None:
        return values
    result = transform(values) if callable(transform) else None
    if not isinstance(result, np.ndarray) or result.shape != values.shape:
        raise TypeError(
            "`transform` must be a function that maps a NumPy array to one of the same shape, "
            "such as np.exp or scipy.special.expit (and not one from pm.math)."
        )
    return result


def _factorise(
    term: StoredTerm, codes: Floats, grid: Grid
) -> Iterator[tuple[int, slice, float, Floats, Floats]]:
    """For each forest and chunk of rows: loc, A and B such that ``f = loc + B.T @ A``.

    A, (leaves, points), holds the leaves' values times their gates on the grid's predictors;
    B, (leaves, rows), holds their other gates.
    """
    width = max(term.spec.priors[0].max_leaves, grid.unit.shape[1], 2048)
    others = ~grid.chosen
    for rows, unit in term.row_chunks(codes, width):
        for index, trees in enumerate(each_forest(term)):
            on_grid = trees.values[:, None] * leaf_factors(trees, grid.unit, grid.chosen)
            yield index, rows, trees.loc, on_grid, leaf_factors(trees, unit, others)


def average_curves(
    term: StoredTerm, codes: Floats, grid: Grid, transform: Transform
) -> xr.DataArray:
    """Partial dependence over the rows `codes`."""
    total = np.zeros((term.count, grid.unit.shape[1]))
    for index, _, loc, on_grid, on_rows in _factorise(term, codes, grid):
        if transform is None:
            total[index] += loc * on_rows.shape[1] + on_rows.sum(axis=1) @ on_grid
        else:
            total[index] += transformed(loc + on_rows.T @ on_grid, transform).sum(axis=0)
    return term.label((total / len(codes)).reshape(-1, *grid.shape), grid.coords)


def row_curves(
    term: StoredTerm, codes: Floats, grid: Grid, transform: Transform
) -> Iterator[tuple[int, slice, Floats]]:
    """For each forest and chunk of rows, the conditional expectations: (rows, points)."""
    for index, rows, loc, on_grid, on_rows in _factorise(term, codes, grid):
        yield index, rows, transformed(loc + on_rows.T @ on_grid, transform)


def partial_dependence(
    idata: Any,
    X: Any,
    feature: Feature,
    grid: Any = None,
    var_name: str | None = None,
    *,
    transform: Transform = None,
) -> xr.DataArray:
    """The mean of f over the rows of X, with one predictor or a pair set to each grid value.

    Parameters
    ----------
    idata : DataTree or InferenceData
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame
        The rows to average over; usually the training rows.
    feature : str, int, or a pair of them
        The predictor, by name or position.
    grid : sequence, or a pair of sequences, optional
        Values in the predictor's own units, or its levels. By default all levels, or up to 50
        values (20 in a pair) at about the quantiles of the training rows.
    var_name : str, optional
        The term; needed only where there are several.
    transform : callable, optional
        An elementwise inverse link, such as `np.exp`. It is applied before averaging.

    Returns
    -------
    DataArray
        (chain, draw[, output], grid); for a pair, (chain, draw[, output], grid_0, grid_1).
    """
    term = read_term(idata, var_name)
    codes = term.spec.encoding.codes(X)
    points = make_grid(term.spec.encoding, codes, feature, grid)
    return average_curves(term, codes, points, transform)


def conditional_expectation(
    idata: Any,
    X: Any,
    feature: Feature,
    grid: Any = None,
    var_name: str | None = None,
    *,
    transform: Transform = None,
) -> xr.DataArray:
    """f at each row of X, with one predictor or a pair set to each grid value (ICE curves).

    The arguments are those of `partial_dependence`, which is this result's mean over rows. The
    result holds draws x rows x grid values, so pass few rows or a thinned trace.

    Returns
    -------
    DataArray
        (chain, draw[, output], row, grid); for a pair, `grid_0` and `grid_1` replace `grid`.
    """
    term = read_term(idata, var_name)
    codes = term.spec.encoding.codes(X)
    points = make_grid(term.spec.encoding, codes, feature, grid)
    values = np.empty((term.count, len(codes), points.unit.shape[1]))
    for index, rows, curves in row_curves(term, codes, points, transform):
        values[index, rows] = curves
    ((dim, labels),) = row_coords(term, X, len(codes)).items()
    coords: dict[Any, Any] = {free_name(dim, points.coords): labels, **points.coords}
    return term.label(values.reshape(term.count, len(codes), *points.shape), coords)
