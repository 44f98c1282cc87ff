"""A fit's survival or incidence among some rows, beside the estimate that needs no model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...formula.frame import Frame
from ...posterior import drawing
from ...predictors.column import Floats
from ...support.numbers import check_number
from ...support.weighted import representative_rows
from ..follow_up import survival_family
from ..model import ModelLaw
from ..questions.walk import Walk
from .censoring import aalen_johansen

_ROWS, _DRAWS, _TIMES = 1_000, 200, 60  # the most that are used


class Curves(NamedTuple):
    """The share that has had each cause: in draws of the fit, and as observed.

    Attributes
    ----------
    times, fitted : ndarray
        Of shape (time,) and (cause, sample, time).
    steps, observed, at_risk : ndarray
        The result of `aalen_johansen`.
    """

    times: Floats
    fitted: Floats
    steps: Floats
    observed: Floats
    at_risk: Floats


def curves(walk: Walk, frame: Frame, draws: int = _DRAWS, *, as_followed: bool = False) -> Curves:
    """The mean of the rows' curves.

    With `as_followed`, or a delayed entry, a row's hazard counts only while the row was at risk.
    That is what the observed curve estimates, whatever entry and censoring depend on.
    """
    response, family = walk.model.response, survival_family(walk.model.response)
    counts = response.evidence(frame)
    frame, counts = frame.take(np.flatnonzero(counts)), counts[counts > 0]
    y, cause, entry = response.followed(frame)
    causes = cause == 1 + np.arange(max(len(family.causes), 1))[:, None]
    observed = aalen_johansen(y, causes, counts, entry)

    if len(y) > _ROWS:
        some = representative_rows(counts, _ROWS)
        frame, counts, y, entry = frame.take(some), np.ones(len(some)), y[some], entry[some]
    shares = np.linspace(0, 1, _TIMES // 2)
    times = np.unique([*np.quantile(y, shares), *(shares * y.max())])
    law = ModelLaw(walk.model, walk.at(frame).some_draws(draws))
    totals = family.cumulative_hazards(law, times)
    before, fitted = next(totals), []
    ended = np.zeros(before.shape[:-1])
    for start, end, after in zip(times[:-1], times[1:], totals, strict=True):
        fitted.append(ended)
        steps, before = (after - before).clip(1e-300), after
        if as_followed or response.endings.has_entry:
            spans = counts * (np.minimum(y, end) - np.maximum(entry, start)).clip(0)
            steps = (steps @ spans / max(spans.sum(), 1e-300)).clip(1e-300)[..., None]
            left, weights = 1 - ended.sum(axis=-1)[..., None, None], np.ones(1)
        else:
            left, weights = np.exp((steps - after).sum(-2, keepdims=True)), counts / counts.sum()
        total = steps.sum(axis=-2, keepdims=True)
        ended = ended - (left * np.expm1(-total) * steps / total) @ weights
    stacked = np.stack([*fitted, ended], axis=-1)
    return Curves(times, stacked.reshape(-1, *stacked.shape[2:]).swapaxes(0, 1), *observed)


def draw_curves(
    walk: Walk, parts: Mapping[str, Any], prob: float, ax: Any, together: bool = False
) -> Any:
    """A curve for the rows of each part. Several causes get a panel each, unless `together`."""
    check_number("prob", prob, 0, 1)
    response, family = walk.model.response, survival_family(walk.model.response)
    response.log_density(walk.frame, ModelLaw(walk.model, walk.first_draw()))  # reads all columns
    causes = () if together else family.causes
    axes = drawing.panels(ax, [f"cause {each}" for each in causes] or [""])
    for label, rows in parts.items():
        if not response.counts(frame := walk.frame.take(rows)).any():
            continue
        times, fitted, steps, observed, _ = curves(walk, frame)
        if not causes:
            fitted, observed = (1 - each.sum(axis=0, keepdims=True) for each in (fitted, observed))
        for panel, draws, shares in zip(axes, fitted, observed, strict=True):
            drawing.draw_band(panel, times, draws, prob, drawing.plain(label))
            panel.step(steps, shares, where="post", color=panel.lines[-1].get_color(), linewidth=1)
    name = drawing.plain(response.variable.name) + " in days" * response.is_duration
    for panel in axes:
        quantity = "cumulative incidence" if causes else "share with no event"
        panel.set(xlabel=name, ylabel=quantity, ylim=(0, None if causes else 1.02))
    title = f"steps: {'Aalen-Johansen' if causes else 'Kaplan-Meier'}"
    axes[0].legend(title=title, fontsize="small", title_fontsize="small")
    return drawing.one_or_all(axes)
