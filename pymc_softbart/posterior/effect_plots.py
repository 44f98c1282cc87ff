"""Plots of how f depends on a predictor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..support.progress import track
from . import drawing
from .dependence import average_curves, row_curves
from .derivative import slopes_at
from .facts import feature_first, rows_to_average
from .grid import Feature, Grid, make_grid
from .intervals import PROB
from .link import Transform
from .trace import read_term
from .training import spread_rows

Curve = tuple[Grid, xr.DataArray]

_MAX_CURVES = 100
_MAX_DOTS = 500
_MAX_PANELS = 100
_MAX_LINES = 8  # levels of a second predictor that colours can tell apart


def _axis(grid: Grid, axis: int) -> tuple[NDArray[Any], bool]:
    """The values along one axis, and whether they are separate levels rather than a range."""
    values = list(grid.coords.values())[axis].values
    has_levels = grid.predictors[axis].kind in ("categorical", "boolean")
    return values, has_levels or len(values) <= 2 or bool(np.isnan(values).any())


def _draw_curve(
    ax: Any,
    grid: Grid,
    axis: int,
    draws: NDArray[Any],
    prob: float,
    label: str | None = None,
    shift: float = 0,
) -> None:
    values, discrete = _axis(grid, axis)
    if discrete:
        drawing.draw_intervals(ax, np.arange(len(values)) + shift, draws, prob, label)
        ax.set_xlim(-0.5, len(values) - 0.5)
    else:
        drawing.draw_band(ax, values, draws, prob, label)
    drawing.label_axis(ax.xaxis, grid.predictors[axis].name, values, discrete=discrete)


def _draw_surface(ax: Any, grid: Grid, mean: NDArray[Any], label: str) -> None:
    places, discrete = [], []
    for axis in range(2):
        values, is_discrete = _axis(grid, axis)
        if is_discrete:
            values = np.arange(len(values))
        mean = mean.take(np.argsort(values), axis)
        places.append(drawing.numbers(np.sort(values)))
        discrete.append(is_discrete)
    if any(discrete):
        surface = ax.pcolormesh(*places, mean.T, shading="nearest")
    else:
        surface = ax.contourf(*places, mean.T, levels=12)
    ax.figure.colorbar(surface, ax=ax, label=label)
    for axis, drawn in enumerate((ax.xaxis, ax.yaxis)):
        name, values = grid.predictors[axis].name, _axis(grid, axis)[0]
        drawing.label_axis(drawn, name, values, discrete=discrete[axis])


def _draw_pair(ax: Any, grid: Grid, draws: NDArray[Any], prob: float, label: str) -> None:
    """A curve for each level of a predictor that has few, or else the mean surface."""
    few = [axis for axis in (1, 0) if _axis(grid, axis)[1] and grid.shape[axis] <= _MAX_LINES]
    if not few:
        _draw_surface(ax, grid, draws.mean(axis=0), label)
        return
    levels = _axis(grid, few[0])[0]
    for position, level in enumerate(levels):
        shift = 0.6 * ((position + 0.5) / len(levels) - 0.5)
        curve = draws.take(position, 1 + few[0])
        _draw_curve(ax, grid, 1 - few[0], curve, prob, drawing.plain(level), shift)
    ax.margins(y=0.15)  # room for the legend
    ax.legend(title=drawing.plain(grid.predictors[few[0]].name), fontsize="small")
    ax.set_ylabel(label)


def draw_dependence(grid: Grid, values: xr.DataArray, quantity: str, prob: float, ax: Any) -> Any:
    """Draws of the mean of a quantity on a grid, with a panel for each output."""
    outputs = drawing.by_output(values, len(grid.shape))
    axes, label = drawing.panels(ax, list(outputs)), f"mean of {quantity}"
    for panel, draws in zip(axes, outputs.values(), strict=True):
        if len(grid.shape) == 2:
            _draw_pair(panel, grid, draws, prob, label)
        else:
            _draw_curve(panel, grid, 0, draws, prob)
            panel.set_ylabel(label)
    return drawing.one_or_all(axes)


def each_curve(curve: Callable[[str], Curve], names: Sequence[str], grid: Any) -> list[Curve]:
    """The partial dependence on each predictor, for `draw_all`."""
    if grid is not None:
        raise ValueError("`grid` holds the values of one predictor. Name that one as `feature`.")
    if len(names) > _MAX_PANELS:
        raise ValueError(
            f"{len(names):,} predictors are too many for one figure. Name one as `feature`; "
            "psb.effect_importance tells which matter."
        )
    return [curve(name) for name in track(names, "Partial dependence")]


def draw_all(curves: Sequence[Curve], quantity: str, prob: float, ax: Any) -> Any:
    """A panel for each predictor, all on one scale, with a curve for each output."""
    columns = min(len(curves), max(int(np.ceil(np.sqrt(len(curves)))), 3), 6)
    axes = drawing.panels(ax, [""] * len(curves), 2.5, columns, 2.7)
    for panel, (grid, values) in zip(axes, curves, strict=True):
        outputs = drawing.by_output(values, 1)
        for position, (title, draws) in enumerate(outputs.items()):
            shift = 0.6 * ((position + 0.5) / len(outputs) - 0.5)
            _draw_curve(panel, grid, 0, draws, prob, drawing.plain(title), shift)
    limits = np.array([panel.get_ylim() for panel in axes])
    for panel in axes:
        panel.set_ylim(limits.min(), limits.max())
        if (place := panel.get_subplotspec()) is None or place.is_first_col():
            panel.set_ylabel(f"mean of {quantity}")
    if len(outputs) > 1:
        axes[0].legend(fontsize="x-small")
    return drawing.one_or_all(axes)


def plot_partial_dependence(
    idata: Any,
    X: Any = None,
    feature: Feature | None = None,
    grid: Any = None,
    var_name: str | None = None,
    *,
    transform: Transform = None,
    prob: float = PROB,
    ax: Any = None,
) -> Any:
    """Plot `partial_dependence`: its mean, within credible intervals.

    A pair gives a curve for each level of a predictor with up to eight, or else the mean surface.
    With no `feature`, every predictor gets a panel, and all panels have one scale.

    Parameters
    ----------
    idata, X, feature, grid, var_name, transform
        As for `partial_dependence`.
    prob : float
        The probability of the equal-tailed interval.
    ax : matplotlib Axes, optional
        Where to draw; one for each output of the term, or with no `feature` for each predictor.

    Returns
    -------
    Axes, or an array of them for several panels
    """
    term = read_term(idata, var_name)
    encoding, quantity = term.spec.encoding, drawing.quantity(term.name, transform)
    X, feature, grid = feature_first(X, feature, grid)
    codes = rows_to_average(idata, term, X)

    def curve(feature: Feature) -> Curve:
        points = make_grid(encoding, codes, feature, grid)
        return points, average_curves(term, codes, points, transform)

    if feature is not None:
        return draw_dependence(*curve(feature), quantity, prob, ax)
    return draw_all(each_curve(curve, encoding.names, grid), quantity, prob, ax)


def plot_conditional_expectation(
    idata: Any,
    X: Any = None,
    feature: Any = None,
    grid: Any = None,
    var_name: str | None = None,
    *,
    transform: Transform = None,
    prob: float = PROB,
    ax: Any = None,
) -> Any:
    """Plot the posterior mean curves of up to 100 rows, under the partial dependence of all.

    Parameters
    ----------
    idata, X, feature, grid, var_name, transform
        As for `conditional_expectation`, but for one predictor only.
    prob : float
        The probability of the equal-tailed interval.
    ax : matplotlib Axes, optional
        Where to draw; one for each output of the term.

    Returns
    -------
    Axes, or an array of them for several outputs
    """
    term = read_term(idata, var_name)
    X, feature, grid = feature_first(X, feature, grid)
    codes = rows_to_average(idata, term, X)
    points = make_grid(term.spec.encoding, codes, term.spec.encoding.index(feature), grid)
    shown = codes[spread_rows(len(codes), _MAX_CURVES)]
    # The forests of each output, so that no draw's curves need be kept.
    members = drawing.by_output(term.label(np.arange(term.count), {}), 0)
    output_of = {index: at for at, indices in enumerate(members.values()) for index in indices}
    means = np.zeros((len(members), len(shown), *points.shape))
    for index, rows, curves in row_curves(term, shown, points, transform):
        means[output_of[index], rows] += curves * (len(members) / term.count)

    outputs = drawing.by_output(average_curves(term, codes, points, transform), 1)
    axes = drawing.panels(ax, list(outputs))
    values, discrete = _axis(points, 0)
    x = np.arange(len(values)) if discrete else drawing.numbers(values)
    order = np.argsort(x)
    for panel, curves, draws in zip(axes, means, outputs.values(), strict=True):
        panel.plot(x[order], curves.T[order], color="0.5", alpha=0.35, linewidth=0.6, zorder=1)
        _draw_curve(panel, points, 0, draws, prob)
        panel.set_ylabel(drawing.quantity(term.name, transform))
    return drawing.one_or_all(axes)


def plot_derivative(
    idata: Any,
    X: Any = None,
    feature: Any = None,
    var_name: str | None = None,
    *,
    prob: float = PROB,
    ax: Any = None,
) -> Any:
    """Plot the median of `derivative` at up to 500 rows, with credible intervals.

    Rows that differ in this predictor alone give a curve within bands; others give a dot and a bar
    each.

    Parameters
    ----------
    idata, X, feature, var_name
        As for `derivative`.
    prob : float
        The probability of the equal-tailed interval.
    ax : matplotlib Axes, optional
        Where to draw; one for each output of the term.

    Returns
    -------
    Axes, or an array of them for several outputs
    """
    X, feature, var_name = feature_first(X, feature, var_name)
    term = read_term(idata, var_name)
    position, codes = term.spec.encoding.index(feature), rows_to_average(idata, term, X)
    predictor = term.spec.encoding.predictors[position]
    codes = codes[~np.isnan(codes[:, position])]
    if not len(codes):
        raise ValueError(f"{predictor.name!r} is missing in every row of X: nothing to plot.")
    codes = codes[spread_rows(len(codes), _MAX_DOTS)]
    slopes = term.label(slopes_at(term, codes, position), {"row": np.arange(len(codes))})
    outputs, x = drawing.by_output(slopes, 1), predictor.labels(codes[:, position])
    others = np.delete(codes, position, axis=1)
    is_curve = len(x) > 2 and np.array_equal(others[1:], others[:-1], equal_nan=True)
    unit = "" if predictor.kind == "numeric" else ", per second"
    axes = drawing.panels(ax, list(outputs))
    for panel, draws in zip(axes, outputs.values(), strict=True):
        # The rare draw with a very narrow gate at a row would put a spike into the mean.
        (drawing.draw_band if is_curve else drawing.draw_cloud)(
            panel, x, draws, prob, centre=np.median
        )
        panel.axhline(0, color="0.4", linewidth=0.8, linestyle=":")
        drawing.label_axis(panel.xaxis, predictor.name, x)
        panel.set_ylabel(drawing.plain(f"slope of {term.name} in {predictor.name}{unit}"))
    return drawing.one_or_all(axes)
