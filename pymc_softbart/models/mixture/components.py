"""The components of a noise mixture: their prior, and an exact update of them.

They are the columns of an array, whose rows are `WEIGHT`, `CENTRE`, `VARIANCE` and `BASE`. A
component's mean is its centre less the weighted mean of all centres. Its variance is inverse gamma
with the scale `BASE`, which all share, and its sd is at least a floor. The unit is a guess of the
noise's size.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from ...predictors.column import Floats

COUNT = 8
WEIGHT, CENTRE, VARIANCE, BASE = range(4)

_SPARSITY = 0.3  # of the weights' Dirichlet prior: components that are not needed fall empty
_REACH = 2.0  # the sd of a centre, in units of its component's sd
_SHAPE = 2.0  # of the variances' prior
_LEAST_WEIGHT = 1e-300
_CANDIDATES = 30  # sets of weights, among which the next is chosen


class Mixed(NamedTuple):
    """The distribution of the noise, as tensors or arrays, each (..., component)."""

    weights: Any
    means: Any
    sds: Any

    @classmethod
    def of(cls, components: Any) -> "Mixed":
        weights, centres = components[..., WEIGHT, :], components[..., CENTRE, :]
        means = centres - (weights * centres).sum(axis=-1, keepdims=True)
        return cls(weights, means, components[..., VARIANCE, :] ** 0.5)

    @property
    def sd(self) -> Any:
        return (self.weights * (self.means**2 + self.sds**2)).sum(axis=-1) ** 0.5

    @property
    def skewness(self) -> Any:
        cubes = self.means**3 + 3 * self.means * self.sds**2
        return (self.weights * cubes).sum(axis=-1) / self.sd**3


def start(floor: float) -> Floats:
    """Nearly one Normal."""
    variances = max(0.5, 2 * floor**2) * np.geomspace(1, 2, COUNT)
    return np.array([np.full(COUNT, 1 / COUNT), np.zeros(COUNT), variances, np.ones(COUNT)])


def log_prior(math: Any, components: Any) -> Any:
    """Up to a constant, and above the floor. `BASE` is exponential."""
    weights, centres, variances, base = (components[row] for row in range(4))
    each = (_SPARSITY - 1) * math.log(weights) - (_SHAPE + 1.5) * math.log(variances)
    each += _SHAPE * math.log(base) - (base + centres**2 / (2 * _REACH**2)) / variances
    return each.sum() - base[0]


def draw_prior(rng: Generator, floor: float) -> Floats:
    while True:
        base = rng.exponential()
        variances = base / rng.standard_gamma(_SHAPE, COUNT)
        if variances.min() >= floor**2:
            centres = rng.normal(0, _REACH * variances**0.5)
            weights = rng.dirichlet(np.full(COUNT, _SPARSITY)).clip(_LEAST_WEIGHT)
            return np.array([weights, centres, variances, np.full(COUNT, base)])


def draw_labels(rng: Generator, noise: Floats, weights: Floats, means: Floats, sds: Floats) -> Any:
    """The component of each value of the noise."""
    logs = (noise - means[:, None]) / sds[:, None]
    logs *= -0.5 * logs
    logs += np.log(weights / sds)[:, None]
    logs -= logs.max(axis=0)
    sums = np.exp(logs, out=logs)
    for at in range(1, len(sums)):
        sums[at] += sums[at - 1]
    return (sums[:-1] < rng.random(len(noise)) * sums[-1]).sum(axis=0)


def update(rng: Generator, components: Floats, noise: Floats, floor: float) -> Floats:
    """One Gibbs sweep. It ends by shuffling the components, since their order means nothing."""
    weights, centres, variances, (base, *_) = components
    labels = draw_labels(rng, noise, *Mixed.of(components))
    counts, sums, squares = (np.bincount(labels, noise**power, COUNT) for power in range(3))

    design = np.eye(COUNT) - weights  # from the centres to the means
    precision = design.T * (counts / variances) @ design + np.diag(1 / (_REACH**2 * variances))
    root = np.linalg.cholesky(precision)
    score = np.linalg.solve(root, design.T @ (sums / variances))
    centres = np.linalg.solve(root.T, score + rng.standard_normal(COUNT))

    def misfit(weights: Floats) -> Floats:
        means = centres - (weights @ centres)[..., None]
        return (squares - 2 * means * sums + counts * means**2) / 2

    # The weights also shift the means. So fresh draws from their Dirichlet part compete with the
    # current ones by that effect, which is exact (Tjelmeland 2004).
    fresh = rng.dirichlet(_SPARSITY + counts, _CANDIDATES).clip(_LEAST_WEIGHT)
    options = np.vstack([weights, fresh])
    weights = options[np.argmax(rng.gumbel(size=len(options)) - misfit(options) @ (1 / variances))]

    shape = _SHAPE + (counts + 1) / 2
    rate = base + misfit(weights).clip(0) + centres**2 / (2 * _REACH**2)
    allowed = special.gammainc(shape, rate / floor**2)
    variances = rate / special.gammaincinv(shape, allowed * (1 - rng.random(COUNT))).clip(1e-300)
    variances = np.where(allowed > 1e-290, variances.clip(floor**2), floor**2)
    base = rng.standard_gamma(1 + COUNT * _SHAPE) / (1 + (1 / variances).sum())
    return np.array([weights, centres, variances, np.full(COUNT, base)])[:, rng.permutation(COUNT)]
