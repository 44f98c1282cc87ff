"""How well a fit predicts each of some rows. A family gives its density, mean and new outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ...formula.frame import Frame
from ...predictors.column import Floats
from ..follow_up import read_horizon
from ..model import Model, ModelLaw
from ..questions.walk import Scenario, Walk
from ..response import Response
from .censoring import follow_up_curve, share_at

SCORES = ("log_score", "crps", "error", "below", "at_or_below")

_FOLLOWED = 0.2  # the share still in follow-up at the default horizon, so that no weight exceeds 5


def row_scores(model: Model, idata: Any, frame: Frame, horizon: float, seed: int) -> pd.DataFrame:
    """The `SCORES` of each row. Its group may be new. Times are cut off at the horizon.

    `error` is squared, or for several classes 1 where the likeliest is wrong. The last two are the
    predicted probabilities of an outcome below the observed one, and of one that is no larger.
    """
    response, rng = model.response, np.random.default_rng(seed)
    family = response.family

    def measure(source: Scenario) -> Floats:
        law, y = ModelLaw(model, source), response.read(source.frame)
        density = response.log_density(source.frame, law).reshape(-1, len(y))
        log_score = logsumexp(density, axis=0) - np.log(len(density))
        if response.endings.has_entry:  # a row is a piece of a life, which has no time of its own
            return np.array([log_score, *np.full((len(SCORES) - 1, len(y)), np.nan)])
        if family.levels:
            return np.array([log_score, *_class_scores(family.mean(law).mean(axis=(0, 1)), y)])
        new, y = (
            np.minimum(family.draw(law, rng), horizon).reshape(-1, len(y)),
            np.minimum(y, horizon),
        )
        mean = family.mean(law).mean(axis=(0, 1)) if horizon == np.inf else new.mean(axis=0)
        shares = (new < y).mean(axis=0), (new <= y).mean(axis=0)
        return np.array([log_score, crps(new, y), (mean - y) ** 2, *shares])

    walk = Walk(model, idata, frame, new_groups=True, random_seed=rng)
    parts = [
        scores()
        for _, scores in walk.chunks(measure, max(len(model.levels or ()), 2 * family.copies))
    ]
    return pd.DataFrame(np.hstack(parts).T, columns=list(SCORES))


def crps(draws: Floats, y: Floats) -> Floats:
    """``E|Y - y| - E|Y - Y'| / 2`` from (samples, rows) draws, with no bias from their number."""
    count = len(draws)
    gaps = (2 * np.arange(count) - count + 1) @ np.sort(draws, axis=0) / max(count * (count - 1), 1)
    return np.abs(draws - y).mean(axis=0) - gaps


def _class_scores(chances: Floats, y: Floats) -> list[Floats]:
    """The CRPS with a distance of 1 between classes is Brier's score, as of one event."""
    nothing = np.full(len(y), np.nan)
    if chances.ndim == 1:
        return [(chances - y) ** 2, (chances - y) ** 2, nothing, nothing]
    misses = chances - (np.arange(len(chances))[:, None] == y)
    return [(misses**2).sum(axis=0) / 2, 1.0 * (chances.argmax(axis=0) != y), nothing, nothing]


def censoring_weights(response: Response, horizon: Any, weights: Floats) -> tuple[float, Floats]:
    """The horizon, and what each counted row weighs in a score of the time up to it.

    A row that was censored earlier weighs 0, and the others stand in for it: each by the inverse of
    its chance to have been followed so long (Graf et al. 1999).
    """
    y, event = response.seen.y, response.seen.event
    if event.all() or response.endings.has_entry:
        if horizon is not None:
            raise ValueError("`horizon` is for censored times with no `entry`. Leave it out.")
        return np.inf, np.ones(len(y))
    curve = follow_up_curve(y, event, weights)
    end = (
        float(y[share_at(curve, y) >= _FOLLOWED].max())
        if horizon is None
        else read_horizon(response, horizon)
    )
    if end > y.max():
        raise ValueError(f"Follow-up ends at {y.max():.4g}. Give a `horizon` up to then.")
    return end, ((event > 0) | (y >= end)) / share_at(curve, np.minimum(y, end))
