"""Outcomes that a fit replicates, beside the observed ones. The kind of outcome picks the plot."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...adapter.compat import as_trace
from ...posterior import drawing
from ...predictors.column import Floats
from ...predictors.levels import label_array
from ...support.numbers import check_number
from ...support.weighted import representative_rows
from ..families import Survival
from ..model import ModelLaw
from ..over_groups import refuse_population
from ..questions.walk import Walk
from .censoring import follow_up_curve, kaplan_meier, share_at
from .curves import draw_curves

_ROWS, _DRAWS, _CURVES = 2_000, 400, 50  # the most that are used
_BINS, _TIMES, _MOST_VALUES = 10, 100, 60
_OBSERVED = {"color": "black", "label": "observed", "zorder": 5}


def draw_check(walk: Walk, rng: np.random.Generator, prob: float, ax: Any) -> Any:
    """A row that occurs several times gets as many replicates."""
    check_number("prob", prob, 0, 1)
    refuse_population(walk.groups, "new outcomes")
    model, response, frame = walk.model, walk.model.response, walk.frame
    family, name = response.family, response.variable.name
    if response.endings.has_entry or (isinstance(family, Survival) and family.causes):
        return draw_curves(walk, {"fitted": slice(None)}, prob, ax)
    response.log_density(frame, ModelLaw(model, walk.first_draw()))  # reads all that is needed
    counts = response.evidence(frame)
    if not counts.any():
        raise ValueError("No row of `data` counts: each has a weight of 0, or no trials.")
    limit = min(max(math.ceil(counts.sum()), int(np.count_nonzero(counts))), _ROWS)
    walk.frame = frame = frame.take(representative_rows(counts, limit))
    law, y = ModelLaw(model, walk.some_draws(_DRAWS)), response.read(frame)
    new = family.draw(law, rng).reshape(-1, len(y))
    if family.levels:
        chances = family.mean(law).mean(axis=(0, 1))
        return _draw_classes(name, family.levels, chances, y, new, prob, ax)
    (panel,) = drawing.panels(ax, [""])
    if not (event := response.events(frame)).all():
        _draw_survival(panel, y, event, new, rng, prob)
    elif family.is_discrete and np.quantile(y, 0.9) - y.min() < _MOST_VALUES:
        _draw_counts(panel, y, new, prob)
    else:
        _draw_densities(panel, y.astype(float), new.astype(float))
    panel.set_xlabel(drawing.plain(name) + " in days" * response.is_duration)
    panel.legend(fontsize="small")
    return panel


def _draw_classes(
    name: str, levels: tuple[Any, ...], chances: Floats, y: Floats, new: Any, prob: float, ax: Any
) -> Any:
    """The share of each class among rows with a like probability of it. Its total always fits."""
    is_binary = chances.ndim == 1
    shown = {1: chances} if is_binary else dict(enumerate(chances))
    labels = np.arange(2) if is_binary else label_array(levels)  # as the family draws them
    axes = drawing.panels(ax, [f"{name} is {levels[code]}" for code in shown])
    for panel, (code, fitted) in zip(axes, shown.items(), strict=True):
        cuts = np.quantile(fitted, np.linspace(0, 1, max(min(_BINS, len(y) // 20), 1) + 1)[1:-1])
        places = np.searchsorted(cuts, fitted)  # rows with the same probability stay together
        bins = [places == at for at in np.unique(places)]
        x, observed, replicated = (
            np.stack([values[..., rows].mean(axis=-1) for rows in bins], axis=-1)
            for values in (fitted, y == code, new == labels[code])
        )
        drawing.draw_intervals(panel, x, replicated, prob, "replicated")
        panel.plot(x, observed, "x", **_OBSERVED)
        panel.set(xlabel="fitted probability", ylabel="share of rows")
    axes[0].legend(fontsize="small")
    return drawing.one_or_all(axes)


def _draw_survival(
    panel: Any, y: Floats, event: Floats, new: Floats, rng: np.random.Generator, prob: float
) -> None:
    """Kaplan-Meier curves. The replicated times are censored as the observed ones were."""
    ones, times = np.ones(len(y)), np.linspace(0, y.max(), _TIMES)
    ends, shares = follow_up_curve(y, event, ones)
    stops = np.append(ends, np.inf)[np.searchsorted(-shares, -rng.random(new.shape))]
    curves = [
        share_at(kaplan_meier(np.minimum(each, stop), 1.0 * (each < stop), ones), times)
        for each, stop in zip(new, stops, strict=True)
    ]
    drawing.draw_band(panel, times, np.array(curves), prob, "replicated")
    panel.step(*kaplan_meier(y, event, ones), where="post", linewidth=1, **_OBSERVED)
    panel.set(ylim=(0, 1.02), ylabel="share with no event (Kaplan-Meier)")


def _draw_counts(panel: Any, y: Floats, new: Floats, prob: float) -> None:
    """A rootogram: how many rows have each value, on an axis of square roots.

    The outermost values stand for all beyond them too.
    """
    values = np.arange(max(y.min() - 2, 0), min(y.max(), y.min() + _MOST_VALUES) + 2)
    observed, replicated = (
        np.stack([(each.clip(*values[[0, -1]]) == at).sum(axis=-1) for at in values], axis=-1)
        for each in (y, new)
    )
    drawing.draw_intervals(panel, values, replicated, prob, "replicated")
    panel.plot(values, observed, "x", **_OBSERVED)
    panel.set_yscale("function", functions=(lambda x: np.sign(x) * np.abs(x) ** 0.5, np.square))
    panel.set(ylim=(0, None), ylabel=f"rows ({values[-1]:,.0f} stands for all above it)")
    drawing.label_axis(panel.xaxis, "", values)


def _draw_densities(panel: Any, y: Floats, new: Floats) -> None:
    """ArviZ's overlay. Far replicates are drawn in, or one of them would flatten its curve."""
    import arviz  # slow to import

    new = new[:: max(len(new) // _CURVES, 1)].clip(y.min() - np.ptp(y) / 2, y.max() + np.ptp(y) / 2)
    groups = {
        "observed_data": xr.Dataset({"y": ("row", y)}),
        "posterior_predictive": xr.Dataset(
            {"y": (("chain", "draw", "row"), new[None])},
            {"chain": [0], "draw": pd.RangeIndex(len(new))},
        ),
    }
    if hasattr(arviz, "plot_ppc"):  # before ArviZ 1
        arviz.plot_ppc(as_trace(groups), mean=False, legend=False, ax=panel, show=False)
        for line in panel.lines:
            line.set_label(None)
    else:
        places = xr.DataTree.from_dict(
            {
                "/": xr.Dataset({"figure": _held(panel.figure)}),
                "plot": xr.Dataset({"y": _held(panel)}),
            }
        )
        target = arviz.PlotCollection(
            groups["posterior_predictive"].stack(sample=("chain", "draw")),
            places,
            aes={"overlay_ppc": ["sample"]},
            backend="matplotlib",
        )
        arviz.plot_ppc_dist(
            as_trace(groups),
            kind="kde",
            num_samples=len(new),
            plot_collection=target,
            visuals={"title": False},
        )
    panel.plot([], [], color="C0", label="replicated")
    panel.plot([], [], **_OBSERVED)


def _held(thing: Any) -> Any:
    """An object as the one entry of an array."""
    cell = np.empty((), object)
    cell[()] = thing
    return (), cell
