"""Noticing an exposure that was given as an offset without its log."""

import warnings

import numpy as np
from scipy.special import xlogy

from ..formula.expression import Variable
from ..predictors.column import Floats
from .families import Observed

# A right offset loses d on average, with an sd of 2 sqrt(d), so it gains this much in at most one
# data set of 30,000.
_CLEAR_GAIN = 16


def warn_of_raw_exposure(offset: Variable, seen: Observed) -> None:
    """Warn if the outcome is clearly proportional to the offset, and not to its exponential.

    Each reading gets one overall rate. They are compared by their Poisson deviances, in units of
    the dispersion, which needs no more of the outcome than that it is not negative.
    """
    if offset.tree[0] is np.log or min(seen.offset.min(), seen.y.min()) < 0:
        return

    def means(exposure: Floats) -> Floats:
        exposure = exposure * seen.trials
        return exposure * (seen.counts @ seen.y) / (seen.counts @ exposure)

    with np.errstate(all="ignore"):
        given, logged = means(np.exp(seen.offset - seen.offset.max())), means(seen.offset)
        gain = 2 * seen.counts @ (xlogy(seen.y, logged) - xlogy(seen.y, given))
        dispersion = seen.mean(np.where(logged > 0, (seen.y - logged) ** 2 / logged, 0.0))
    if gain > _CLEAR_GAIN * dispersion and np.ptp(seen.offset):
        warnings.warn(
            f"The outcome grows in proportion to the offset {offset.name!r}, but an offset is "
            "added to the log of the mean, so the model has it grow exponentially. If that column "
            f'is an exposure, give offset="log({offset.name})".',
            stacklevel=4,
        )
