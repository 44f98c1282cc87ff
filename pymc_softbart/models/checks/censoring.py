"""Kaplan-Meier estimates, of the event and of the censoring."""

import numpy as np

from ...predictors.column import Floats


def kaplan_meier(y: Floats, event: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Times from 0, and the share that outlasts each."""
    times, positions = np.unique(y, return_inverse=True)
    at_risk = np.bincount(positions, counts)[::-1].cumsum()[::-1]
    shares = np.cumprod(1 - np.bincount(positions, counts * event) / at_risk)
    return np.append(0, times), np.append(1, shares)


def follow_up_curve(y: Floats, event: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The same for the end of follow-up. It comes just after an event at the same time."""
    return kaplan_meier(np.where(event > 0, y, np.nextafter(y, np.inf)), 1 - event, counts)


def share_at(curve: tuple[Floats, Floats], times: Floats) -> Floats:
    """A curve's value at some times."""
    return curve[1][np.searchsorted(curve[0], times, "right") - 1]
