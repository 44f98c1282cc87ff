"""Partial dependence and individual conditional expectation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..kernel.reading import Crossing, Points
from ..predictors.column import Floats
from ..support.memory import allocate
from .facts import feature_first, read_rows, rows_to_average
from .grid import Feature, Grid, make_grid
from .link import Transform, transformed
from .trace import StoredTerm, free_name, output_dim, read_term


def _draws_of_outputs(term: StoredTerm) -> tuple[StoredTerm, NDArray[np.intp]]:
    """The term with each draw's forests in a row, and their former positions: (draws, outputs)."""
    dim, forests = output_dim(term.forests, 1), term.forests
    positions = np.arange(term.count).reshape(forests.shape[:-1])
    if dim is None:
        return term, positions.reshape(-1, 1)
    positions = np.moveaxis(positions, forests.dims.index(dim), -1)
    ordered = replace(term, forests=forests.transpose(..., dim, forests.dims[-1]))
    return ordered, positions.reshape(-1, forests.sizes[dim])


def _on_grid(
    term: StoredTerm, codes: Floats, grid: Grid, outputs: int = 1, *, summed: bool = False
) -> Iterator[tuple[int, slice, Floats]]:
    """For each forest and chunk of rows, f as (rows, points); if `summed`, over the rows."""
    points = Points(grid.unit)
    width = max(term.spec.priors[0].max_leaves, 0 if summed else points.count * outputs, 2048)
    for rows, unit in term.row_chunks(codes, width):
        crossing = Crossing(unit, points, grid.chosen, summed)
        for part, draws in term.chunks():
            for index, values in enumerate(draws.on_grid(crossing), part.start):
                yield index, rows, values


def average_curves(
    term: StoredTerm, codes: Floats, grid: Grid, transform: Transform
) -> xr.DataArray:
    """Partial dependence over the rows `codes`."""
    total = allocate({"draws": term.count, "grid points": grid.unit.shape[1]})
    if transform is None:
        for index, _, sums in _on_grid(term, codes, grid, summed=True):
            total[index] += sums[0]
    else:
        for index, _, curves in row_curves(term, codes, grid, transform):
            total[index] += curves.sum(axis=0)
    return term.label((total / len(codes)).reshape(-1, *grid.shape), grid.coords)


def row_curves(
    term: StoredTerm, codes: Floats, grid: Grid, transform: Transform
) -> Iterator[tuple[int, slice, Floats]]:
    """For each forest and chunk of rows, the conditional expectations: (rows, points)."""
    ordered, positions = _draws_of_outputs(term)
    outputs, curves = positions.shape[1], []
    for index, rows, curve in _on_grid(ordered, codes, grid, outputs):
        curves.append(curve)
        if len(curves) == outputs:
            draw = index // outputs
            linked = transformed(np.stack(curves), transform, check=draw == 0)
            for position, values in zip(positions[draw].tolist(), linked, strict=True):
                yield position, rows, values
            curves = []


def partial_dependence(
    idata: Any,
    X: Any = None,
    feature: Feature | None = None,
    grid: Any = None,
    var_name: str | None = None,
    *,
    transform: Transform = None,
) -> xr.DataArray:
    """The mean of f over the rows of X, with one predictor or a pair set to each grid value.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame, optional
        The rows to average over; by default the training rows, or 1,000 of them. It can be left
        out altogether, as in ``partial_dependence(fit, "age")``.
    feature : str, int, or a pair of them
        The predictor, by name or position.
    grid : sequence, or a pair of sequences, optional
        Values in the predictor's own units, or its levels. By default all levels, or up to 50
        values (20 in a pair) at about the quantiles of the training rows; whole numbers where
        the predictor holds only those.
    var_name : str, optional
        The term; needed only where there are several.
    transform : callable, optional
        An inverse link, such as `np.exp`. It is applied before averaging. Several outputs are on
        the first axis of its argument, as in ``lambda f: softmax(f, axis=0)``.

    Returns
    -------
    DataArray
        (chain, draw[, output], grid); for a pair, (chain, draw[, output], grid_0, grid_1).
    """
    term = read_term(idata, var_name)
    X, feature, grid = feature_first(X, feature, grid)
    codes = rows_to_average(idata, term, X)
    points = make_grid(term.spec.encoding, codes, feature, grid)
    return average_curves(term, codes, points, transform)


def conditional_expectation(
    idata: Any,
    X: Any = None,
    feature: Feature | None = None,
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
    X, feature, grid = feature_first(X, feature, grid)
    codes, labelled = read_rows(idata, term, X)
    points = make_grid(term.spec.encoding, codes, feature, grid)
    values = allocate(
        {"draws": term.count, "rows": len(codes), "grid points": points.unit.shape[1]}
    )
    for index, rows, curves in row_curves(term, codes, points, transform):
        values[index, rows] = curves
    ((dim, labels),) = labelled.items()
    coords: dict[Any, Any] = {free_name(dim, points.coords): labels, **points.coords}
    return term.label(values.reshape(term.count, len(codes), *points.shape), coords)
