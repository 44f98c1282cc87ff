"""Stored draws of the soft trees, for their readers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array, Indices, Vector, pad_rows
from ..columns import pad_columns
from ..reading import Crossing, Game, Points
from ..ring import other_predictors
from ..settings import Prior
from .evaluate import evaluate
from .factors import Leaves, leaf_factors, leaf_slopes
from .gradient import gradient
from .packing import TreeDraws, unpack_trees
from .shares import add_shares
from .simulate import draw_dirichlet
from .start import blank_trees
from .state import ALPHA, BANDWIDTH_RATE, BETA, CONCENTRATION, FREQUENCY_SD, LEAF_SCALE, Trees
from .trees import LEAF


class Split(NamedTuple):
    """A split in words that need no knowledge of the nodes' layout."""

    children: tuple[int, int]  # positions in the tree, left and right
    column: int
    cut: float  # of a wave, its phase
    frequency: float  # 0 unless it is a wave
    bandwidth: float


class StoredTrees:
    """A `StoredPart`, with what only trees have: splits, and their probabilities."""

    def __init__(self, draws: TreeDraws) -> None:
        self.draws, self.count = draws, draws.leaves.shape[1]

    def _leaves(self, draw: int) -> Leaves:
        bandwidth = np.repeat(self.draws.bandwidth[draw], 2 * self.draws.leaves[draw] - 1)
        nodes = self.draws.nodes[draw, : len(bandwidth)]
        return Leaves(nodes, bandwidth, nodes["value"][nodes["column"] == LEAF])

    def _each_tree(self, draw: int) -> list[Array]:
        return np.split(self.draws.nodes[draw], np.cumsum(2 * self.draws.leaves[draw] - 1))[:-1]

    def values(self, points: Points) -> Vector:
        return evaluate(self.draws, points.made(pad_columns))[:, : points.count]

    def slopes(self, points: Points, column: int) -> Vector:
        each = map(self._leaves, range(len(self.draws.nodes)))
        return np.array([trees.values @ leaf_slopes(trees, points.X, column) for trees in each])

    def gradient(self, points: Points, weights: Vector) -> Vector:
        return gradient(self.draws, points.made(pad_columns), pad_rows(weights))[:, : points.count]

    def on_grid(self, draw: int, crossing: Crossing) -> Vector:
        """A leaf is its value, times its gates on the chosen columns, times its other gates."""
        trees = self._leaves(draw)
        on_points = trees.values[:, None] * leaf_factors(trees, crossing.points.X, crossing.chosen)
        on_rows = leaf_factors(trees, crossing.rows.X, ~crossing.chosen)
        return (on_rows.sum(axis=1, keepdims=True) if crossing.summed else on_rows).T @ on_points

    def add_shares(self, draw: int, game: Game, out: Vector) -> None:
        add_shares(self._leaves(draw), game, out)

    def split_counts(self, owner: ArrayLike) -> Indices:
        """(draws, owners) splits and waves, where `owner` numbers each column's owner."""
        owner, columns = np.asarray(owner), self.draws.nodes["column"]
        forest, node = np.nonzero(columns != LEAF)
        counts = np.zeros((len(columns), owner.max() + 1), np.int64)
        np.add.at(counts, (forest, owner[columns[forest, node]]), 1)
        return counts

    def uses(self, owner: Indices) -> NDArray[np.bool_]:
        return self.split_counts(owner) > 0

    def hyperparameters(self, scale: Vector) -> dict[str, Vector]:
        hyper = self.draws.hyper.T
        return {
            "leaf_scale": hyper[LEAF_SCALE] * scale,
            "bandwidth": self.draws.bandwidth,
            "concentration": hyper[CONCENTRATION],
            "alpha": hyper[ALPHA],
            "beta": hyper[BETA],
            "bandwidth_mean": 1 / hyper[BANDWIDTH_RATE],
        }

    @property
    def length_scale(self) -> Vector:
        """That of the waves, as a share of their column's range."""
        return 1 / (2 * np.pi * self.draws.hyper[:, FREQUENCY_SD])

    def split_probabilities(self, prior: Prior, seeds: Vector | None) -> Vector:
        """Draw s from Dirichlet(a * weight + head start + counts), with a seed for each forest.

        By default that comes from what outputs with the same trees have in common.
        """
        weight, counts = np.array(prior.weight), self.split_counts(prior.group)
        counts[:, weight == 0] = 0  # waves are no splits
        s, head_start = np.tile(weight, (len(counts), 1)), prior.head_start
        for draw, concentration in enumerate(self.draws.hyper[:, CONCENTRATION]):
            if concentration < np.inf:
                shared = np.append(concentration, self.draws.nodes["cut"][draw])
                seed = shared[shared != 0].view(np.uint64) if seeds is None else int(seeds[draw])
                shape = concentration * weight + head_start + counts[draw]
                s[draw] = draw_dirichlet(np.random.default_rng(seed), shape)
        return s

    def tree(self, draw: int, index: int) -> list[Split | float]:
        """One tree's nodes, each followed by those below it. A leaf is its value."""
        bandwidth = float(self.draws.bandwidth[draw, index])
        fields = self._each_tree(draw)[index][["column", "cut", "frequency", "right", "value"]]
        return [
            value if column == LEAF else Split((at + 1, right), column, cut, frequency, bandwidth)
            for at, (column, cut, frequency, right, value) in enumerate(fields.tolist())
        ]

    def state(self, prior: Prior) -> Trees | None:
        draws, trees = self.draws, blank_trees(prior)
        waved = set(draws.nodes["column"][draws.nodes["frequency"] > 0].tolist())
        if self.count != prior.m or draws.leaves.sum() > prior.max_leaves or waved - {prior.smooth}:
            return None
        for index, nodes in enumerate(self._each_tree(0)):
            trees.nodes[index, : len(nodes)] = nodes
        trees.bandwidth[:-1], trees.hyper[:] = draws.bandwidth[0], draws.hyper[0]
        trees.hyper[FREQUENCY_SD] = trees.hyper[FREQUENCY_SD] or 1.0
        return trees


def read_trees(blocks: Array, columns: int) -> StoredTrees | None:
    draws = unpack_trees(blocks)
    if draws is not None and draws.nodes["column"].max() >= columns:
        raise other_predictors()
    return None if draws is None else StoredTrees(draws)
