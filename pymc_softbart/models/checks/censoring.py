"""Estimates with no model: of the events, and of the censoring."""

import numpy as np

from ...predictors.column import Floats


def aalen_johansen(
    y: Floats, causes: Floats, counts: Floats, entry: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Times from 0, the share that has had each cause by then, and the rows at risk at each.

    `causes` is (cause, row), and 1 where a row ended so.
    """
    times, positions = np.unique(y, return_inverse=True)
    changes = np.bincount(positions, counts)
    if entry is not None:
        last_missed = np.searchsorted(times, entry, "right")
        changes = changes - np.bincount(last_missed, counts, len(times) + 1)[1:]
    at_risk = changes[::-1].cumsum()[::-1]
    rates = np.array([np.bincount(positions, counts * each) for each in causes]) / at_risk
    before = np.append(1, np.cumprod(1 - rates.sum(axis=0))[:-1])
    shares = np.pad((before * rates).cumsum(axis=1), ((0, 0), (1, 0)))
    return np.append(0, times), shares, np.append(at_risk[0], at_risk)


def kaplan_meier(y: Floats, event: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Times from 0, and the share that outlasts each."""
    times, (ended,), _ = aalen_johansen(y, event[None], counts)
    return times, (1 - ended).clip(0)


def follow_up_curve(y: Floats, event: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The same for the end of follow-up. It comes just after an event at the same time."""
    return kaplan_meier(np.where(event > 0, y, np.nextafter(y, np.inf)), 1 - event, counts)


def share_at(curve: tuple[Floats, Floats], times: Floats) -> Floats:
    """A curve's value at some times."""
    return curve[1][np.searchsorted(curve[0], times, "right") - 1]
