"""Soft trees with their caches, and sweeps of some or all of the outputs that share them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Indices, Vector, aligned_zeros
from ..background import finish_compiling
from ..columns import AnyColumns, as_columns, pad_columns
from ..part import Likelihood, Piece, Swept
from ..settings import Prior
from ..stream import new_stream
from ..team import run_team
from .hyper import update_hyperparameters
from .moves import CHANGE, GROW, MOVES, PRUNE, REDRAW
from .passes import Arrays, new_job
from .start import split_prior
from .state import (
    CONCENTRATION,
    CONSTANT_SLOT,
    LEAF_SCALE,
    LINK,
    SIZES,
    Outputs,
    Rows,
    System,
    Trees,
)
from .sweep import rebuild, sweep
from .trees import MAX_TREE_LEAVES, NO_SLOT
from .visits import ACCEPTED

MAX_LINEAR_TERMS = 12
BLOCK_SIZE = 25
GROUP_SIZE, GROUPS_FROM = 10, 4000  # trees that propose together, from so many rows on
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
    "wave": 1.5,  # where there are any
}


class Workspace(NamedTuple):
    """The arrays of one set of trees, for all of its outputs."""

    priors: Sequence[Prior]
    forests: list[Trees]  # their nodes and hyperparameters are views of `outputs`
    work: Arrays
    size: int  # rows, without the padding


def make_workspace(priors: Sequence[Prior], X: AnyColumns, forests: Sequence[Trees]) -> Workspace:
    """Lay out `forests`, which have the same trees, on the (columns, rows) points `X`."""
    if any(_structure(forest) != _structure(forests[0]) for forest in forests[1:]):
        raise ValueError(
            "These forests have different trees, but the term has `shared=True`. Start from "
            "a draw of a shared term, or leave it out of `initvals`."
        )
    count, size, X = len(priors), X.shape[1], pad_columns(X)
    nodes = np.zeros((count, *forests[0].nodes.shape), forests[0].nodes.dtype)
    nodes[:] = [forest.nodes for forest in forests]
    outputs = Outputs(nodes, np.array([forest.hyper for forest in forests]), np.zeros(count))
    views = [
        forests[0]._replace(nodes=nodes[output], hyper=outputs.hyper[output])
        for output in range(count)
    ]
    slots = 1 + MAX_LINEAR_TERMS + priors[0].max_leaves - priors[0].m + MAX_TREE_LEAVES
    weight, gradient, fit = aligned_zeros(3, count, X.shape[1])
    basis = aligned_zeros(slots, X.shape[1])
    basis[CONSTANT_SLOT] = 1.0
    rows = Rows(X, basis, weight, gradient, fit, np.zeros(0, LINK), np.zeros(X.shape[1]))

    def zeros(*shape: int, dtype: Any = np.float64) -> NDArray[Any]:
        return np.zeros((count, *shape), dtype)

    systems = System(
        gram=zeros(slots, slots),
        score=zeros(slots),
        share=zeros(slots),
        order=zeros(slots, dtype=np.int64),
        factor=zeros(slots, slots),
        solved=zeros(slots + 1, slots),
        small=zeros(MAX_TREE_LEAVES + 2, MAX_TREE_LEAVES),
        index=zeros(MAX_TREE_LEAVES, dtype=np.int64),
        free=zeros(slots, dtype=np.int64),
        sizes=zeros(1, dtype=SIZES),
        linear_precision=zeros(MAX_LINEAR_TERMS, MAX_LINEAR_TERMS),
        linear_score=zeros(MAX_LINEAR_TERMS),
        linear=zeros(MAX_LINEAR_TERMS),
    )
    job = new_job(X.shape[1], count, priors[0].m, slots, GROUP_SIZE if size >= GROUPS_FROM else 1)
    nodes["slot"], work = NO_SLOT, Arrays(outputs, rows, systems, job)
    rebuild(views[0], split_prior(priors[0]), work, True)
    return Workspace(priors, views, work, size)


class Sweeper:
    """Some outputs of a workspace, under a quadratic log-likelihood in the units of f.

    Vectors hold the outputs' rows end to end.

    Attributes
    ----------
    moves_trees : bool
        Whether these are all the outputs. If not, sweeps redraw their leaves alone.
    scales : (outputs, 1) array
    tally : (3, moves) array
        Counts of proposed, accepted and capped moves, since someone last cleared them.
    """

    name = "soft"

    def __init__(self, workspace: Workspace, part: slice) -> None:
        priors = workspace.priors[part]
        (nodes, hyper, _), rows, systems, self._job = workspace.work
        self.prior, self.state = priors[0], workspace.forests[part][0]
        self.size = len(priors) * workspace.size
        self.moves_trees = len(priors) == len(workspace.priors)
        self.count, self.takes_links = self.prior.m, len(priors) == 1
        self.scales = np.array([[prior.scale] for prior in priors])
        rates = MOVE_RATES | ({"wave": 0.0} if self.prior.smooth is None else {})
        self.rates = np.cumsum([rates[move] for move in MOVES])
        self.tally = np.zeros((3, len(MOVES)), dtype=np.int64)
        self._arrays, self._width = split_prior(self.prior), workspace.size
        self._arrays.learned[LEAF_SCALE + 1 :] &= self.moves_trees
        self._outputs = Outputs(nodes[part], hyper[part], np.zeros(len(priors)))
        self._rows = rows._replace(
            weight=rows.weight[part], gradient=rows.gradient[part], fit=rows.fit[part]
        )
        self._systems = System(*(array[part] for array in systems))
        self._saved = (self._outputs.nodes.copy(), self.state.bandwidth.copy())

    @property
    def fit(self) -> Vector:
        return (self.scales * self._rows.fit[:, : self._width]).ravel()

    @property
    def leaves(self) -> Indices:
        """Leaf count of each tree."""
        return (self.state.nodes["end"][:-1, 0] + 1) // 2

    @property
    def linear(self) -> Vector:
        """The coefficients of the linear terms that the last sweep drew."""
        return self._systems.linear[0, : self._systems.sizes["linear"][0, 0]]

    @property
    def _work(self) -> Arrays:
        return Arrays(self._outputs, self._rows, self._systems, self._job)

    def rebuild(self) -> None:
        """Recompute all that is cached."""
        if self.moves_trees:
            self._outputs.nodes["slot"] = NO_SLOT
        rebuild(self.state, self._arrays, self._work, self.moves_trees)

    def move_rows(self, X: AnyColumns) -> None:
        """Put the same trees on other (columns, rows) points."""
        self._rows.X.stored[:, : self._width] = as_columns(X).stored
        self.rebuild()

    def power(self, weight: Vector) -> float:
        """Below 1 where the prior would vanish in the rounding of the normal equations."""
        units = self.scales[:, 0] * self._outputs.hyper[:, LEAF_SCALE]
        condition = max((weight.reshape(len(units), -1).sum(axis=1) * units**2).tolist())
        return _MAX_CONDITION / condition if condition > _MAX_CONDITION else 1.0

    def pieces(self, rng: Generator, sweeps: float, blocks: int) -> list[Piece]:
        order = rng.permutation(self.count)
        return [Piece(order[first::blocks], sweeps) for first in range(blocks)]

    def propose(self, rng: Generator, likelihood: Likelihood, piece: Piece) -> Swept | None:
        self.set_likelihood(likelihood.weight, likelihood.gradient, likelihood.links)
        if likelihood.offsets is not None:
            self.set_linear_terms(*likelihood.offsets)
        elif likelihood.flat:
            level = np.full((1, self.size), self.prior.scale)
            self.set_linear_terms(level, np.zeros((1, 1)), np.zeros(1))
        before = self._changes()
        if not self.sweep(rng, piece.order, passes=piece.passes):
            return None
        return Swept(self.undo, self.linear, self._changes() - before)

    def settle(self) -> bool:
        return False

    def _changes(self) -> int:
        accepted = self.tally[ACCEPTED].tolist()
        return sum(accepted[move] for move in (GROW, PRUNE, CHANGE, REDRAW))

    def set_likelihood(self, weight: Vector | float, gradient: Vector, links: Any = None) -> None:
        """Set the curvature of the log-likelihood, and its gradient at the current fit.

        `weight` is the curvature's diagonal, and `links` the rest, as a symmetric `coo_array`.
        Those and linear terms are for a single output.
        """
        if links is not None or len(self._rows.links):
            self._set_links(links)
        scales, rows, width = self.scales, self._rows, self._width
        weights = weight.reshape(-1, width) if isinstance(weight, np.ndarray) else weight
        np.multiply(weights, scales * scales, out=rows.weight[:, :width])
        np.multiply(gradient.reshape(-1, width), scales, out=rows.gradient[:, :width])
        self._systems.sizes["linear"] = 0
        if len(scales) > 1:
            self._outputs.ratio[1:] = _ratios(rows.weight, rows.weight.sum(axis=1))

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
        count, systems = len(design), self._systems
        systems.sizes["linear"] = count
        self._rows.basis[1 : 1 + count, : self.size] = design / self.prior.scale
        systems.linear_precision[0, :count, :count] = precision
        systems.linear_score[0, :count] = score
        systems.linear[:] = 0.0

    def sweep(
        self,
        rng: Generator,
        trees: Indices | None = None,
        *,
        block_size: int = BLOCK_SIZE,
        passes: float = 1,
    ) -> bool:
        """Update `trees` (all by default), which must come in a uniformly random order.

        Returns False, with the forest as it was, if the equations were numerically singular.
        """
        trees = rng.permutation(self.prior.m) if trees is None else trees
        plan = trees, math.ceil(len(trees) / block_size), float(passes) * self.moves_trees
        state = new_stream(rng), self.state, self._arrays, self._work, self._saved
        finish_compiling()
        done = run_team(sweep, self._job.board, *state, *plan, self.rates, self.tally)
        if not done:
            self.undo()
        return done

    def undo(self) -> None:
        """Return to the forest before the last sweep. The likelihood must then be set anew."""
        np.copyto(self._outputs.nodes.view(np.uint8), self._saved[0].view(np.uint8))
        np.copyto(self.state.bandwidth, self._saved[1])
        rebuild(self.state, self._arrays, self._work, self.moves_trees)  # of the trees that changed

    def set_sparsity(self, on: bool) -> None:
        """Suspend sparsity, or resume it. Early on it would lock true predictors out."""
        fixed, hyper = self.prior.concentration, self._outputs.hyper
        self._arrays.learned[CONCENTRATION] = on and fixed is None and self.moves_trees
        if not on:
            hyper[:, CONCENTRATION] = np.inf
        elif hyper[0, CONCENTRATION] == np.inf:
            hyper[:, CONCENTRATION] = fixed or len(self.prior.weight)

    def update_hyperparameters(self, rng: Generator) -> None:
        """The first output's leaf scale, and if these outputs move the trees, all of theirs."""
        update_hyperparameters(new_stream(rng), self.state, self._arrays)
        if len(self.scales) > 1:
            self._outputs.hyper[1:, LEAF_SCALE + 1 :] = self.state.hyper[LEAF_SCALE + 1 :]


def _ratios(weight: Vector, totals: Vector) -> Vector:
    """Each output's weights over the previous one's, or 0 where that differs between rows."""
    ratios = totals[1:] / np.where(totals[:-1] > 0, totals[:-1], np.inf)
    misfit = np.abs(weight[1:] - ratios[:, None] * weight[:-1])
    return np.where((misfit <= 1e-12 * weight[1:]).all(axis=1), ratios, 0.0)


def _structure(forest: Trees) -> list[Any]:
    rules = [tree[["column", "cut", "frequency"]][: tree["end"][0]] for tree in forest.nodes[:-1]]
    shared = *forest.bandwidth[:-1], *forest.hyper[LEAF_SCALE + 1 :]
    return [*(each.tolist() for each in rules), *shared]
