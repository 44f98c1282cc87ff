"""Hamiltonian Monte Carlo on the soft leaves of one forest or several, with their trees held.

It follows the true gradient where a quadratic is a poor guide, as at a kink or between separated
classes. And it moves together forests that can only creep in turn, as in ``f + z * g``.
"""

import math

import numpy as np
import scipy.linalg
from numpy.random import Generator

from .proposals import Position
from .target import Vector, inner
from .update import ForestUpdate

_MAX_LEAVES = 600  # beyond that the mass matrix costs more than the sweeps
_LENGTH, _MAX_STEPS = 1.8, 12  # of a path: a little over a quarter of a period
_ACCEPTANCE = 0.7


class Flow:
    """One path. The mass matrix is the leaves' precision under a curvature for each row.

    That curvature must not depend on the leaves, now or earlier. It is warm-up's average, or is
    measured with the forests at `mean`, the state's mean over warm-up.
    """

    def __init__(self, updates: list[ForestUpdate], mean: Vector) -> None:
        self.updates, self._mean, self._step = updates, mean, 0.5
        self._density, self._rows = updates[0].target.density, [u.target.rows for u in updates]

    def __call__(self, position: Position, rng: Generator, draw: int | None) -> None:
        chains = [update.chain for update in self.updates]
        is_needed = len(chains) > 1 or self.updates[0].general.is_strained
        if not (is_needed and all(update.anchor.shape.smooth for update in self.updates)):
            return
        if sum(chain.leaves.sum() for chain in chains) > _MAX_LEAVES:
            return
        designs = [chain.leaf_design() for chain in chains]
        start = np.concatenate([chain.standard_leaves() for chain in chains])
        parts, state = np.cumsum([len(design) for design in designs])[:-1], position.state.copy()
        if (whiten := self._whitening(designs, state)) is None:
            return

        def visit(leaves: Vector) -> tuple[float, Vector]:
            changes = np.split(leaves - start, parts)
            for rows, design, change in zip(self._rows, designs, changes, strict=True):
                state[rows] = position.state[rows] + change @ design
            value, gradient = self._density(state)
            pulls = [d @ gradient[rows] for rows, d in zip(self._rows, designs, strict=True)]
            return value, whiten @ (np.concatenate(pulls) - leaves)

        step = self._step * math.exp(rng.uniform(-1.0, 0.5))
        leaves, momentum, (value, force) = start, rng.standard_normal(len(start)), visit(start)
        before = value - _energy(leaves, momentum)
        for _ in range(min(math.ceil(_LENGTH / self._step), _MAX_STEPS)):
            momentum = momentum + 0.5 * step * force
            leaves = leaves + step * (momentum @ whiten)
            value, force = visit(leaves)
            momentum += 0.5 * step * force
        if accepted := value - _energy(leaves, momentum) - before > -rng.exponential():
            for chain, own in zip(chains, np.split(leaves, parts), strict=True):
                chain.set_standard_leaves(own)
            position.move_to(state, value)
        if draw is not None:
            self._step = min(self._step * math.exp(0.2 * (accepted - _ACCEPTANCE)), 1.0)

    def _whitening(self, designs: list[Vector], state: Vector) -> Vector | None:
        """The inverse of the mass matrix's lower Cholesky factor."""
        curvatures, ties = self._curvatures(state)
        weighed = [d * np.sqrt(each) for d, each in zip(designs, curvatures, strict=True)]
        ends = np.cumsum([0, *map(len, designs)])
        mass = np.eye(ends[-1])
        for first, a in enumerate(weighed):
            mass[ends[first] : ends[first + 1], ends[first] : ends[first + 1]] += a @ a.T
        tied = mass.copy()
        for (first, second), tie in ties.items():
            block = (weighed[first] * tie) @ weighed[second].T
            tied[ends[first] : ends[first + 1], ends[second] : ends[second + 1]] = block
        for matrix in (tied, mass):
            factor, failed = scipy.linalg.lapack.dpotrf(matrix, lower=True)
            if not failed:
                return scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
        return None

    def _curvatures(self, state: Vector) -> tuple[list[Vector], dict[tuple[int, int], Vector]]:
        """Each forest's; and for pairs with as many rows, that between them as a correlation."""
        if len(self.updates) == 1:
            return [self.updates[0].general.curvature], {}
        centre, changes = state.copy(), []
        for rows in self._rows:
            centre[rows] = self._mean[rows]
        gradient = self._density(centre)[1]
        for update in self.updates:
            moved, step = centre.copy(), self._density.epsilon**0.25 * update.target.scale
            moved[update.target.rows] += step
            changes.append((gradient - self._density(moved)[1]) / step)
        own = [change[rows] for change, rows in zip(changes, self._rows, strict=True)]
        units = [np.where(each > 0, each, np.inf) ** -0.5 for each in own]
        pairs = zip(own, self.updates, strict=True)
        return [each.clip(0) if u.is_gaussian else u.general.curvature for each, u in pairs], {
            (first, second): (changes[first][rows] * units[first] * units[second]).clip(-1, 1)
            for first in range(len(own))
            for second, rows in enumerate(self._rows[:first])
            if len(own[first]) == len(own[second])
        }


def _energy(leaves: Vector, momentum: Vector) -> float:
    return 0.5 * (inner(leaves, leaves) + inner(momentum, momentum))
