"""Survey weights: how a sample stands for a population that it does not resemble.

A row's log-likelihood is multiplied by its weight. The weights are scaled to add up to Kish's
(1965) effective sample size, so their unit does not matter, and a weighted mean gets its sampling
variance.

That would waste most of a rare class that was sampled on purpose, as the cases of a case-control
study are. So for classes a weight is split as ``w = a[y] * rest``, with the mean weight a of each
class. Only the rest multiplies the log-likelihood. The first factor enters exactly: among sampled
rows, class k has the probability ``(p[k] / a[k]) / sum(p / a)`` (Manski and McFadden 1981).
"""

from typing import Any

import numpy as np

from ..formula.expression import Variable
from ..formula.frame import Frame
from ..predictors.column import Floats


class Survey:
    """The weights of a column, scaled at the training rows.

    Parameters
    ----------
    variable : Variable
    frame : Frame
    units : ndarray of shape (n,)
        How many observed units each row holds.
    classes : ndarray of shape (n,), or None
        The outcome's codes, if it is made of classes.
    """

    def __init__(
        self, variable: Variable, frame: Frame, units: Floats, classes: Floats | None
    ) -> None:
        self.variable, self._unit = variable, 1.0
        weights = self.weights(frame)
        self._unit = _unit(weights, units)
        self._divisors: Floats | None = None  # of each class
        if classes is not None:
            codes, weights = classes.astype(int), weights / self._unit
            sums, sizes = np.bincount(codes, units * weights), np.bincount(codes, units)
            means = np.divide(sums, sizes, out=np.ones(len(sums)), where=sizes > 0)
            self._divisors = means * _unit(weights / means[codes], units)

    def weights(self, frame: Frame) -> Floats:
        """How many effective rows each unit stands for."""
        column = self.variable.read_as("survey weight", frame)
        return column.checked(np.greater(column.numbers(), 0), "positive") / self._unit

    def power(self, frame: Frame, y: Floats) -> Floats:
        """What each row's log-likelihood is multiplied by."""
        return self.weights(frame) / (
            1 if self._divisors is None else self._divisors[y.astype(int)]
        )

    def selection(self, math: Any, p: Any, y: Floats) -> Any:
        """The log of an outcome's probability in the sample over that in the population.

        `p` is the latter: of the event, (..., row), or of each class, (..., class, row).
        """
        assert self._divisors is not None
        chances = 1 / self._divisors
        if len(chances) == 2:
            sampled = chances[0] * (1 - p) + chances[1] * p
        else:
            sampled = (p * chances[:, None]).sum(axis=-2)
        return np.log(chances[y.astype(int)]) - math.log(sampled)


def _unit(weights: Floats, units: Floats) -> float:
    """The divisor after which the weights add up to the effective sample size."""
    return float(np.average(weights, weights=units * weights))
