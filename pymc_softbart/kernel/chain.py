"""One forest with its caches: the kernel as Python sees it, in the units of f."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .arrays import aligned_zeros, pad_rows
from .hyper import update_hyperparameters
from .moves import MOVES
from .packing import initial_forest
from .rough.chain import RoughChain
from .settings import Prior
from .state import CONCENTRATION, CONSTANT_SLOT, LEAF_SCALE, LINK, SIZES, ForestState, Rows, System
from .stream import new_stream
from .sweep import rebuild, sum_trees, sweep
from .trees import LEAF, MAX_TREE_LEAVES

Vector = NDArray[np.float64]

MAX_LINEAR_TERMS = 12
BLOCK_SIZE = 25
_MAX_CONDITION = 1e12

# Expected count of each move per visit to a tree. Grow and prune must have the same.
MOVE_RATES = {
    "grow": 0.8,
    "prune": 0.8,
    "change": 0.45,
    "cut": 0.7,
    "bandwidth": 0.45,
    "redraw": 0.2,
    "swap": 0.15,
    "flip": 0.15,
}


class Chain:
    """A forest on fixed rows that can be swept under a quadratic log-likelihood.

    Parameters
    ----------
    prior : Prior
    X : (columns, rows) array in [0, 1]
    forest : ForestState, optional
        Where to start; by default the constant `loc`.
    """

    def __init__(self, prior: Prior, X: Vector, forest: ForestState | None = None) -> None:
        self.prior, self.size = prior, X.shape[1]
        self.forest = initial_forest(prior) if forest is None else forest
        self.rates = np.cumsum([MOVE_RATES[move] for move in MOVES])
        self.tally = np.zeros((3, len(MOVES)), dtype=np.int64)
        self._arrays = prior.arrays()
        self._saved = (self.forest.nodes.copy(), self.forest.bandwidth.copy())

        self.rough = RoughChain(self.forest.boxes, X, prior.rough_chances) if prior.rough else None

        X = pad_rows(X)
        splits = prior.max_leaves - prior.m + MAX_TREE_LEAVES
        slots, rows = 1 + MAX_LINEAR_TERMS + splits, X.shape[1]
        weight, gradient, fit = aligned_zeros(3, rows)
        basis, scratch = aligned_zeros(slots, rows), aligned_zeros(2, rows)
        self._rows = Rows(X, basis, weight, gradient, fit, scratch, np.zeros(0, LINK))
        self._rows.basis[CONSTANT_SLOT] = 1.0
        self._system = System(
            gram=np.zeros((slots, slots)),
            score=np.zeros(slots),
            share=np.zeros(slots),
            order=np.zeros(slots, dtype=np.int64),
            factor=np.zeros((slots, slots)),
            solved=np.zeros((slots + 1, slots)),
            small=np.zeros((MAX_TREE_LEAVES + 2, MAX_TREE_LEAVES)),
            index=np.zeros(MAX_TREE_LEAVES, dtype=np.int64),
            free=np.zeros(slots, dtype=np.int64),
            sizes=np.zeros(1, SIZES),
            linear_precision=np.zeros((MAX_LINEAR_TERMS, MAX_LINEAR_TERMS)),
            linear_score=np.zeros(MAX_LINEAR_TERMS),
            linear=np.zeros(MAX_LINEAR_TERMS),
        )
        self.rebuild()

    @property
    def fit(self) -> Vector:
        """f at the rows."""
        total = self.part_fit if self.rough is None else self.part_fit + self.rough.part_fit
        return self.prior.loc + self.prior.scale * total

    @property
    def part_fit(self) -> Vector:
        """The sum of the soft trees, in units of `scale`."""
        return self._rows.fit[: self.size]

    @property
    def leaves(self) -> NDArray[np.int64]:
        """Leaf count of each tree."""
        return (self.forest.nodes["end"][:-1, 0] + 1) // 2

    @property
    def linear(self) -> Vector:
        """The coefficients of the linear terms that the last sweep drew."""
        return self._system.linear[: self._system.sizes["linear"][0]]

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
        sum_trees(self.forest, self._rows)

    def _is_leaf(self) -> NDArray[np.bool_]:
        nodes = self.forest.nodes[:-1]
        return (np.arange(nodes.shape[1]) < nodes["end"][:, :1]) & (nodes["column"] == LEAF)

    def _used_nodes(self) -> NDArray[Any]:
        nodes = self.forest.nodes[:-1]
        return nodes[np.arange(nodes.shape[1]) < nodes["end"][:, :1]]

    def rebuild(self) -> None:
        rebuild(self.forest, self._arrays, self._rows, self._system)

    def set_likelihood(self, weight: Vector | float, gradient: Vector, links: Any = None) -> float:
        """Set the curvature of the log-likelihood, and its gradient at the current fit.

        `weight` is the curvature's diagonal, and `links` the rest, as a symmetric `coo_array`.

        Returns the power to which the likelihood was raised. It is 1 unless the data are so
        nearly noiseless that the prior would vanish in the rounding of the normal equations.
        """
        if links is not None or len(self._rows.links):
            self._set_links(links)
        scale, rows = self.prior.scale, self._rows
        np.multiply(weight, scale * scale, out=rows.weight[: self.size])
        np.multiply(gradient, scale, out=rows.gradient[: self.size])
        self._system.sizes["linear"] = 0
        condition = rows.weight.sum() * self.forest.hyper[LEAF_SCALE] ** 2
        if not condition > _MAX_CONDITION:
            return 1.0
        power = _MAX_CONDITION / condition
        rows.weight[:] *= power
        rows.gradient[:] *= power
        rows.links["weight"] *= power
        return power

    def _set_links(self, links: Any) -> None:
        listed = np.empty(0 if links is None else links.nnz, LINK)
        if links is not None:
            listed["row"], listed["other"] = links.coords
            listed["weight"] = links.data * self.prior.scale**2
        self._rows = self._rows._replace(links=listed)

    def set_linear_terms(self, design: Vector, precision: Vector, score: Vector) -> None:
        """Add ``coefficients @ design`` to f until the likelihood is next set.

        The coefficients start at 0, where their log prior has gradient `score` and curvature
        `precision`, and are integrated out with the leaves.
        """
        count, system = len(design), self._system
        system.sizes["linear"] = count
        self._rows.basis[1 : 1 + count, : self.size] = design / self.prior.scale
        system.linear_precision[:count, :count] = precision
        system.linear_score[:count] = score
        system.linear[:] = 0.0

    def sweep(
        self,
        rng: Generator,
        trees: NDArray[np.int64] | None = None,
        *,
        block_size: int = BLOCK_SIZE,
        passes: float = 1,
    ) -> bool:
        """Update `trees` (all by default), which must come in a uniformly random order.

        Returns False, with the forest as it was, if the equations were numerically singular.
        """
        trees = rng.permutation(self.prior.m) if trees is None else trees
        blocks = math.ceil(len(trees) / block_size)
        state = (self.forest, self._arrays, self._rows, self._system, self._saved)
        done = sweep(new_stream(rng), *state, trees, blocks, float(passes), self.rates, self.tally)
        if not done:
            self.undo()
        return done

    def rehearse(self, rng: Generator) -> None:
        """Call into each part of the kernel, so that it is compiled or loaded. Not a valid move."""
        self.sweep(rng, np.arange(0))
        self.update_hyperparameters(rng)
        self.set_standard_leaves(self.standard_leaves())
        if self.rough is not None:
            self.rough.sweep(rng, np.ones(self.size), np.zeros(self.size), (0.0, 1.0), slice(1))

    def undo(self) -> None:
        """Return to the forest before the last sweep. The likelihood must then be set anew."""
        np.copyto(self.forest.nodes.view(np.uint8), self._saved[0].view(np.uint8))
        np.copyto(self.forest.bandwidth, self._saved[1])
        self.rebuild()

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

    def set_sparsity(self, on: bool) -> None:
        """Suspend sparsity, or resume it. Early on it would lock true predictors out."""
        fixed = self.prior.concentration
        self._arrays.learned[CONCENTRATION] = on and fixed is None
        if not on:
            self.forest.hyper[CONCENTRATION] = np.inf
        elif self.forest.hyper[CONCENTRATION] == np.inf:
            self.forest.hyper[CONCENTRATION] = fixed or len(self.prior.weight)

    def fix_split_probabilities(self, weight: tuple[float, ...]) -> None:
        self.prior = dataclasses.replace(self.prior, weight=weight, concentration=np.inf)
        self._arrays = self.prior.arrays()
        self.forest.hyper[CONCENTRATION] = np.inf
        if self.rough is not None:
            self.rough.leave_out(np.array(weight)[self._arrays.group] == 0)

    def update_hyperparameters(self, rng: Generator) -> None:
        update_hyperparameters(new_stream(rng), self.forest, self._arrays)
