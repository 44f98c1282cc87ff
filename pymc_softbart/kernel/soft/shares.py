"""The soft trees' shares: a formula for one product of factors, summed over the leaves."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Indices, Vector
from ..columns import Columns
from ..jit import entry
from ..reading import Game
from .factors import Leaves, leaf_factors
from .trees import LEAF

_BATCH = 32  # leaves at a time


def _leaves(
    trees: Leaves, points: Columns, player: Indices
) -> Iterator[tuple[Vector, Indices, Vector]]:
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


def add_shares(trees: Leaves, game: Game, out: Vector) -> None:
    points, count = game.rows.X.joined(game.background.X), game.rows.count
    for values, players, factors in _leaves(trees, points, game.player):
        shares = game.formula(factors[..., :count], factors[..., count:])
        _add(values, shares, np.ascontiguousarray(game.slots(players)), out)
