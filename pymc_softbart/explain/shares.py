"""A forest shared out among players: predictors, or sets of them."""

from collections.abc import Iterator

import numpy as np

from ..kernel.arrays import Indices
from ..kernel.columns import Columns
from ..kernel.reading import Formula, Game, Points, Slots
from ..posterior.trace import StoredTerm
from ..predictors.column import Floats


def each_share(
    term: StoredTerm,
    rows: Columns,
    background: Columns,
    formula: Formula,
    player_of: Indices,
    slots: Slots = np.asarray,
    size: int | None = None,
) -> Iterator[Floats]:
    """For each forest, a formula of products.py summed over its parts.

    Parameters
    ----------
    term : StoredTerm
    rows, background : Columns
        Points of the unit cube.
    formula : callable
    player_of : ndarray of shape (predictors,)
        Numbers each predictor's player. The formula gets factors in this order.
    slots : callable, optional
        Maps players, (products, d), to the slot of each share. By default a player's own number.
    size : int, optional
        The number of slots; by default that of the predictors.

    Yields
    ------
    ndarray of shape (size, rows)
    """
    player = player_of[term.spec.encoding.owner]
    game = Game(Points(rows), Points(background), player, formula, slots, size or len(player_of))
    for _, forests in term.chunks():
        yield from forests.shares(game)
