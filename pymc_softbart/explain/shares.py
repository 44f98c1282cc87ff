"""A forest shared out among players: predictors, or sets of them."""

from collections.abc import Iterator

import numpy as np

from ..kernel.jit import entry
from ..kernel.trees import LEAF, Array
from ..posterior.factors import Trees, each_forest, leaf_factors
from ..posterior.trace import StoredTerm
from ..predictors.column import Floats
from .boxes import Formula, Integers, Slots, add_boxes, binned

_BATCH = 32  # leaves at a time


def _leaves(
    trees: Trees, points: Floats, player: Integers
) -> Iterator[tuple[Floats, Integers, Floats]]:
    """Batches of leaves with d players: their values, players in order, and factors at the points.

    A player whose factor is 1 at every point has no share, and is left out.
    """
    columns, found = trees.nodes["column"], []
    for each in np.unique(player[columns[columns != LEAF]]):
        factors = leaf_factors(trees, points, player == each)
        varying = np.flatnonzero((factors != 1).any(axis=1))
        found.append((varying, np.full(len(varying), each), factors[varying]))
    if not found:
        return
    leaves, players, factors = map(np.concatenate, zip(*found, strict=True))
    order, sizes = np.argsort(leaves, kind="stable"), np.bincount(leaves)
    for d in np.unique(sizes[leaves]):
        paths = order[sizes[leaves[order]] == d].reshape(-1, d)
        for start in range(0, len(paths), _BATCH):
            batch = paths[start : start + _BATCH]
            yield trees.values[leaves[batch[:, 0]]], players[batch], factors[batch]


@entry
def _add(values: Array, shares: Array, slots: Array, out: Array) -> None:
    for leaf in range(len(values)):
        for at in range(slots.shape[1]):
            value, share, total = values[leaf], shares[leaf, at], out[slots[leaf, at]]
            for row in range(len(total)):
                total[row] += value * share[row]


def each_share(
    term: StoredTerm,
    rows: Floats,
    background: Floats,
    formula: Formula,
    player_of: Integers,
    slots: Slots = np.asarray,
    size: int | None = None,
) -> Iterator[Floats]:
    """For each forest, a formula of products.py summed over its leaves and boxes.

    Parameters
    ----------
    term : StoredTerm
    rows, background : ndarray of shape (columns, any)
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
    player, count = player_of[term.spec.encoding.owner], rows.shape[1]
    points, bins = np.hstack([rows, background]), (binned(rows), binned(background))
    for trees in each_forest(term):
        out = np.zeros((size or len(player_of), count))
        for values, players, factors in _leaves(trees, points, player):
            shares = formula(factors[..., :count], factors[..., count:])
            _add(values, shares, np.ascontiguousarray(slots(players)), out)
        if len(trees.boxes.values):
            add_boxes(trees.boxes, player, formula, slots, bins, out)
        yield out
