"""The soft trees of one forest on fixed rows, in the units of f."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Vector
from .simulate import draw_dirichlet
from .start import split_prior
from .state import CONCENTRATION, CONSTANT_SLOT, LEAF_SCALE
from .sweep import rebuild
from .sweeper import Sweeper, Workspace
from .trees import LEAF


class SoftTrees(Sweeper):
    """One output of a workspace. It is the `Part` that every forest has, and holds f's level."""

    def __init__(self, workspace: Workspace, output: int = 0) -> None:
        super().__init__(workspace, slice(output, output + 1))
        self.learns_scale = self.prior.leaf_scale is None

    @property
    def scale(self) -> float:
        return float(self.state.hyper[LEAF_SCALE]) * self.prior.scale

    @property
    def is_blank(self) -> bool:
        return not self.state.nodes["value"].any()

    @property
    def split_counts(self) -> Vector:
        """The number of splits on each group."""
        return self.state.counts[:-1] - self.prior.head_start

    def sizes(self) -> tuple[float, float, float]:
        """The leaves of the average tree, their prior sd, and the mean bandwidth."""
        ends, m = self.state.nodes["end"][:-1, 0].tolist(), self.count
        return (sum(ends) / m + 1) / 2, self.scale, self.state.bandwidth[:m].sum() / m

    def basis(self) -> Vector:
        """(1 + splits, rows) functions that span the forest's values, given its trees."""
        slots = self._used_nodes()["slot"]
        return self._rows.basis[np.append(CONSTANT_SLOT, slots[slots >= 0]), : self.size]

    def leaf_loadings(self) -> Vector:
        """(leaves, 1 + splits) what a unit of each of the `standard_leaves` adds of the `basis`."""
        nodes = self._used_nodes()
        is_leaf, roots = nodes["column"] == LEAF, np.flatnonzero(nodes["depth"] == 0)
        root, leaf = np.repeat(roots, nodes["end"][roots]), np.cumsum(is_leaf) - 1
        splits = np.flatnonzero(~is_leaf)
        # The constant has each tree's last leaf; a split's function, the `coefficient` of it.
        signs = np.zeros((leaf[-1] + 1, 1 + len(splits)))
        signs[leaf[roots + nodes["end"][roots] - 1], 0] = 1.0
        for field, sign in (("right", 1.0), ("end", -1.0)):
            signs[leaf[root[splits] + nodes[field][splits] - 1], 1 + np.arange(len(splits))] = sign
        return self.scale * signs

    def standard_leaves(self) -> Vector:
        """The soft trees' leaves, in units of their prior sd."""
        return self.state.nodes["value"][:-1][self._is_leaf()] / self.state.hyper[LEAF_SCALE]

    def set_standard_leaves(self, leaves: Vector) -> None:
        self.state.nodes["value"][:-1][self._is_leaf()] = leaves * self.state.hyper[LEAF_SCALE]
        rebuild(self.state, self._arrays, self._work, False)

    def _is_used(self) -> NDArray[np.bool_]:
        ends = self.state.nodes["end"][:-1]
        return np.arange(ends.shape[1]) < ends[:, :1]

    def _is_leaf(self) -> NDArray[np.bool_]:
        return self._is_used() & (self.state.nodes["column"][:-1] == LEAF)

    def _used_nodes(self) -> NDArray[Any]:
        return self.state.nodes[:-1][self._is_used()]

    def shift(self, constant: float, *, widen: bool = False) -> None:
        """Add a constant to f, in equal parts to all trees.

        With `widen`, which is for warm-up only, a learned leaf scale grows to suit.
        """
        each = constant / self.prior.scale / self.prior.m
        self.state.nodes["value"] += each
        self._rows.fit[:] += constant / self.prior.scale
        if widen and self.prior.leaf_scale is None:
            self.state.hyper[LEAF_SCALE] = max(self.state.hyper[LEAF_SCALE], abs(each))

    def level_prior(self) -> tuple[float, float]:
        """Gradient and precision, at 0, of the log prior as a function of a `shift`."""
        leaves, unit = self.standard_leaves(), self.scale * self.count
        return -leaves.sum() / unit, len(leaves) / unit**2

    def stretch(self, factor: float) -> None:
        """Multiply the soft trees' leaves and their scale by a factor."""
        self.state.nodes["value"] *= factor
        self.state.hyper[LEAF_SCALE] *= factor
        self._rows.fit[:] *= factor

    def stretch_log_prior(self, log_factor: float) -> float:
        """That of the log of the half-t leaf scale; the leaves keep theirs, in its units."""
        log_scale = math.log(self.state.hyper[LEAF_SCALE]) + log_factor
        df = self.prior.leaf_scale_df
        return log_scale - (df + 1) / 2 * math.log1p(self.prior.m * math.exp(2 * log_scale) / df)

    def split_probabilities(self, rng: Generator) -> Vector:
        """A draw of them, given the trees."""
        concentration, weight = self.state.hyper[CONCENTRATION], np.array(self.prior.weight)
        if concentration == np.inf:
            return weight
        return draw_dirichlet(rng, concentration * weight + self.state.counts[:-1])

    def fix_split_probabilities(self, weight: tuple[float, ...]) -> None:
        self.prior = dataclasses.replace(self.prior, weight=weight, concentration=np.inf)
        self._arrays = split_prior(self.prior)
        self.state.hyper[CONCENTRATION] = np.inf
