"""Outcomes that lie far from the rest, for no reason that a predictor shows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ..predictors.column import Floats

# Each rule is the share of rows beyond each of two quantiles, and how many times their distance
# lies between each and its fence.
Rules = tuple[tuple[float, float], ...]

FAR: Rules = ((0.05, 10), (0.25, 100))  # signal seldom reaches so far
NEAR: Rules = ((0.05, 0), (0.25, 3))  # for a noise guess, which can afford to be too low
_FALSE_ALARMS = 0.01


def fences(values: Floats, rules: Rules) -> tuple[float, float]:
    """The narrowest pair. Quantiles that are equal set none."""
    low, high = -np.inf, np.inf
    for share, reach in rules:
        first, last = np.quantile(values, [share, 1 - share])
        if first < last:
            margin = reach * (last - first)
            low, high = max(low, first - margin), min(high, last + margin)
    return low, high


def far_fences(values: Floats, predictors: Sequence[Floats]) -> tuple[float, float]:
    """The `FAR` fences, moved out beyond any subgroup that a predictor picks out."""
    low, high = fences(values, FAR)
    far = (values < low) | (values > high)
    if far.any() and (subgroup := values[_bunched(far, predictors)]).size:
        first, last = np.quantile(subgroup, [0.25, 0.75])
        low, high = min(low, first), max(high, last)
        margin = FAR[0][1] * (high - low)
        return low - margin, high + margin
    return low, high


def _bunched(marked: NDArray[np.bool_], predictors: Sequence[Floats]) -> NDArray[np.bool_]:
    """The marked rows that make up most of a run along some predictor, beyond chance."""
    count, found = len(marked), np.zeros(len(marked), bool)
    mixed = np.random.default_rng(0).permutation(count)  # so that ties are in no order of their own
    for column in predictors:
        order = mixed[np.argsort(column[mixed], kind="stable")]
        totals = np.append(0, marked[order].cumsum())
        for width in 2 ** np.arange(2, int(np.log2(count))):
            start = int(np.argmax(inside := totals[width:] - totals[:-width]))
            chance = stats.hypergeom.sf(inside[start] - 1, count, totals[-1], width)
            if inside[start] > width / 2 and chance * count * len(predictors) < _FALSE_ALARMS:
                found[order[start : start + width]] = True
    return found & marked
