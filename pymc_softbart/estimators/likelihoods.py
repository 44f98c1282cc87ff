"""Likelihoods of classes that have no latent Gaussian form, for the sampler's general route."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import special

from ..predictors.column import Floats
from ..sampler.sampler import Sampler
from ..term.forest import Forest

# From f, (outputs, n), and the classes, (n,), to each row's log-likelihood and its gradient in f.
Likelihood = Callable[[Floats, NDArray[np.intp]], tuple[Floats, Floats]]


def probit(f: Floats, y: NDArray[np.intp]) -> tuple[Floats, Floats]:
    sign = 2 * y - 1
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-sign * f / np.sqrt(2))  # density over cdf
    return special.log_ndtr(sign * f[0]), sign * ratio


def softmax(f: Floats, y: NDArray[np.intp]) -> tuple[Floats, Floats]:
    logs, is_own = special.log_softmax(f, axis=0), y == np.arange(len(f))[:, None]
    return logs[y, np.arange(len(y))], is_own - np.exp(logs)


class _Density:
    """A `LogDensity` of the forests' values alone."""

    epsilon = float(np.finfo(float).eps)

    def __init__(self, likelihood: Likelihood, y: Any, counts: Floats, outputs: int) -> None:
        self._likelihood, self._y, self._counts = likelihood, y, counts
        self.parameters: dict[str, slice] = {}
        self.differentiable = np.ones(outputs * len(y), dtype=bool)
        self.fits = {"f": [slice(at * len(y), (at + 1) * len(y)) for at in range(outputs)]}

    def __call__(self, state: Floats) -> tuple[float, Floats]:
        values, gradient = self._likelihood(state.reshape(-1, len(self._y)), self._y)
        return float((self._counts * values).sum()), (self._counts * gradient).ravel()


def general_sweeps(
    likelihood: Likelihood, y: Any, counts: Floats, tune: int, forests: list[Forest], rng: Generator
) -> Iterator[None]:
    """Draws of one sweep each, of which the first `tune` are warm-up."""
    density, chains = _Density(likelihood, y, counts, len(forests)), [f._chain for f in forests]
    sampler = Sampler(density, list(zip(chains, density.fits["f"], strict=True)), 1.0)
    state = np.concatenate([chain.fit for chain in chains])
    for draw in itertools.count():
        with np.errstate(all="ignore"):
            sampler.step(state, rng, draw < tune)
        yield
