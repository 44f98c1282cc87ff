"""The doubly robust average effect: the one-step posterior of Yiu et al. (2025).

In each draw, an arm's mean outcome is corrected by the mean residual of that arm's rows. These are
weighted by the inverse of their propensity, and by a Bayesian bootstrap.
"""

import warnings
from typing import Any

import numpy as np

from ..formula.expression import to_table
from ..models.questions.walk import like
from ..posterior.trace import free_name
from ..predictors.column import Floats
from . import quick
from .averages import LEAST_CHANCE, Averages
from .treatment import Pair, shown

_FEW = 15  # effective rows in an arm


class Correction:
    """For the population of some `averages`, whose rows need their treatment and outcome."""

    def __init__(self, averages: Averages) -> None:
        self._averages, study, frame = averages, averages.study, averages.frame
        if not study.treatment.levels:
            raise ValueError("The correction is for arms, and not for a `dose`. Cut it into some.")
        self._arms = study.treatment.read(frame)
        self._values, self._seen = averages.outcomes.observed()
        known, sizes = study.model.response.known(frame), study.sizes(frame)
        if not known.all():
            X = to_table(study.confounders, frame)
            X[free_name("arm", X.columns)] = self._arms
            self._seen = self._seen / quick.chances(X, known, sizes).clip(LEAST_CHANCE)

    def effect(self, pair: Pair) -> Floats:
        averages, levels = self._averages, self._averages.study.treatment.levels
        own = np.array([self._arms == levels.index(arm) for arm in pair])
        inverse = averages.inverse_weights(pair) * own
        _check(inverse * (self._seen > 0).reshape(-1, own.shape[1]).any(axis=0), pair, averages)
        target, resample = averages.weights(pair), averages.bootstrap()
        # For each arm: the sums of the outcomes and of the residuals, and of their weights.
        sums: list[Any] = [0.0, 0.0]
        for rows, under in averages.outcomes.chunks(whole=True):
            factors = resample(rows)
            for at, arm in enumerate(pair):
                means = under(arm)
                random = like(factors, means)
                weights = target[rows] * (random if averages.population else 1.0)
                residual = random * inverse[at, rows] * self._seen[..., rows]
                parts = (
                    weights * means,
                    weights,
                    residual * (self._values[..., rows] - means),
                    residual,
                )
                sums[at] += np.array([np.broadcast_to(p, means.shape).sum(axis=-1) for p in parts])
        before, after = (mean / mass + shift / spread for mean, mass, shift, spread in sums)
        if averages.outcomes.scale == "ratio" and min(before.min(), after.min()) <= 0:
            raise ValueError(
                "Some corrected means are not positive, so they have no ratio. Ask for the "
                "difference."
            )
        return averages.outcomes.contrast(before, after)


def _check(inverse: Floats, pair: Pair, averages: Averages) -> None:
    units = averages.study.assignment.sampled(averages.frame)
    for weights, arm in zip(inverse, pair, strict=True):
        if not weights.any():
            raise ValueError(f"No row that counts has the arm {shown(arm)} and an outcome.")
        if (
            count := weights.sum() ** 2 / (weights[units > 0] ** 2 / units[units > 0]).sum()
        ) < _FEW:
            warnings.warn(
                f"The correction for the arm {shown(arm)} rests on about {count:.0f} rows, so its "
                'interval may be too narrow. Where overlap is poor, use over="overlap" or '
                "trim=True.",
                stacklevel=6,
            )
