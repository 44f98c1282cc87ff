"""Stored draws of a rough part, for their readers."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..arrays import Array, Indices, Vector
from ..columns import Columns
from ..reading import Crossing, Game, Points
from ..settings import Prior
from .evaluate import OrderedRows
from .grids import boxes_on_grid
from .packing import unpack_boxes
from .rules import DEPTHS, NO_RULE, SCALE, Boxes, columns_of
from .shares import add_shares

_HALF_WINDOW = 0.05  # of a column, over which the steps are averaged to a slope
_CHANCE = 0.01  # that a draw singles out any predictor which has no effect
_NEGLIGIBLE = 0.02  # the root of the summed squares of a predictor's boxes


def _ordered(X: Columns) -> OrderedRows:
    """Each predictor is taken to be in as many rules."""
    return OrderedRows(X, 1 / X.widths[X.origin["source"]])


def _window(X: Columns, column: int) -> tuple[OrderedRows, OrderedRows, Vector]:
    low, high, at = X.stored.copy(), X.stored.copy(), X.origin["source"][column]
    low[at] = np.maximum(low[at] - _HALF_WINDOW, 0.0)
    high[at] = np.minimum(high[at] + _HALF_WINDOW, 1.0)
    below, above = (_ordered(X._replace(stored=each)) for each in (low, high))
    return below, above, high[at] - low[at]


class StoredBoxes:
    """A `StoredPart`."""

    def __init__(self, draws: Boxes) -> None:
        self.draws = draws

    def _one(self, draw: int) -> Boxes:
        return Boxes(*(field[draw] for field in self.draws))

    def values(self, points: Points) -> Vector:
        return points.made(_ordered).values(self.draws)

    def slopes(self, points: Points, column: int) -> Vector:
        """The rise across a window around each point, over its width."""
        low, high, width = points.made(_window, column)
        return (high.values(self.draws) - low.values(self.draws)) / width

    def gradient(self, points: Points, weights: Vector) -> Vector:
        return np.zeros(points.X.stored.shape)

    def on_grid(self, draw: int, crossing: Crossing) -> Vector:
        return boxes_on_grid(self._one(draw), crossing)

    def add_shares(self, draw: int, game: Game, out: Vector) -> None:
        add_shares(self._one(draw), game, out)

    def uses(self, owner: Indices) -> NDArray[np.bool_]:
        """Whether the boxes on each owner have larger values than their prior explains.

        Every predictor is in some boxes by chance, so being in one says nothing.
        """
        rules, values, units = self.draws
        draws, slots = len(values), owner.max() + 2  # the last slot collects what is no rule
        used = np.where(rules == NO_RULE, slots - 1, owner[columns_of(rules)])
        used.sort(axis=-1)
        used[..., 1:][used[..., 1:] == used[..., :-1]] = slots - 1
        cells = (used + slots * np.arange(draws)[:, None, None]).ravel()
        squares = np.repeat((values / units[:, [SCALE]]) ** 2, used.shape[-1])
        counts, sums = (np.bincount(cells, each, draws * slots) for each in (None, squares))
        counts, sums = (each.reshape(draws, slots)[:, :-1] for each in (counts, sums))
        is_unlikely = chdtrc(counts.clip(1), sums) < _CHANCE / (slots - 1)
        return is_unlikely & (np.sqrt(sums) * units[:, [SCALE]] > _NEGLIGIBLE)

    def hyperparameters(self, scale: Vector) -> dict[str, Vector]:
        return {"rough_scale": self.draws.units[:, SCALE] * scale}

    def state(self, prior: Prior) -> Boxes | None:
        boxes = self._one(0)
        depths = (boxes.rules != NO_RULE).sum(axis=1)
        return boxes if np.array_equal(depths, np.resize(DEPTHS, prior.rough)) else None


def read_boxes(blocks: Array, columns: int) -> StoredBoxes | None:
    draws = unpack_boxes(blocks, columns)
    return None if draws is None else StoredBoxes(draws)
