"""Plots of overlap and of effects."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..posterior import drawing
from ..posterior.training import spread_rows
from .study import Study

_SHADE = {"color": "0.88", "linewidth": 0, "zorder": 0}
_REFERENCE = {"color": "0.3", "linewidth": 0.8, "zorder": 1}
_MOST_ROWS = 2_000
_COVERED = 0.75  # the share of rows with overlap at a dose, below which it is shaded


def draw_overlap(study: Study, ax: Any) -> Any:
    frame, levels = study.model.frame, study.treatment.levels
    if not levels:
        return _draw_doses(study, ax)
    name, arms = drawing.plain(study.treatment.variable.name), study.treatment.read(frame)
    chances, limits = study.propensity.chances(frame, levels), study.propensity.limits(levels)
    shown = range(len(levels)) if len(levels) > 2 else [1]
    axes, units = drawing.panels(ax, [""] * len(shown)), study.people(frame)
    for panel, at in zip(axes, shown, strict=True):
        for arm, level in enumerate(levels):
            rows, bins = arms == arm, np.linspace(0, 1, 41)
            heights = np.histogram(
                chances[rows, at], bins, weights=units[rows] / units[rows].sum()
            )[0]
            steps = panel.stairs(heights, bins, label=drawing.plain(level), linewidth=1.5)
            panel.stairs(heights, bins, fill=True, color=steps.get_edgecolor(), alpha=0.2)
        panel.axvspan(0, limits[at], label="no overlap", **_SHADE)
        if len(levels) == 2:
            panel.axvspan(1 - limits[0], 1, **_SHADE)
        label = f"probability that {name} is {drawing.plain(levels[at])}"
        panel.set(xlim=(0, 1), xlabel=label, ylabel="share of the arm")
    axes[0].legend(title=name, fontsize="small", title_fontsize="small")
    return drawing.one_or_all(axes)


def _draw_doses(study: Study, ax: Any) -> Any:
    (panel,), training = drawing.panels(ax, [""]), study.model.frame
    frame = training.take(spread_rows(len(training.index), _MOST_ROWS))
    name, compared = drawing.plain(study.treatment.variable.name), study.treatment.compared()
    expected, doses = study.propensity.scores(frame)[:, 0], study.treatment.read(frame)
    overlaps = study.propensity.overlaps(frame, compared)
    for rows, label in [(overlaps, "overlap"), (~overlaps, "no overlap")]:
        panel.plot(expected[rows], doses[rows], ".", markersize=4, alpha=0.6, label=label)
    for dose, label in zip(compared, ["the doses compared", ""], strict=True):
        panel.axhline(dose, linestyle="--", label=label, **_REFERENCE)
    panel.set(xlabel=f"expected {name}", ylabel=name)
    panel.legend(fontsize="small")
    return panel


def draw_sorted(effects: xr.DataArray, lacking: Any, null: float, prob: float, ax: Any) -> Any:
    """Each row's mean effect within its intervals, from the lowest to the highest."""
    parts = drawing.by_output(effects, 1)
    axes = drawing.panels(ax, list(parts))
    for panel, draws in zip(axes, parts.values(), strict=True):
        order = np.argsort(draws.mean(axis=0))
        x = 100 * (np.arange(len(order)) + 0.5) / len(order)
        drawing.draw_band(panel, x, draws[:, order], prob)
        panel.axhline(null, **_REFERENCE)
        if lacking.any():
            _rug(panel, x[lacking[order]], color="C3", label="no overlap")
            panel.legend(fontsize="small", loc="upper left")
        panel.set(xlabel="rows, sorted by their effect (%)", ylabel=_label(effects), xlim=(0, 100))
    return drawing.one_or_all(axes)


def draw_subgroups(
    effects: xr.DataArray, labels: pd.Index, null: float, prob: float, ax: Any
) -> Any:
    parts = {title: (draws, labels) for title, draws in drawing.by_output(effects, 1).items()}
    return drawing.draw_lines(parts, effects.attrs["long_name"], null, prob, ax)


def draw_dose_response(study: Study, means: xr.DataArray, prob: float, ax: Any) -> Any:
    parts, grid = drawing.by_output(means, 1), means[means.dims[-1]].values
    axes, name = drawing.panels(ax, list(parts)), study.treatment.variable.name
    for panel, draws in zip(axes, parts.values(), strict=True):
        drawing.label_axis(panel.xaxis, name, grid, discrete=bool(study.treatment.levels))
        panel.set_ylabel(_label(means))
        if study.treatment.levels:
            drawing.draw_intervals(panel, np.arange(len(grid)), draws, prob)
            panel.set_xlim(-0.5, len(grid) - 0.5)
            continue
        drawing.draw_band(panel, grid, draws, prob)
        doses = study.treatment.read(study.model.frame)
        doses = doses[(doses >= grid.min()) & (doses <= grid.max())]
        _rug(panel, doses[spread_rows(len(doses), _MOST_ROWS)], color="0.3", alpha=0.3)
        order, fine = np.argsort(grid), np.linspace(grid.min(), grid.max(), 200)
        is_thin = np.interp(fine, grid[order], means["overlap"].values[order]) < _COVERED
        if is_thin.any():
            label = f"overlap for under {_COVERED:.0%} of rows"
            across = panel.get_xaxis_transform()
            panel.fill_between(fine, 0, 1, where=is_thin, transform=across, label=label, **_SHADE)
            panel.legend(fontsize="small")
    return drawing.one_or_all(axes)


def _label(values: xr.DataArray) -> str:
    return textwrap.fill(drawing.plain(values.attrs["long_name"]), 42)


def _rug(panel: Any, x: Any, **style: Any) -> None:
    across = panel.get_xaxis_transform()
    panel.plot(x, np.full(len(x), 0.015), "|", transform=across, markersize=8, **style)
