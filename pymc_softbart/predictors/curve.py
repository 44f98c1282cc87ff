"""A monotone map from the real line onto [0, 1], held in knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .column import Floats

# Sums and differences of numbers up to this size cannot overflow.
MAX_MAGNITUDE = 1e300


@dataclass(frozen=True)
class Curve:
    """An increasing curve through the knots, constant outside them.

    The cubic is written out here, in each interval's own coordinates, so that it holds at any
    scale of the column and a stored fit does not depend on the version of SciPy.

    Attributes
    ----------
    knots : tuple of float
        Strictly increasing, in the units of the column. A constant column has one.
    heights : tuple of float
        The value at each knot, strictly increasing within [0, 1].
    cubic : bool
        Whether knots are joined by a monotone C1 cubic (PCHIP) or by straight lines.
    """

    knots: tuple[float, ...]
    heights: tuple[float, ...]
    cubic: bool

    def __call__(self, values: Floats) -> Floats:
        """Return the height at each value; NaN stays NaN."""
        if len(self.knots) == 1:
            return np.where(np.isnan(values), np.nan, self.heights[0])
        interval, fraction = self._locate(values)
        heights = self._arrays[1]
        if self.cubic:
            start, end = self._bends
            rest = 1 - fraction
            fraction += fraction * rest * (start[interval] * rest - end[interval] * fraction)
        return np.clip(heights[interval] + np.diff(heights)[interval] * fraction, 0.0, 1.0)

    def slope(self, values: Floats) -> Floats:
        """Return the derivative at each value: 0 outside the knots and at NaN."""
        if len(self.knots) == 1:
            return np.zeros(len(values))
        interval, fraction = self._locate(values)
        knots, heights = self._arrays
        slope = (np.diff(heights) / np.diff(knots))[interval]
        if self.cubic:
            start, end = self._bends
            slope *= (
                1
                + start[interval] * (1 - fraction) * (1 - 3 * fraction)
                - end[interval] * fraction * (2 - 3 * fraction)
            )
        return np.where((values >= knots[0]) & (values <= knots[-1]), slope, 0.0)

    def _locate(self, values: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Return each value's interval and the fraction of that interval below the value."""
        knots = self._arrays[0]
        inside = np.clip(values, knots[0], knots[-1])
        interval = np.searchsorted(knots[1:-1], inside, side="right")
        return interval, (inside - knots[interval]) / np.diff(knots)[interval]

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.knots), np.array(self.heights)

    @cached_property
    def _bends(self) -> tuple[Floats, Floats]:
        """Return ``slope / secant - 1`` at the start and at the end of each interval.

        The slope at an inner knot is PCHIP's weighted harmonic mean of the secants on its two
        sides, and at an outer knot the secant itself.
        """
        widths, rises = map(np.diff, self._arrays)
        weight = (1 + widths[1:] / (widths[:-1] + widths[1:])) / 3
        start, end = np.zeros(len(widths)), np.zeros(len(widths))
        # A ratio that overflows or underflows still gives the right limit.
        with np.errstate(over="ignore", divide="ignore"):
            secant_ratio = (rises[1:] / rises[:-1]) * (widths[:-1] / widths[1:])
            start[1:] = 1 / (weight * secant_ratio + (1 - weight)) - 1
            end[:-1] = 1 / (weight + (1 - weight) / secant_ratio) - 1
        return start, end
