"""Sweeps under a weighted Gaussian likelihood that is given anew each time, as in a Gibbs loop."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..kernel.chain import Chain
from .expansion import Quadratic
from .proposals import Position, Surrogate
from .rough import RoughUpdate
from .schedule import ROUGH_FROM
from .stretch import Stretch
from .target import Target, Vector, inner

_DENSE_SWEEPS = 100


@dataclass
class _Squares:
    """The log-density ``-weight @ (outcome - f)**2 / 2``."""

    outcome: Vector
    weight: Vector
    differentiable: NDArray[np.bool_]
    parameters: dict[str, slice] = field(default_factory=dict)
    epsilon: float = float(np.finfo(float).eps)

    def __call__(self, state: Vector) -> tuple[float, Vector]:
        residual = self.outcome - state
        gradient = self.weight * residual
        return -0.5 * inner(gradient, residual), gradient


class GaussianSweeps:
    """Nothing adapts, since nobody says when warm-up ends."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self._done = chain, 0
        rows, zeros = slice(0, chain.size), np.zeros(chain.size)
        self._density = _Squares(zeros, zeros, np.ones(chain.size, bool))
        target = Target(self._density, rows, chain.prior.scale)
        self._stretch = Stretch([(chain, target)])
        self._rough = chain.rough and RoughUpdate(chain, chain.rough, target, 2.0)

    def __call__(self, outcome: Vector, weight: Vector, rng: Generator) -> None:
        chain, density = self.chain, self._density
        density.outcome, density.weight = outcome, weight
        chain.set_sparsity(self._done >= _DENSE_SWEEPS)
        chain.set_likelihood(weight, density(chain.fit)[1])
        chain.sweep(rng)
        position = Position(chain.fit, density(chain.fit)[0])
        if chain.prior.leaf_scale is None:
            self._stretch(position, rng, None)
        if self._rough and self._done >= ROUGH_FROM:
            likelihood = Surrogate(Quadratic(outcome, weight, np.zeros(chain.size)))
            self._rough(position, likelihood, rng, None)
        chain.update_hyperparameters(rng)
        self._done += 1
