"""The values at which one predictor, or a pair, is set."""

from collections.abc import Collection, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..kernel.columns import Columns
from ..predictors import Encoding, Predictor
from ..predictors.extrapolation import warn_of_extrapolation
from ..predictors.levels import LONG_INTEGER
from ..predictors.scaling import EVEN_KNOTS
from ..support.memory import check_room

Feature = str | int | tuple[str | int, str | int] | list[str | int]

_DEFAULT_POINTS = {1: 50, 2: 20}  # along each axis, for one predictor and for a pair
_WORK = 256  # numbers that a forest's leaves take at each point


@dataclass(frozen=True)
class Grid:
    """Every combination of the values of one or two predictors, the last varying fastest."""

    predictors: tuple[Predictor, ...]
    coords: dict[str, xr.Variable]  # the values as the user knows them
    chosen: NDArray[np.bool_]  # (columns,) those of the unit cube that the grid sets
    unit: Columns  # the points; the other columns mean nothing

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(labels.size for labels in self.coords.values())


def _default_codes(
    predictor: Predictor, seen: NDArray[np.float64], points: int
) -> NDArray[np.float64]:
    """All levels, the values of a discrete predictor, or about the training rows' quantiles."""
    if predictor.curve is None:
        return np.array(predictor.level_codes, dtype=float)
    knots, heights = np.array(predictor.curve.knots), predictor.curve.heights
    known = np.union1d(knots, seen[~np.isnan(seen)])
    # Knots are training values, and a predictor with few values has a knot at each.
    on_knots = len(known) == len(knots) <= points
    if predictor.kind == "boolean" or len(knots) == 1 or (on_knots and len(knots) < EVEN_KNOTS):
        return knots
    quantiles = np.interp(np.linspace(0, 1, points), heights, knots)
    step = _whole_step(known)
    if step and np.ptp(knots) / step < points:
        return np.arange(knots[0], knots[-1] + step / 2, step)
    if on_knots:
        return knots
    if step:
        quantiles = knots[0] + np.rint((quantiles - knots[0]) / step) * step
    return np.unique(quantiles)


def _whole_step(values: NDArray[np.float64]) -> int:
    """The largest common step of whole numbers, such as a day between dates; else 0."""
    if (values % 1).any() or np.abs(values).max() >= LONG_INTEGER:
        return 0
    return int(np.gcd.reduce(np.diff(values).astype(np.int64)))


def _axes(encoding: Encoding, feature: Any, grid: Any) -> dict[str, tuple[int, Any]]:
    """From the name of each dimension to its predictor's position and the values asked for."""
    if not isinstance(feature, tuple | list):
        return {"grid": (encoding.index(feature), grid)}
    positions = [encoding.index(each) for each in feature]
    if len(positions) != 2 or positions[0] == positions[1]:
        raise ValueError(
            f"`feature` must be one predictor or a pair of different ones, not {feature!r}."
        )
    grids = (None, None) if grid is None else grid
    if not (
        isinstance(grids, tuple | list)
        and len(grids) == 2
        and not any(np.isscalar(each) for each in grids)
    ):
        raise ValueError(
            "For a pair of predictors, `grid` must be a pair too: for each, a list of its values "
            "or None for the default."
        )
    return {f"grid_{axis}": (positions[axis], grids[axis]) for axis in range(2)}


def _check_size(encoding: Encoding, axes: dict[str, tuple[int, Any]]) -> None:
    sizes = {}
    for position, given in axes.values():
        predictor = encoding.predictors[position]
        default = len(predictor.levels) or _DEFAULT_POINTS[len(axes)]
        sizes[f"values of {predictor.name!r}"] = len(given) if isinstance(given, Sized) else default
    way_out = "Pass a coarser `grid`: about 50 values draw a smooth curve."
    check_room(sizes, encoding.sources[-1].stop + _WORK, way_out)


def make_grid(
    encoding: Encoding,
    codes: NDArray[np.float64],
    feature: Feature | None,
    grid: Any,
    quiet: Collection[str] = (),
) -> Grid:
    """Read the `feature` and `grid` arguments; `codes` are the rows of X.

    It warns of values well beyond a predictor's range, unless its name is in `quiet`.
    """
    if np.isscalar(grid):
        raise ValueError(f"`grid` must be a list of the predictor's values, not {grid!r}.")
    axes, coords, points = _axes(encoding, feature, grid), {}, {}
    _check_size(encoding, axes)
    for dim, (position, given) in axes.items():
        predictor = encoding.predictors[position]
        if given is None:
            points[position] = _default_codes(
                predictor, codes[:, position], _DEFAULT_POINTS[len(axes)]
            )
        else:
            points[position] = predictor.codes(given)
        labels = predictor.labels(points[position])
        coords[dim] = xr.Variable(dim, labels, {"long_name": predictor.name})
    mesh = np.meshgrid(*points.values(), indexing="ij")
    unit = encoding.blank_columns(mesh[0].size)
    for position, values in zip(points, mesh, strict=True):
        unit.stored[encoding.sources[position]] = encoding.predictors[position].unit(values.ravel())
    predictors = tuple(encoding.predictors[position] for position in points)
    warn_of_extrapolation(predictors, points.values(), set(quiet))
    return Grid(predictors, coords, np.isin(encoding.owner, list(points)), unit)
