"""Plots of Shapley values, effects and interactions."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..posterior import drawing
from ..posterior.intervals import PROB, bounds
from ..posterior.trace import holds_draws
from ..posterior.training import spread_rows
from ..predictors.column import Floats
from ..predictors.levels import preview
from .effects import effect_importance
from .shapley import read_values, shapley_values

_MAX_LINES = 15
_MAX_DOTS = 1_000
_SWARM_BINS = 60


def _panels(ax: Any, titles: list[str], lines: int, columns: int | None = None) -> NDArray[Any]:
    return drawing.panels(ax, titles, 1.5 + 0.3 * min(lines, _MAX_LINES), columns)


def _label_lines(panel: Any, labels: Any, quantity: str, total: int) -> None:
    """Name the lines from the top down, and the other axis."""
    drawing.label_levels(panel.yaxis, np.array(labels, dtype=object))
    panel.set_ylim(len(labels) - 0.4, -0.6)
    rest = f"\n(top {len(labels)} of {total})" if total > len(labels) else ""
    panel.set_xlabel(drawing.plain(quantity) + rest)


def _swarm(x: Floats) -> Floats:
    """Offsets from -0.4 to 0.4 that pile up values which are close."""
    bins = ((x - x.min()) / (np.ptp(x) or 1.0) * _SWARM_BINS).astype(int)
    height = pd.Series(bins).groupby(bins).cumcount().to_numpy()
    return 0.4 * (-1) ** height * ((height + 1) // 2) / ((height.max() + 1) // 2 or 1)


def _draw_summary(panel: Any, mean: Floats, values: xr.DataArray) -> None:
    order = np.argsort(-np.abs(mean).mean(axis=0), kind="stable")[:_MAX_LINES]
    rows = np.random.default_rng(0).permutation(spread_rows(len(mean), _MAX_DOTS))
    numbers = pd.DataFrame(values["number"].values[rows][:, order])
    ranks = (numbers.rank() - 0.5) / numbers.count()
    x = mean[rows][:, order].T
    y = np.array([line + _swarm(each) for line, each in enumerate(x)])
    dots = panel.scatter(x, y, 7, ranks.to_numpy().T, vmin=0, vmax=1, lw=0, plotnonfinite=True)
    dots.set_cmap(dots.get_cmap().with_extremes(bad="0.6"))
    bar = panel.figure.colorbar(dots, ax=panel, aspect=40)
    bar.set_ticks([0, 1], labels=["low", "high"])
    bar.set_label("predictor's value (grey: no order, or missing)", fontsize="small", labelpad=-15)
    panel.axvline(0, color="0.3", linewidth=0.8, zorder=0)
    for line in np.flatnonzero(numbers.count() == 0).tolist():  # name the two outermost levels
        means = pd.Series(x[line]).groupby(values["text"].values[rows, order[line]]).mean()
        for level, side in {means.idxmin(): "right", means.idxmax(): "left"}.items():
            place = means[level], line - 0.2
            panel.text(*place, f"  {drawing.plain(level)}  ", ha=side, fontsize="x-small")
    panel.margins(x=0.1)
    quantity = f"Shapley value for {values.attrs.get('long_name', values.name)}"
    _label_lines(panel, values["predictor"].values[order], quantity, mean.shape[1])


def _draw_row(
    panel: Any, draws: Floats, baseline: Floats, values: xr.DataArray, prob: float
) -> None:
    """A waterfall of (samples, predictors) draws, which starts from the mean baseline."""
    order = np.argsort(-np.abs(draws.mean(axis=0)), kind="stable")
    names, texts = values["predictor"].values[order], values["text"].values[order]
    labels = [f"{name} = {text}" for name, text in zip(names, texts, strict=True)]
    draws = draws[:, order]
    if len(order) > _MAX_LINES:
        last = _MAX_LINES - 1
        draws = np.column_stack([draws[:, :last], draws[:, last:].sum(axis=1)])
        labels[last:] = [f"{len(order) - last} others"]
    mean, lines, start = draws.mean(axis=0), np.arange(len(labels)), baseline.mean()
    left = start + mean.cumsum() - mean
    panel.use_sticky_edges = False
    panel.barh(lines, mean, 0.7, left, color=np.where(mean > 0, "C1", "C0"))
    panel.hlines(lines, *(left + bounds(draws, prob)), color="0.1", lw=1)
    drawing.name_intervals(panel, prob)
    end, quantity = start + mean.sum(), values.attrs.get("long_name", values.name)
    for x, style in ((start, ":"), (end, "--")):
        panel.axvline(x, color="0.4", linewidth=0.8, linestyle=style)
    panel.locator_params(axis="x", nbins=5)
    _label_lines(
        panel, labels, f"{quantity}\nbaseline {start:.5g}, this row {end:.5g}", len(labels)
    )


def plot_shapley_values(values: Any, row: Any = None, *, prob: float = PROB, ax: Any = None) -> Any:
    """Plot the Shapley values of all rows, or of one.

    For all rows, each of up to 1,000 has a dot at its posterior mean, for each of the 15 leading
    predictors. For one row, bars lead from the baseline to f, each with an interval at its end.

    Parameters
    ----------
    values : DataArray, or a fit or trace
        The result of `shapley_values`; or its first argument, for the training rows.
    row : optional
        The label of one row: its index in a pandas frame, or else its position.
    prob : float
        The probability of the equal-tailed interval.
    ax : matplotlib Axes, optional
        Where to draw; one for each output of the term.

    Returns
    -------
    Axes, or an array of them for several outputs
    """
    values = read_values(shapley_values(values) if holds_draws(values) else values)
    if row is not None:
        dim = values.dims[-2]
        labels = values.get_index(dim)
        is_there = isinstance(row, Hashable) and row in labels
        found = np.ravel(np.arange(len(labels))[labels.get_loc(row)] if is_there else [])
        if len(found) != 1:
            raise ValueError(
                f"`row` must be the label of exactly one row, not {row!r}. The labels are "
                f"{preview(labels.tolist())}. To go by position, pass values.isel({dim}=[0])."
            )
        values = values.isel({dim: found})
    outputs, baselines = drawing.by_output(values, 2), drawing.by_output(values["baseline"], 0)
    axes = _panels(ax, list(outputs), values.shape[-1])
    for panel, (title, draws) in zip(axes, outputs.items(), strict=True):
        if draws.shape[1] == 1:
            _draw_row(panel, draws[:, 0], baselines[title], values[..., 0, :], prob)
        else:
            _draw_summary(panel, draws.mean(axis=0), values)
    return drawing.one_or_all(axes)


def _draw_column(panel: Any, table: pd.DataFrame, name: str, quantity: str) -> None:
    """The means in a column as dots, on their intervals."""
    top = table.head(_MAX_LINES)
    lines = np.arange(len(top))
    (dots,) = panel.plot(top[name].to_numpy(), lines, "o", markersize=4)
    panel.hlines(lines, top[f"{name}_lower"], top[f"{name}_upper"], color=dots.get_color())
    panel.grid(axis="y", color="0.92")
    panel.set_axisbelow(True)
    panel.set_xlim(left=0)
    labels = [" and ".join(each) if isinstance(each, tuple) else each for each in top.index]
    _label_lines(panel, labels, quantity, len(table))


def plot_effect_importance(table: Any, *, prob: float | None = None, ax: Any = None) -> Any:
    """Plot the 15 leading rows of a table of effects or of interactions, with intervals.

    Parameters
    ----------
    table : DataFrame, or a fit or trace
        The result of `effect_importance`, which gets two panels: the effects, and the R-squared
        of the predictors down to each. Or that of `interaction_strength`, which gets one. Of a
        fit or a trace, the first is computed.
    prob : float, optional
        The probability of the intervals. A table has its own.
    ax : matplotlib Axes, or an array of them, optional
        Where to draw; so many for each output of the term.

    Returns
    -------
    Axes, or an array of them for several panels
    """
    if holds_draws(table):
        table = effect_importance(table, prob=PROB if prob is None else prob)
    attrs = getattr(table, "attrs", {})
    term, shown = attrs.get("long_name", "f"), attrs.get("prob", prob)
    if prob not in (None, shown):
        raise ValueError(
            f"This table has intervals of prob={shown}. Make it again with prob={prob}."
        )
    quantities = {
        "effect": f"mean absolute Shapley value for {term}",
        "r_squared": "R-squared of the predictors down to here",
        "strength": f"interaction strength in {term}",
    }
    present = set(table) if isinstance(table, pd.DataFrame) else set()
    names = [name for name in quantities if {name, f"{name}_lower", f"{name}_upper"} <= present]
    if not names:
        raise TypeError("Expected the result of psb.effect_importance or psb.interaction_strength.")
    outputs = drawing.tables_by_output(table, 2 if "strength" in names else 1)
    titles = [title for title in outputs for _ in names]
    axes = _panels(ax, titles, len(table) // len(outputs), 2 if len(names) == 2 else None)
    for panel, title, name in zip(axes, titles, names * len(outputs), strict=True):
        _draw_column(panel, outputs[title], name, quantities[name])
        if shown is not None:
            drawing.name_intervals(panel, shown)
    return drawing.one_or_all(axes)
