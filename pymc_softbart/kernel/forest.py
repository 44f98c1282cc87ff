"""Forests on fixed rows, which a sampler moves: `loc` plus their parts."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from .arrays import Vector
from .columns import AnyColumns
from .format import pack_forest
from .jit import is_cached
from .kinds import ADDED, SOFT, ForestState, blank_forest
from .part import Likelihood, Part, Piece
from .settings import Prior
from .soft.part import SoftTrees
from .soft.sweep import sweep
from .soft.sweeper import Sweeper, make_workspace


def is_compiled() -> bool:
    return is_cached(sweep)


class LiveForest:
    """One forest.

    Parameters
    ----------
    prior : Prior
    X : Columns, or a (columns, rows) array in [0, 1]
    start : dict, optional
        The state of each part; by default the constant `loc`.
    trees : SoftTrees, optional
        In place of those in `start`: an output of trees that are shared.
    """

    def __init__(
        self,
        prior: Prior,
        X: AnyColumns,
        start: ForestState | None = None,
        trees: SoftTrees | None = None,
    ) -> None:
        start = start or blank_forest(prior)
        self.prior, self.size = prior, X.shape[1]
        self.trees = trees or SoftTrees(make_workspace([prior], X, [start[SOFT.name]]))
        names = [name for name in ADDED if name in start]
        self.added = [ADDED[name](start[name], prior, X, self.trees) for name in names]
        self.parts: list[Part] = [self.trees, *self.added]

    def _total(self) -> Vector:
        total = self.prior.loc + self.trees.fit
        for part in self.added:
            total += part.fit
        return total

    @property
    def fit(self) -> Vector:
        """f at the rows."""
        return self.centre(self._total())

    @property
    def means(self) -> Vector:
        """What centring takes from each output."""
        return np.array([self._total().mean() if self.prior.centred else 0.0])

    def centre(self, values: Vector) -> Vector:
        """If the forest is centred, take from some values their mean over the rows."""
        return values - values.mean(axis=-1, keepdims=True) if self.prior.centred else values

    def pack(self, fingerprint: int) -> Vector:
        return pack_forest(self.state, self.prior, fingerprint, self.means[0])

    @property
    def state(self) -> ForestState:
        return {part.name: part.state for part in self.parts}

    def fix_split_probabilities(self, weight: tuple[float, ...]) -> None:
        """Turn sparsity off. Added parts leave out for good the groups that have no weight."""
        self.trees.fix_split_probabilities(weight)
        for part in self.added:
            part.leave_out(np.take(weight, self.prior.group) == 0)

    def rehearse(self, rng: Generator) -> None:
        """Call into each part, so that it is compiled or loaded. Not a valid move."""
        likelihood = Likelihood(np.ones(self.size), np.zeros(self.size))
        for part in reversed(self.parts):  # the soft sweep may be compiling elsewhere
            part.update_hyperparameters(rng)
            part.propose(rng, likelihood, Piece(np.arange(1), 1))


class SharedForests:
    """Forests with one set of soft trees. `trees` moves those, and the `members` all else."""

    def __init__(
        self, priors: Sequence[Prior], X: AnyColumns, starts: Sequence[ForestState] | None = None
    ) -> None:
        starts = starts or [blank_forest(prior) for prior in priors]
        space = make_workspace(priors, X, [start[SOFT.name] for start in starts])
        self.trees, self.size = Sweeper(space, slice(None)), X.shape[1]
        self.members = [
            LiveForest(prior, X, start, SoftTrees(space, output))
            for output, (prior, start) in enumerate(zip(priors, starts, strict=True))
        ]

    @property
    def fit(self) -> Vector:
        """The members' f, end to end."""
        return np.concatenate([member.fit for member in self.members])

    @property
    def means(self) -> Vector:
        return np.concatenate([member.means for member in self.members])

    def centre(self, values: Vector) -> Vector:
        return self.members[0].centre(values.reshape(len(self.members), -1)).ravel()
