"""Statistics of rows that count unequally. Whole counts give what repeating the rows would."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def is_whole(counts: Floats) -> bool:
    return not (counts % 1).any()


def mean_and_spread(values: Floats, counts: Floats) -> tuple[Any, Any]:
    """Along the first axis. The spread is the sd, or 1 where the rows that count are all equal."""
    values, counts = values[counts > 0], counts[counts > 0]
    mean = np.average(values, axis=0, weights=counts)
    sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=counts))
    return mean, np.where(np.ptp(values, axis=0) > 0, sd, 1.0)


def quantile(values: Floats, shares: Any, counts: Floats) -> Any:
    """`np.quantile` of the repeated values. With fractional counts, it does not interpolate."""
    if not is_whole(counts):
        return np.quantile(values, shares, weights=counts, method="inverted_cdf")
    order = np.flatnonzero(counts)[np.argsort(values[counts > 0])]
    ends = counts[order].cumsum()
    ranks = np.column_stack([ends - counts[order], ends - 1]).ravel()
    return np.interp(np.multiply(shares, ends[-1] - 1), ranks, values[order].repeat(2))


def representative_rows(counts: Floats, limit: int) -> NDArray[np.intp]:
    """At most `limit` positions, in order, each about as often as its count says."""
    rows = np.flatnonzero(counts)
    rows = np.random.default_rng(0).permutation(rows)
    if not np.ptp(counts[rows]) and counts[rows[0]] <= 1:
        return np.sort(rows[:limit])
    ends = counts[rows].cumsum()
    size = int(min(ends[-1], limit)) if is_whole(counts) else limit
    return np.sort(rows[np.searchsorted(ends, (np.arange(size) + 0.5) * ends[-1] / size)])
