"""A part of a forest as its readers see it: many stored draws, in units of the forest's `scale`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Indices, Vector
from .columns import AnyColumns, as_columns
from .settings import Prior

Made = TypeVar("Made")
Formula = Callable[[Vector, Vector], Vector]  # from explain/products.py
Slots = Callable[[Indices], Indices]  # from (products, d) players to each share's row of results


class Points:
    """(columns, count) points of the unit cube, with whatever the parts make of them."""

    def __init__(self, X: AnyColumns) -> None:
        self.X, self.count = as_columns(X), X.shape[1]
        self._made: dict[Any, Any] = {}

    def made(self, make: Callable[..., Made], *options: Any) -> Made:
        """``make(X, *options)``, computed once."""
        if (make, options) not in self._made:
            self._made[make, options] = make(self.X, *options)
        return self._made[make, options]


class Crossing(NamedTuple):
    """Every row, with its `chosen` columns set to those of each point."""

    rows: Points
    points: Points
    chosen: NDArray[np.bool_]
    summed: bool  # over the rows, of which one is then left


class Game(NamedTuple):
    """How to share out f at some rows among players: predictors, or sets of them."""

    rows: Points
    background: Points
    player: Indices  # of each column
    formula: Formula
    slots: Slots
    size: int  # the number of slots


class StoredPart(Protocol):
    def values(self, points: Points) -> Vector:
        """(draws, points)"""

    def slopes(self, points: Points, column: int) -> Vector:
        """(draws, points) derivatives in one column."""

    def gradient(self, points: Points, weights: Vector) -> Vector:
        """That of the sum of `values` times `weights`, in the points' stored rows.

        A step has none, and neither has a category.
        """

    def on_grid(self, draw: int, crossing: Crossing) -> Vector:
        """(rows, points) values of one draw."""

    def add_shares(self, draw: int, game: Game, out: Vector) -> None:
        """Add those of one draw to `out`, (slots, rows)."""

    def uses(self, owner: Indices) -> NDArray[np.bool_]:
        """(draws, owners) whether it leans on each, where `owner` numbers each column's."""

    def hyperparameters(self, scale: Vector) -> dict[str, Vector]:
        """Their draws by name, given each draw's `scale`."""

    def state(self, prior: Prior) -> Any:
        """The first draw as a chain's state; None if `prior` cannot have drawn it."""
