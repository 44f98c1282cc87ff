"""The one default of every table and plot that shows an interval."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.numbers import check_number

PROB = 0.95


def bounds(draws: NDArray[Any], prob: float) -> NDArray[np.float64]:
    """The ends of the equal-tailed interval of (samples, ...) draws: (2, ...)."""
    check_number("prob", prob, 0, 1)
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0)


def percent(prob: float) -> str:
    return f"{100 * prob:g}%"
