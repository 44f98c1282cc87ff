"""Hamiltonian Monte Carlo on the soft leaves of one forest or several, with their trees held.

It follows the true gradient where a quadratic is a poor guide, as at a kink or between separated
classes. And it moves together forests that can only creep in turn, as in ``f + z * g``, or
a forest and the other parameters that it imitates.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ...kernel.arrays import Vector
from ..site import Site
from ..state import Info, Proposal, State
from ..survey.loose import Loose
from ..target import Curvature
from ..tuning import PATH_LEAVES, PATH_LENGTH, PATH_STEPS, Dial


class Flow(NamedTuple):
    """One path. The mass matrix is the leaves' precision under a curvature for each row.

    That curvature must not depend on the leaves, now or earlier. It is warm-up's average, or is
    measured with the forests at `mean`, the state's mean over warm-up.
    """

    sites: list[Site]
    mean: Vector
    leap: Dial
    loose: Loose | None = None  # of a single forest

    def step(self, state: State, rng: Generator) -> Info:
        trees, rows = [s.forest.trees for s in self.sites], [s.target.rows for s in self.sites]
        if sum(each.leaves.sum() for each in trees) > PATH_LEAVES:
            return Info()
        # The work on rows uses a function for each split, since splits are fewer than leaves.
        bases = [site.forest.centre(site.forest.trees.basis()) for site in self.sites]
        loadings = [each.leaf_loadings() for each in trees]
        loose, x = self.loose and self.loose.ridge, state.x.copy()
        ends, free = np.cumsum([len(each) for each in loadings]), len(loose.duals) if loose else 0
        start = np.concatenate([*(each.standard_leaves() for each in trees), np.zeros(free)])
        is_leaf = np.arange(len(start)) < ends[-1]
        if (whiten := self._whitening(loadings, bases, state)) is None:
            return Info()
        forests = list(zip(rows, loadings, bases, strict=True))

        def visit(place: Vector) -> tuple[float, Vector]:
            x[:], (*changes, others) = state.x, np.split(place - start, ends)
            for (at, loading, basis), change in zip(forests, changes, strict=True):
                x[at] += (change @ loading) @ basis
            if loose:
                loose.move(x, others)
            value, gradient = state.density(x)
            pulls = [loading @ (basis @ gradient[at]) for at, loading, basis in forests]
            pulls += [loose.directions @ gradient[loose.entries]] if loose else []
            return value, whiten @ (np.concatenate(pulls) - place * is_leaf)

        step = self.leap.value * math.exp(rng.uniform(-1.0, 0.5))
        place, momentum, (value, force) = start, rng.standard_normal(len(start)), visit(start)
        before = _energy(place[is_leaf], momentum)
        for _ in range(min(math.ceil(PATH_LENGTH / self.leap.value), PATH_STEPS)):
            momentum = momentum + 0.5 * step * force
            place = place + step * (momentum @ whiten)
            value, force = visit(place)
            momentum += 0.5 * step * force
        proposal = Proposal(x, value, before - _energy(place[is_leaf], momentum))
        if accepted := state.test(proposal, rng):
            for each, own in zip(trees, np.split(place, ends), strict=False):
                each.set_standard_leaves(own)
        return Info([(self.leap, accepted)])

    def _whitening(
        self, loadings: list[Vector], bases: list[Vector], state: State
    ) -> Vector | None:
        """The inverse of the mass matrix's lower Cholesky factor."""
        (curvatures, ties), prior = self._curvatures(state), np.eye(sum(map(len, loadings)))
        if self.loose:
            terms = self.loose.terms
            bases = [np.vstack([*bases, terms.design])]
            loadings = [scipy.linalg.block_diag(*loadings, np.eye(len(terms.design)))]
            prior = scipy.linalg.block_diag(prior, terms.precision)
        weighed = [b * np.sqrt(each) for b, each in zip(bases, curvatures, strict=True)]
        ends = np.cumsum([0, *map(len, loadings)])
        own = [a @ (b @ b.T) @ a.T for a, b in zip(loadings, weighed, strict=True)]
        mass = scipy.linalg.block_diag(*own) + prior
        tied = mass.copy()
        for (first, second), tie in ties.items():
            products = (weighed[first] * tie) @ weighed[second].T
            block = loadings[first] @ products @ loadings[second].T
            tied[ends[first] : ends[first + 1], ends[second] : ends[second + 1]] = block
        for matrix in (tied, mass):
            factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
            if not failed:
                return scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        return None

    def _curvatures(self, state: State) -> tuple[list[Vector], dict[tuple[int, int], Vector]]:
        """Each forest's; and for pairs with as many rows, that between them as a correlation."""
        if len(self.sites) == 1:
            return [self.sites[0].anchor.curvature], {}
        centre, targets = state.x.copy(), [site.target for site in self.sites]
        for target in targets:
            centre[target.rows] = self.mean[target.rows]
        changes = list(map(Curvature(state.density, centre).in_f, targets))
        own = [change[target.rows] for change, target in zip(changes, targets, strict=True)]
        units = [np.where(each > 0, each, np.inf) ** -0.5 for each in own]
        pairs = zip(own, self.sites, strict=True)
        return [each.clip(0) if s.is_gaussian else s.anchor.curvature for each, s in pairs], {
            (first, second): (changes[first][other.rows] * units[first] * units[second]).clip(-1, 1)
            for first in range(len(own))
            for second, other in enumerate(targets[:first])
            if len(own[first]) == len(own[second])
        }


def _energy(leaves: Vector, momentum: Vector) -> float:
    return 0.5 * float(leaves @ leaves + momentum @ momentum)
