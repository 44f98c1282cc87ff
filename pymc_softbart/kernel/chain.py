"""Forests on fixed rows: the kernel as Python sees it, in the units of f."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .packing import initial_forest
from .rough.chain import RoughChain
from .settings import Prior
from .state import CONCENTRATION, CONSTANT_SLOT, LEAF_SCALE, ForestState
from .sweep import sum_trees
from .sweeper import Sweeper, Vector, Workspace, make_workspace
from .trees import LEAF


class Chain(Sweeper):
    """One forest: its soft trees and its rough part.

    Parameters
    ----------
    prior : Prior
    X : (columns, rows) array in [0, 1]
    forest : ForestState, optional
        Where to start; by default the constant `loc`.
    within : pair of a Workspace and an int, optional
        In place of `forest`: trees that are shared, and which of their outputs this is.
    """

    def __init__(
        self,
        prior: Prior,
        X: Vector,
        forest: ForestState | None = None,
        within: tuple[Workspace, int] | None = None,
    ) -> None:
        space, output = within or (make_workspace([prior], X, [forest or initial_forest(prior)]), 0)
        super().__init__(space, slice(output, output + 1))
        self.rough = RoughChain(self.forest.boxes, X, prior.rough_chances) if prior.rough else None

    @property
    def fit(self) -> Vector:
        """f at the rows."""
        total = self.part_fit if self.rough is None else self.part_fit + self.rough.part_fit
        return self.prior.loc + self.prior.scale * total

    @property
    def part_fit(self) -> Vector:
        """The sum of the soft trees, in units of `scale`."""
        return self._rows.fit[0, : self.size]

    def basis(self) -> Vector:
        """(1 + splits, rows) functions that span the forest's values, given its trees."""
        slots = self._used_nodes()["slot"]
        return self._rows.basis[np.append(CONSTANT_SLOT, slots[slots >= 0]), : self.size]

    def leaf_design(self) -> Vector:
        """(leaves, rows) what a unit of each of the `standard_leaves` adds to f."""
        nodes = self._used_nodes()
        is_leaf, roots = nodes["column"] == LEAF, np.flatnonzero(nodes["depth"] == 0)
        root, leaf = np.repeat(roots, nodes["end"][roots]), np.cumsum(is_leaf) - 1
        splits = np.flatnonzero(~is_leaf)
        # The constant has each tree's last leaf; a split's function, the `coefficient` of it.
        signs = np.zeros((leaf[-1] + 1, 1 + len(splits)))
        signs[leaf[roots + nodes["end"][roots] - 1], 0] = 1.0
        for field, sign in (("right", 1.0), ("end", -1.0)):
            signs[leaf[root[splits] + nodes[field][splits] - 1], 1 + np.arange(len(splits))] = sign
        return (self.prior.scale * self.forest.hyper[LEAF_SCALE] * signs) @ self.basis()

    def standard_leaves(self) -> Vector:
        """The soft trees' leaves, in units of their prior sd."""
        return self.forest.nodes["value"][:-1][self._is_leaf()] / self.forest.hyper[LEAF_SCALE]

    def set_standard_leaves(self, leaves: Vector) -> None:
        self.forest.nodes["value"][:-1][self._is_leaf()] = leaves * self.forest.hyper[LEAF_SCALE]
        sum_trees(self._outputs, self._rows)

    def _is_used(self) -> NDArray[np.bool_]:
        ends = self.forest.nodes["end"][:-1]
        return np.arange(ends.shape[1]) < ends[:, :1]

    def _is_leaf(self) -> NDArray[np.bool_]:
        return self._is_used() & (self.forest.nodes["column"][:-1] == LEAF)

    def _used_nodes(self) -> NDArray[Any]:
        return self.forest.nodes[:-1][self._is_used()]

    def rehearse(self, rng: Generator) -> None:
        """Call into each part of the kernel, so that it is compiled or loaded. Not a valid move."""
        self.sweep(rng, np.arange(0))
        self.update_hyperparameters(rng)
        self.set_standard_leaves(self.standard_leaves())
        if self.rough is not None:
            self.rough.sweep(rng, np.ones(self.size), np.zeros(self.size), (0.0, 1.0), slice(1))

    def shift(self, constant: float, *, widen: bool = False) -> None:
        """Add a constant to f, in equal parts to all trees.

        With `widen`, which is for warm-up only, a learned leaf scale grows to suit.
        """
        each = constant / self.prior.scale / self.prior.m
        self.forest.nodes["value"] += each
        self._rows.fit[:] += constant / self.prior.scale
        if widen and self.prior.leaf_scale is None:
            self.forest.hyper[LEAF_SCALE] = max(self.forest.hyper[LEAF_SCALE], abs(each))

    def level_prior(self) -> tuple[float, float]:
        """Gradient and precision, at 0, of the log prior as a function of a `shift`."""
        leaves, unit = self.standard_leaves(), self.prior.scale * self.prior.m
        unit *= self.forest.hyper[LEAF_SCALE]
        return -leaves.sum() / unit, len(leaves) / unit**2

    def stretch(self, factor: float) -> None:
        """Multiply the soft trees' leaves and their scale by a factor."""
        self.forest.nodes["value"] *= factor
        self.forest.hyper[LEAF_SCALE] *= factor
        self._rows.fit[:] *= factor

    def stretch_log_prior(self, log_factor: float) -> float:
        """That of the log of the half-t leaf scale; the leaves keep theirs, in its units."""
        log_scale = math.log(self.forest.hyper[LEAF_SCALE]) + log_factor
        df = self.prior.leaf_scale_df
        return log_scale - (df + 1) / 2 * math.log1p(self.prior.m * math.exp(2 * log_scale) / df)

    def fix_split_probabilities(self, weight: tuple[float, ...]) -> None:
        self.prior = dataclasses.replace(self.prior, weight=weight, concentration=np.inf)
        self._arrays = self.prior.arrays()
        self.forest.hyper[CONCENTRATION] = np.inf
        if self.rough is not None:
            self.rough.leave_out(np.array(weight)[self._arrays.group] == 0)


class SharedChain(Sweeper):
    """Forests with one set of trees. It moves the trees, and its `members` all else."""

    def __init__(
        self, priors: Sequence[Prior], X: Vector, forests: Sequence[ForestState] | None = None
    ) -> None:
        forests = forests or [initial_forest(prior) for prior in priors]
        if any(_structure(forest) != _structure(forests[0]) for forest in forests):
            raise ValueError(
                "These forests have different trees, but the term has `shared=True`. Start from "
                "a draw of a shared term, or leave it out of `initvals`."
            )
        space = make_workspace(priors, X, forests)
        super().__init__(space, slice(None))
        self.members = [Chain(prior, X, within=(space, at)) for at, prior in enumerate(priors)]

    @property
    def fit(self) -> Vector:
        return np.concatenate([member.fit for member in self.members])


def _structure(forest: ForestState) -> list[Any]:
    rules = [tree[["column", "cut", "frequency"]][: tree["end"][0]] for tree in forest.nodes[:-1]]
    shared = *forest.bandwidth[:-1], *forest.hyper[LEAF_SCALE + 1 :]
    return [*(each.tolist() for each in rules), *shared]
