"""Plots of a whole model."""

from typing import Any

import numpy as np
import xarray as xr

from ..formula.frame import Frame
from ..posterior import drawing, effect_plots
from ..posterior.summary_plots import MAX_DOTS, draw_scatter, draw_trace
from ..posterior.training import spread_rows
from ..predictors.column import Floats, to_times
from ..predictors.convert import DAY
from ..predictors.levels import label_array
from ..support.numbers import check_number
from . import dependence
from .checks.curves import draw_curves
from .families import Survival
from .model import Model, ModelLaw
from .prediction import Request
from .questions.cells import cells_of, subgroup_keys
from .questions.walk import Walk
from .source import StoredDraws

_BINS, _POINTS, _MOST_CURVES, _DENSITY_DRAWS = 10, 150, 12, 400
_RISKS = ("high risk", "middle risk", "low risk")


def draw_dependence(
    model: Model,
    idata: Any,
    rows: Frame | None,
    feature: Any,
    grid: Any,
    prob: float,
    ax: Any,
    **options: Any,
) -> Any:
    """As `plot_partial_dependence`, with classes or times in the place of a term's outputs."""

    def curve(feature: Any) -> effect_plots.Curve:
        return dependence.average(model, idata, rows, feature, grid, **options)

    if feature is not None:
        points, values = curve(feature)
        return effect_plots.draw_dependence(points, values, _quantity(values), prob, ax)
    curves = effect_plots.each_curve(curve, dependence.predictor_columns(model), grid)
    return effect_plots.draw_all(curves, _quantity(curves[0][1]), prob, ax)


def _quantity(values: xr.DataArray) -> str:
    return drawing.plain(values.attrs.get("long_name", values.name))


def draw_fit(model: Model, idata: Any, prob: float, ax: Any) -> Any:
    """The chains' traces, and the fit against the training rows in a form that suits the family."""
    response, name = model.response, model.response.variable.name
    some = spread_rows(len(response.counted), MAX_DOTS)
    source = StoredDraws(idata, model.frame.take(response.counted[some]))
    seen = response.seen.take(some)
    family, law, y = response.family, ModelLaw(model, source), seen.y
    trace, panel = axes = drawing.panels(ax, ["", ""])
    link = law.eta if law.eta.ndim == 3 else law.eta[:, :, -1] - law.eta[:, :, 0]
    draw_trace(trace, source.posterior, link, "mean predictor", family.dispersion)
    if isinstance(family, Survival):
        risks = -family.scipy(law).logsf(np.median(y)).mean(axis=(0, 1))
        thirds = np.array_split(np.argsort(-risks), min(len(_RISKS), len(y)))
        parts = dict(zip(_RISKS, thirds, strict=False))
        draw_curves(Walk(model, idata, source.frame), parts, prob, panel, together=True)
        return axes
    mean = family.mean(law)
    if mean.ndim == 4:
        for code, level in enumerate(model.levels or ()):
            _draw_calibration(panel, mean[:, :, code], y == code, seen.counts, drawing.plain(level))
        panel.plot([0, 1], [0, 1], color="0.3", linewidth=0.8, linestyle="--")
        panel.set(xlabel="observed share", ylabel="fitted probability")
        panel.legend(title=drawing.plain(name), fontsize="small")
        return axes
    draw_scatter(panel, y, mean, prob, name, drawing.plain(name))
    if model.levels:
        _draw_calibration(panel, mean, y, seen.counts, "share of events at a like fit")
        panel.legend(fontsize="small", loc="upper center")
    elif family.link.name == "log":
        options = {"value": "log"} if y.min() > 0 else {"value": "symlog", "linthresh": 1}
        panel.set_xscale(**options)
        panel.set_yscale(**options)
    return axes


def _draw_calibration(panel: Any, draws: Floats, events: Any, counts: Floats, label: str) -> None:
    """Rows are sorted by their fitted probability, and put into bins of equal size."""
    fitted = draws.mean(axis=(0, 1))
    bins = np.array_split(np.argsort(fitted), max(min(_BINS, len(fitted) // 20), 1))
    points = [np.average([events[rows], fitted[rows]], 1, counts[rows]) for rows in bins]
    panel.plot(*np.transpose(points), "o-", markersize=4, label=label, zorder=4)


def draw_survival(walk: Walk, by: Any, prob: float, ax: Any) -> Any:
    cells, labels = cells_of(keys := subgroup_keys(walk.model, walk.frame, by))
    if len(labels) > _MOST_CURVES:
        raise ValueError(f"`by` makes {len(labels):,} curves. Give it fewer columns or values.")
    parts = {}
    for label, rows in zip(labels, cells.T.toarray(), strict=True):
        values = label if isinstance(label, tuple) else [label]
        title = ", ".join(f"{key} {each}" for key, each in zip(keys, values, strict=False))
        parts[title or "fitted"] = np.flatnonzero(rows)
    return draw_curves(walk, parts, prob, ax)


def draw_density(walk: Walk, outcomes: Any, prob: float, ax: Any) -> Any:
    """A curve for each row; or for counts and classes, dots. An atom at 0 gets a panel."""
    check_number("prob", prob, 0, 1)
    model, family, index = walk.model, walk.model.response.family, walk.frame.index
    if len(index) > _MOST_CURVES:
        raise ValueError(
            f"`data` has {len(index):,} rows, and each gets a curve. Choose up to {_MOST_CURVES}."
        )
    source = walk.some_draws(_DENSITY_DRAWS)
    outcomes = _usual_outcomes(model, source) if outcomes is None else outcomes
    values = Request(model, kind="density", outcomes=outcomes).draws(source)
    x, draws = values["outcome"].values, values.values.reshape(-1, *values.shape[2:])
    name = model.response.variable.name
    if model.response.is_duration:
        x, name = x / np.timedelta64(1, "D"), f"{name} in days"
    is_curve = np.zeros(len(x), bool) if family.is_discrete else family.has_density(x)
    axes = drawing.panels(ax, [""] * len(set(is_curve.tolist())))
    places = np.arange(len(x)) if family.levels else x
    for row, label in enumerate(map(drawing.plain, index)):
        if is_curve.any():
            drawing.draw_band(axes[-1], x[is_curve], draws[:, is_curve, row], prob, label)
            axes[-1].set(xlabel=drawing.plain(name), ylabel="density")
        if not is_curve.all():
            shifted = places[~is_curve] + 0.6 * ((row + 0.5) / len(index) - 0.5)
            drawing.draw_intervals(axes[0], shifted, draws[:, ~is_curve, row], prob, label)
            is_named = bool(family.levels) or not family.is_discrete
            drawing.label_axis(axes[0].xaxis, name, x[~is_curve], discrete=is_named)
            axes[0].set_ylabel("probability")
    axes[-1].legend(title="row", fontsize="small", title_fontsize="small")
    return drawing.one_or_all(axes)


def _usual_outcomes(model: Model, source: StoredDraws) -> Any:
    """All classes, or values across nearly all of the rows' outcomes."""
    response, family = model.response, model.response.family
    if family.levels:
        return label_array(family.levels)
    law = ModelLaw(model, source)
    low, high = (np.median(family.quantile(law, share), (0, 1)) for share in (0.002, 0.995))
    end = high.max() if response.seen.event.all() else min(high.max(), response.seen.y.max())
    grid = np.linspace(0.0 if low.min() >= end else low.min(), end, _POINTS)
    if family.is_discrete:
        return np.unique(grid.round().astype(np.int64))
    return to_times(grid * DAY, "duration") if response.is_duration else grid
