"""A rough part on fixed rows: its kernel as Python sees it, in units of the forest's `scale`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..stream import new_stream
from .boxes import (
    CUT_BITS,
    MAX_DEPTH,
    NO_RULE,
    SCALE,
    Boxes,
    blank_boxes,
    round_values,
    scale_log_prior,
)
from .planes import add_boxes, make_planes, neighbourly_order, new_masks, new_rows
from .sweep import BOX_MOVES, CURVATURE, GRADIENT, Work, sweep_boxes

Vector = NDArray[np.float64]

BOX_RATES = {"redraw": 0.7, "change": 1.4, "cut": 0.7, "side": 0.2}  # expected counts in a visit
MOMENTUM = 0.9  # of over-relaxation


def _column_search(chances: Vector) -> dict[str, Any]:
    cumulative, steps = np.cumsum(chances), 2 ** math.ceil(math.log2(8 * len(chances)))
    cumulative /= cumulative[-1]
    guide = cumulative.searchsorted(np.arange(steps) / steps, side="right")
    return {"cumulative": cumulative, "guide": guide}


class RoughChain:
    """Boxes that can be swept under a quadratic log-likelihood.

    Parameters
    ----------
    boxes : Boxes
        Changed in place.
    X : (columns, rows) array in [0, 1]
    chances : (columns,) array
        The prior probability that a rule is on each column.

    Attributes
    ----------
    part_fit : (rows,) array
        The sum of the boxes.
    forward : bool
        The order of sweeps. Over-relaxation gains only while it stays the same, so it is part of
        the chain's state, and turns when a sweep is rejected (Diaconis, Holmes and Neal 2000).
    """

    def __init__(self, boxes: Boxes, X: Vector, chances: Vector) -> None:
        self.boxes, self.count, self.forward = boxes, len(boxes.values), True
        self._order = neighbourly_order(X, chances)
        self._place = np.argsort(self._order)
        planes, self._chances = make_planes(X.take(self._order, axis=1)), chances
        self.work = Work(
            planes=planes,
            rows=new_rows(planes, 2, dtype=np.float32),
            level=np.zeros(2),
            masks=new_masks(planes, 2),
            candidate=np.zeros(MAX_DEPTH, np.int32),
            **_column_search(chances),
            rates=np.cumsum([BOX_RATES[move] for move in BOX_MOVES]),
            tally=np.zeros((2, len(BOX_MOVES)), np.int64),
        )
        self._sums = new_rows(planes, 1)
        self.part_fit = self._evaluate(boxes.rules, boxes.values)

    @property
    def scale(self) -> float:
        """The prior sd of a value."""
        return float(self.boxes.units[SCALE])

    def _evaluate(self, rules: NDArray[np.int32], values: Vector) -> Vector:
        self._sums[:] = 0.0
        add_boxes(rules[None], values[None], self.work.planes, self.work.masks[0], self._sums)
        return self._sums[0].take(self._place)

    def sweep(
        self,
        rng: Generator,
        weight: Vector,
        gradient: Vector,
        level_prior: tuple[float, float],
        block: slice = slice(None),
        passes: int = 1,
    ) -> tuple[float, Callable[[], None]]:
        """Update a block of boxes; return a constant to add to f, and a way to reject the result.

        Parameters
        ----------
        weight, gradient : (rows,) arrays
            Curvature of the log-likelihood, and its gradient at the current fit.
        level_prior : pair of floats
            Gradient and curvature, at 0, of the constant's log prior.
        """
        boxes, work, rows = self.boxes, self.work, len(self.part_fit)
        old = Boxes(boxes.rules[block].copy(), boxes.values.copy(), boxes.units.copy())
        old_fit = self.part_fit
        common = float(weight[0]) if np.ptp(weight) <= 1e-9 * weight[0] else -1.0
        work.rows[GRADIENT, :rows] = gradient.take(self._order)
        if common < 0:
            work.rows[CURVATURE, :rows] = weight.take(self._order)
        work.level[:] = gradient.sum() + level_prior[0], weight.sum() + level_prior[1]
        order = np.arange(self.count)[block][:: 1 if self.forward else -1].copy()
        for _ in range(passes):
            sweep_boxes(new_stream(rng), boxes, order, work, common, MOMENTUM)
        if len(order) == self.count:
            self.settle()
        else:
            rules = np.concatenate([boxes.rules[block], old.rules])
            values = np.concatenate([boxes.values[block], -old.values[block]])
            self.part_fit = self.part_fit + self._evaluate(rules, values)

        def reject() -> None:
            boxes.rules[block], boxes.values[:], boxes.units[:] = old
            self.part_fit, self.forward = old_fit, not self.forward

        score, precision = work.level
        return (score + math.sqrt(precision) * rng.standard_normal()) / precision, reject

    def settle(self) -> None:
        """Round the values as they are stored, and recompute the fit. Blocks leave this undone."""
        round_values(self.boxes)
        self.part_fit = self._evaluate(self.boxes.rules, self.boxes.values)

    def leave_out(self, columns: NDArray[np.bool_]) -> None:
        """Give some columns no chance from now on, and empty the boxes that use them."""
        if not self._chances[columns].any():
            return
        chances, boxes = np.where(columns, 0.0, self._chances), self.boxes
        if not chances.any():
            raise ValueError("The rough part would have no predictor left. Give `rough=False`.")
        self._chances = chances / chances.sum()
        self.work = self.work._replace(**_column_search(chances))
        used = ((boxes.rules != NO_RULE) & columns[boxes.rules >> (CUT_BITS + 1)]).any(axis=1)
        boxes.rules[used] = blank_boxes(self.count, self._chances).rules[used]
        boxes.values[used] = 0.0
        self.settle()

    def stretch(self, factor: float) -> None:
        """Multiply the values and their scale by a factor."""
        self.boxes.values[:] *= factor
        self.boxes.units[:] *= factor
        self.part_fit = factor * self.part_fit

    def stretch_log_prior(self, log_factor: float) -> float:
        """That of the log scale after a `stretch`; the values keep theirs, in its units."""
        return scale_log_prior(math.log(self.scale) + log_factor, self.count)

    def update_scale(self, rng: Generator) -> None:
        """Propose the scale from its conditional under a flat prior on its logarithm."""
        squares = float(np.square(self.boxes.values).sum())
        if not squares:  # no sweep has been accepted yet
            return
        old, new = math.log(self.scale), 0.5 * math.log(squares / rng.chisquare(self.count))
        if scale_log_prior(new, self.count) - scale_log_prior(old, self.count) > -rng.exponential():
            self.boxes.units[SCALE] = math.exp(new)
