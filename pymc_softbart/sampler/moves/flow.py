"""Hamiltonian Monte Carlo on the soft leaves of one forest or several, with their trees held.

It follows the true gradient where a quadratic is a poor guide, as at a kink or between separated
classes. And it moves together forests that can only creep in turn, as in ``f + z * g``.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ...kernel.arrays import Vector
from ..site import Site
from ..state import Info, Proposal, State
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

    def step(self, state: State, rng: Generator) -> Info:
        trees, rows = [s.forest.trees for s in self.sites], [s.target.rows for s in self.sites]
        if sum(each.leaves.sum() for each in trees) > PATH_LEAVES:
            return Info()
        designs = [each.leaf_design() for each in trees]
        start = np.concatenate([each.standard_leaves() for each in trees])
        ends, x = np.cumsum([len(design) for design in designs])[:-1], state.x.copy()
        if (whiten := self._whitening(designs, state)) is None:
            return Info()

        def visit(leaves: Vector) -> tuple[float, Vector]:
            for at, design, change in zip(
                rows, designs, np.split(leaves - start, ends), strict=True
            ):
                x[at] = state.x[at] + change @ design
            value, gradient = state.density(x)
            pulls = [design @ gradient[at] for at, design in zip(rows, designs, strict=True)]
            return value, whiten @ (np.concatenate(pulls) - leaves)

        step = self.leap.value * math.exp(rng.uniform(-1.0, 0.5))
        leaves, momentum, (value, force) = start, rng.standard_normal(len(start)), visit(start)
        before = _energy(leaves, momentum)
        for _ in range(min(math.ceil(PATH_LENGTH / self.leap.value), PATH_STEPS)):
            momentum = momentum + 0.5 * step * force
            leaves = leaves + step * (momentum @ whiten)
            value, force = visit(leaves)
            momentum += 0.5 * step * force
        if accepted := state.test(Proposal(x, value, before - _energy(leaves, momentum)), rng):
            for each, own in zip(trees, np.split(leaves, ends), strict=True):
                each.set_standard_leaves(own)
        return Info([(self.leap, accepted)])

    def _whitening(self, designs: list[Vector], state: State) -> Vector | None:
        """The inverse of the mass matrix's lower Cholesky factor."""
        curvatures, ties = self._curvatures(state)
        weighed = [d * np.sqrt(each) for d, each in zip(designs, curvatures, strict=True)]
        ends = np.cumsum([0, *map(len, designs)])
        mass = scipy.linalg.block_diag(*(each @ each.T for each in weighed)) + np.eye(ends[-1])
        tied = mass.copy()
        for (first, second), tie in ties.items():
            block = (weighed[first] * tie) @ weighed[second].T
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
