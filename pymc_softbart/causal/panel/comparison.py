"""What would have happened without the treatment, from the units that are not yet treated.

A forest fits the untreated changes from period to period, given the covariates. It never sees a
treated row, or when a unit starts, so it cannot imitate the effect. What it misses is then measured
as in Callaway and Sant'Anna (2021): for each cohort and period, by the change of the units that are
still untreated, with a ridge regression on the covariates.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...posterior.trace import free_name
from ...predictors import Encoding
from ...predictors.column import Floats
from .. import quick
from .layout import Changes, Layout, Positions

LEAST_CONTROLS = 2  # clusters; with fewer, their noise cannot be measured


def fit_trend(layout: Layout, y: Floats, X: pd.DataFrame, weights: Floats) -> Floats:
    """Each unit's expected outcome with no treatment, up to its own level: (units, periods)."""
    count, periods = layout.rows.shape
    unit, period = np.nonzero(layout.is_untreated & (weights > 0)[:, None])
    later = np.flatnonzero(np.diff(unit) == 0) + 1
    if X.empty or len(np.unique(unit[later])) < 2:
        return np.zeros((count, periods))
    values, name = y[layout.rows[unit, period]], str(free_name("period", X.columns))
    steps = (values[later] - values[later - 1]) / (period[later] - period[later - 1])
    fitted = X.iloc[unit[later]].assign(**{name: period[later]})
    every = X.iloc[np.arange(count).repeat(periods)].assign(
        **{name: np.tile(range(periods), count)}
    )
    # A unit that is seen only once may have a level, or a gap, that no other has.
    both, counts = pd.concat([fitted, X.assign(**{name: period[later][0]})]), weights[unit[later]]
    steps, counts = (
        np.append(steps, np.full(count, steps.mean())),
        np.append(counts, np.zeros(count)),
    )
    return quick.mean_at(both, steps, counts, every).reshape(count, periods).cumsum(axis=1)


class _Cell(NamedTuple):
    """Some changes between the same two periods, and their controls."""

    rows: Positions
    design: Floats  # (rows, coefficients)
    expected: Floats  # (rows,)
    controls: Positions
    influence: Floats  # (controls, coefficients)


class Comparison:
    """`outcomes` is (units, periods), less the trend. `weights` and `clusters` are those of units.

    Attributes
    ----------
    changes : Changes
        Those that have controls.
    gains : ndarray
        Each of them, less what the controls lead one to expect.
    """

    def __init__(
        self,
        layout: Layout,
        changes: Changes,
        outcomes: Floats,
        X: pd.DataFrame,
        weights: Floats,
        clusters: Positions,
    ) -> None:
        self._layout, self._outcomes = layout, outcomes
        self.weights, self.clusters = weights, clusters
        self._covariates = _standardised(X, weights)
        self.changes, expected = changes, np.full(len(changes.row), np.nan)
        for cell in self._cells():
            expected[cell.rows] = cell.expected
        is_compared = ~np.isnan(expected)
        self.changes = _, unit, period, base, _ = changes.take(is_compared)
        self.gains = outcomes[unit, period] - outcomes[unit, base] - expected[is_compared]

    def errors(self, noise: Floats, shares: Any) -> Floats:
        """What the controls' noise adds to some sums of gains, (draws, sums).

        `noise` is standard Normal, (draws, clusters), and `shares` a sparse matrix (changes, sums).
        """
        total = np.zeros((len(noise), shares.shape[1]))
        for cell in self._cells():
            own = shares[cell.rows]
            if len(used := np.unique(own.indices)):
                coefficients = noise[:, self.clusters[cell.controls]] @ cell.influence
                total[:, used] -= coefficients @ (own[:, used].T @ cell.design).T
        return total

    def _cells(self) -> Iterator[_Cell]:
        layout, covariates = self._layout, self._covariates
        _, unit, period, base, start = self.changes
        keys = pd.DataFrame({"period": period, "base": base, "start": start})
        for rows in keys.groupby(list(keys)).indices.values():
            now, then, cohort = keys.iloc[rows[0]]
            is_open = layout.is_untreated[:, now] & layout.is_untreated[:, then]
            controls = np.flatnonzero(is_open & (layout.start != cohort) & (self.weights > 0))
            if len(np.unique(self.clusters[controls])) < LEAST_CONTROLS:
                continue
            weights = self.weights[controls] / self.weights[controls].mean()
            Z, change = (
                covariates[controls],
                self._outcomes[controls, now] - self._outcomes[controls, then],
            )
            ridge = np.append(0.0, np.full(Z.shape[1] - 1, Z.shape[1] - 1.0))
            solver = np.linalg.solve(Z.T * weights @ Z + np.diag(ridge), Z.T * weights).T
            coefficients, leverage = change @ solver, (solver * Z).sum(axis=1)
            residuals = (change - Z @ coefficients) / np.sqrt((1 - leverage).clip(0.01))
            design = covariates[unit[rows]]
            yield _Cell(rows, design, design @ coefficients, controls, residuals[:, None] * solver)


def _standardised(X: pd.DataFrame, weights: Floats) -> Floats:
    """A column of ones, and the covariates as numbers with an sd of 1."""
    columns = np.zeros((0, len(weights)))
    if not X.empty:
        encoding = Encoding.learn(X, "minmax")
        columns = encoding.unit(encoding.codes(X))
    columns = columns[np.ptp(columns[:, weights > 0], axis=1) > 0].T
    return np.column_stack([np.ones(len(weights)), (columns - columns.mean(0)) / columns.std(0)])
