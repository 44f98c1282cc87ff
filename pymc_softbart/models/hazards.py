"""Hazards that are constant in each of some intervals of time, in a graph or at draws.

A row's hazard in interval k is ``sum over periods p of table[p, k] * ratios[p]``. The table holds
the baseline, and blends a few periods into one another. So a row costs as much as there are
periods, however many intervals there are.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..predictors.column import Floats

_MOST_INTERVALS, _FEWEST_INTERVALS, _EVENTS = 40, 3, 5  # and the events wanted in each
_EVEN = 0.2  # the share of the intervals that is spread evenly over time, and not over events


def choose_starts(times: Floats, events: Floats) -> list[float]:
    """Where the intervals begin. `events` counts those at each row's time."""
    points, positions = np.unique(times, return_inverse=True)
    shares = np.bincount(positions, events).cumsum() / events.sum()
    count = int(np.clip(events.sum() / _EVENTS, _FEWEST_INTERVALS, _MOST_INTERVALS))
    progress = (1 - _EVEN) * shares + _EVEN * points / points[-1]
    ends = points[np.searchsorted(progress, np.arange(1, count) / count).clip(max=len(points) - 2)]
    return [0.0, *np.unique(ends).tolist()]


class Hazards(NamedTuple):
    """The methods with SciPy's names are those of the time to any event, at draws.

    Attributes
    ----------
    math : namespace
        That of a `Source`.
    starts : ndarray
        Of the intervals. Each holds its end, and the last has none.
    table
        (..., cause, period, interval).
    ratios
        (..., cause, period, row).
    """

    math: Any
    starts: Floats
    table: Any
    ratios: Any

    @property
    def widths(self) -> Floats:
        """With 0 for the last."""
        return np.diff(self.starts, append=self.starts[-1])

    def rate(self, times: Any) -> Any:
        """(..., cause, row), at one time or at one for each row."""
        return (self.table[..., self._interval(times)] * self.ratios).sum(axis=-2)

    def cumulative(self, times: Any, since: Any = 0.0) -> Any:
        """The integral of `rate`."""
        areas = self._areas(times) - self._areas(since) if np.any(since) else self._areas(times)
        return (areas * self.ratios).sum(axis=-2)

    def logsf(self, times: Any) -> Floats:
        return -self.cumulative(np.maximum(times, 0)).sum(axis=-2)

    def sf(self, times: Any) -> Floats:
        return np.exp(self.logsf(times))

    def logpdf(self, times: Any) -> Floats:
        logs = np.log(self.rate(times).sum(axis=-2)) + self.logsf(times)
        return np.where(np.asarray(times) >= 0, logs, -np.inf)

    def ppf(self, share: Any) -> Any:
        budget, steps = -np.log1p(-share), self._steps(np.inf)
        return sum(((budget - spent) / rate).clip(0, width) for _, width, _, rate, spent in steps)

    def restricted_mean(self, horizon: float) -> Any:
        return sum(
            np.exp(-spent) * -np.expm1(-rate * width) / rate
            for _, width, _, rate, spent in self._steps(horizon)
        )

    def incidence(self, times: Floats) -> Floats:
        """The chance of each cause by some times, (..., cause, time, row)."""
        *leading, _, rows = self.ratios.shape
        found, before = np.zeros((*leading, len(times), rows)), np.zeros((*leading, rows))
        intervals = self._interval(times)
        for at, (start, width, rates, rate, spent) in enumerate(self._steps(times.max())):
            shares, rate = rates * (np.exp(-spent) / rate)[..., None, :], rate[..., None, :]
            for each in np.flatnonzero(intervals == at):
                found[..., each, :] = before - shares * np.expm1(-rate * (times[each] - start))
            before = before - shares * np.expm1(-rate * width)
        return found

    def _interval(self, times: Any) -> Any:
        return (np.searchsorted(self.starts, np.atleast_1d(times)) - 1).clip(0)

    def _areas(self, times: Any) -> Any:
        at, areas = self._interval(times), self.table * self.widths
        before = self.math.cumsum(areas, axis=-1) - areas
        return before[..., at] + self.table[..., at] * (times - self.starts[at])

    def _steps(self, end: float) -> Iterator[tuple[float, float, Floats, Floats, Any]]:
        """Of each interval up to `end`: its start, width, rates by cause, their sum, and the
        cumulative hazard before it."""
        spent: Any = 0.0
        ends = np.append(self.starts[1:], np.inf).clip(max=end)
        for at in range(self._interval(end)[0] + 1):
            rates = (self.table[..., None, :, at] @ self.ratios)[..., 0, :].clip(1e-300)
            rate, width = rates.sum(axis=-2), ends[at] - self.starts[at]
            yield self.starts[at], width, rates, rate, spent
            spent = spent + rate * width
