"""A forest shared out among players: predictors, or sets of them."""

from collections.abc import Iterator

import numpy as np

from ..posterior.factors import Trees, each_forest, leaf_factors
from ..posterior.trace import StoredTerm
from ..predictors.column import Floats
from .boxes import Formula, Integers, Slots, add_boxes, binned


def _leaves(
    trees: Trees, points: Floats, player: Integers
) -> Iterator[tuple[int, Integers, Floats]]:
    """Each leaf that is not constant, with its players in order and their (d, points) factors."""
    paths: dict[int, dict[int, Floats]] = {}
    columns = trees.nodes["column"]
    for each in np.unique(player[columns[columns >= 0]]).tolist():
        factors = leaf_factors(trees, points, player == each)
        varying = np.flatnonzero((factors != 1).any(axis=1))
        for leaf, factor in zip(varying.tolist(), factors[varying], strict=True):
            paths.setdefault(leaf, {})[each] = factor
    for leaf, path in paths.items():
        yield leaf, np.array(list(path)), np.array(list(path.values()))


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
        for leaf, players, factors in _leaves(trees, points, player):
            shares = formula(factors[None, :, :count], factors[None, :, count:])[0]
            for slot, share in zip(slots(players[None])[0], shares, strict=True):
                out[slot] += trees.values[leaf] * share
        if len(trees.boxes.values):
            add_boxes(trees.boxes, player, formula, slots, bins, out)
        yield out
