"""Plots of a whole model."""

from typing import Any

import numpy as np
import xarray as xr

from ..formula.frame import Frame
from ..posterior import drawing, effect_plots
from ..posterior.summary_plots import MAX_DOTS, draw_scatter, draw_trace
from ..posterior.training import spread_rows
from ..predictors.column import Floats
from . import dependence
from .checks.censoring import kaplan_meier
from .families import Observed, Survival
from .model import Model, ModelLaw
from .source import StoredDraws

_BINS, _RISK_GROUPS, _TIMES = 10, 3, 30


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
    seen = Observed(*(column[some] for column in response.seen))
    family, law, y = response.family, ModelLaw(model, source), seen.y
    trace, panel = axes = drawing.panels(ax, ["", ""])
    link = law.eta if law.eta.ndim == 3 else law.eta[:, :, -1] - law.eta[:, :, 0]
    draw_trace(trace, source.posterior, link, "mean predictor", family.dispersion)
    if isinstance(family, Survival):
        _draw_survival(panel, family.scipy(law), law.eta, seen, prob)
        panel.set_xlabel(drawing.plain(name))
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


def _draw_survival(panel: Any, distribution: Any, eta: Floats, seen: Observed, prob: float) -> None:
    """The model's mean curve over the Kaplan-Meier estimate, for rows of like risk."""
    times, counts = np.linspace(0, seen.y.max(), _TIMES), seen.counts
    parts = np.array_split(np.argsort(eta.mean(axis=(0, 1))), min(_RISK_GROUPS, len(counts)))
    curves = np.empty((len(parts), eta[..., 0].size, _TIMES))
    for at, time in enumerate(times):
        surviving = distribution.sf(time).reshape(-1, len(counts))
        curves[..., at] = [np.average(surviving[:, rows], 1, counts[rows]) for rows in parts]
    for rows, draws, risk in zip(parts, curves, ("high", "middle", "low"), strict=False):
        drawing.draw_band(panel, times, draws, prob, f"{risk} risk")
        steps = kaplan_meier(seen.y[rows], seen.event[rows], counts[rows])
        panel.step(*steps, where="post", color=panel.lines[-1].get_color(), linewidth=1)
    panel.set(ylim=(0, 1.02), ylabel="share with no event")
    panel.legend(title="steps: Kaplan-Meier", fontsize="small", title_fontsize="small")
