"""Learning a numeric column's map onto [0, 1].

Knots are always observed values and heights are rounded, so that the same data give the same
curve, bit for bit, on any CPU.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .column import Floats
from .curve import Curve

SCALINGS = ("smooth", "quantile", "minmax", "both")

_MAX_QUANTILE_KNOTS = 1_000
_MAX_SMOOTH_KNOTS = 32
EVEN_KNOTS = 17  # placed at equal steps of rank; the rest go where the curve bends
_KNOT_TOLERANCE = 0.002
_KERNEL_COUNT = 128
_NEIGHBOURHOOD = 0.2  # the share of the data over which local spread is measured


def learn_curve(values: Floats, scaling: str) -> Curve:
    """Learn the map of `values`, shape (n,), finite and with n >= 1."""
    distinct, counts = np.unique(values + 0.0, return_counts=True)  # adding 0 turns -0.0 into 0.0
    if len(distinct) == 1:
        return Curve((float(distinct[0]),), (0.5,), cubic=False)
    if scaling == "minmax" or len(distinct) == 2:
        return _curve(distinct[[0, -1]], np.array([0.0, 1.0]), cubic=False)
    if scaling == "quantile":
        ranks = _stretch(np.cumsum(counts))
        chosen = _at_even_ranks(ranks, _MAX_QUANTILE_KNOTS)
        return _curve(distinct[chosen], ranks[chosen], cubic=False)
    return _smooth_curve(distinct, counts)


def _smooth_curve(distinct: Floats, counts: NDArray[np.intp]) -> Curve:
    # The usual value of a zero-inflated column must not squeeze all the others into a corner.
    weights = np.minimum(counts, max(1.0, (counts.sum() - counts.max()) / 2))
    ranks = _stretch(np.cumsum(weights) - weights / 2)
    chosen = _at_even_ranks(ranks, _KERNEL_COUNT + 1)
    centred = distinct - distinct[np.searchsorted(ranks, 0.5)]
    heights = _smoothed_cdf(centred[chosen], centred, ranks, float(weights.sum()))
    kept = _choose_knots(centred[chosen], _rounded(heights), ranks[chosen])
    return _curve(distinct[chosen[kept]], heights[kept], cubic=True)


def _smoothed_cdf(points: Floats, distinct: Floats, ranks: Floats, size: float) -> Floats:
    """Evaluate, at `points`, a Gaussian-kernel CDF that is reflected at both ends of the data."""
    centre_ranks = (np.arange(_KERNEL_COUNT) + 0.5) / _KERNEL_COUNT
    centres = np.interp(centre_ranks, ranks, distinct)
    bandwidths = _bandwidths(centre_ranks, distinct, ranks, size)
    images = np.stack([centres, 2 * distinct[0] - centres, 2 * distinct[-1] - centres])
    with np.errstate(over="ignore"):
        mass = ndtr((points[:, None, None] - images) / bandwidths).sum(axis=(1, 2))
    return _stretch(mass)


def _bandwidths(centre_ranks: Floats, distinct: Floats, ranks: Floats, size: float) -> Floats:
    """Return each kernel's bandwidth, ``0.75 * spread * size**-0.2``.

    A spread is a distance divided by the share of the data within it. The interquartile one
    gives uniform data about three times Silverman's bandwidth. It is held within a factor of the
    local spread, so that a dense cluster is not blurred and a long tail is not left in steps.
    """

    def quantile(rank: Floats) -> Floats:
        return np.interp(rank, ranks, distinct)

    lower, upper = centre_ranks - _NEIGHBOURHOOD, centre_ranks + _NEIGHBOURHOOD
    below = np.where(lower > 0, quantile(centre_ranks) - quantile(lower), np.inf)
    above = np.where(upper < 1, quantile(upper) - quantile(centre_ranks), np.inf)
    # The nearer side, since the other may reach across a gap or to an outlier.
    local = np.minimum(below, above) / _NEIGHBOURHOOD
    interquartile = np.ptp(quantile(np.array([0.25, 0.75]))) / 0.5
    spread = np.clip(interquartile, local / 2, local * 1.5)
    return np.maximum(0.75 * spread * size**-0.2, np.finfo(np.float64).smallest_subnormal)


def _choose_knots(points: Floats, heights: Floats, ranks: Floats) -> NDArray[np.intp]:
    """Start at even ranks, then add the points that straight lines between knots miss most."""
    kept = _at_even_ranks(ranks, EVEN_KNOTS)
    while len(kept) < _MAX_SMOOTH_KNOTS:
        errors = _rounded(np.abs(np.interp(points, points[kept], heights[kept]) - heights))
        if errors.max() <= _KNOT_TOLERANCE:
            break
        kept = np.sort(np.append(kept, errors.argmax()))
    return kept


def _at_even_ranks(ranks: Floats, count: int) -> NDArray[np.intp]:
    """Return at most `count` positions, both ends included, at about equal steps of rank."""
    if len(ranks) <= count:
        return np.arange(len(ranks))
    return np.unique(np.searchsorted(ranks, np.arange(count) / (count - 1)))


def _stretch(increasing: NDArray[np.number]) -> Floats:
    return (increasing - increasing[0]) / (increasing[-1] - increasing[0])


def _rounded(heights: Floats) -> Floats:
    # In two steps, or the last bit would decide a tie such as 1/128 = 0.0078125.
    return heights.round(10).round(6)


def _curve(knots: Floats, heights: Floats, *, cubic: bool) -> Curve:
    """Round the heights, and drop inner knots at which they then fail to rise."""
    heights, kept = np.unique(_rounded(heights), return_index=True)
    kept[-1] = len(knots) - 1
    return Curve(tuple(knots[kept].tolist()), tuple(heights.tolist()), cubic)
