"""Likelihoods of classes that have no latent Gaussian form, for the sampler's general route."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import special

from ..predictors.column import Floats
from ..sampler.known import Known
from ..sampler.sampler import Sampler
from ..sampler.site import Site
from ..term.forest import Forest

# From f, (outputs, n), and the outcomes to each row's log-likelihood and its gradient in f.
Likelihood = Callable[[Floats, Any], tuple[Floats, Floats]]


def probit(f: Floats, y: Floats) -> tuple[Floats, Floats]:
    sign = 2 * y - 1
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-sign * f / np.sqrt(2))  # density over cdf
    return special.log_ndtr(sign * f), sign * ratio


def softmax(f: Floats, y: NDArray[np.intp]) -> tuple[Floats, Floats]:
    logs, is_own = special.log_softmax(f, axis=0), y == np.arange(len(f))[:, None]
    return logs[y, np.arange(len(y))], is_own - np.exp(logs)


class _Density:
    """A `LogDensity` of the forests' values alone."""

    epsilon = float(np.finfo(float).eps)

    def __init__(self, likelihood: Likelihood, y: Any, counts: Floats, outputs: int) -> None:
        self._likelihood, self._y, self._counts = likelihood, y, counts
        self.parameters: dict[str, slice] = {}
        self.differentiable = np.ones(outputs * len(counts), dtype=bool)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        values, gradient = self._likelihood(x.reshape(-1, len(self._counts)), self._y)
        return float((self._counts * values).sum()), (self._counts * gradient).ravel()


def general_sweeps(
    likelihood: Likelihood, y: Any, counts: Floats, tune: int, forests: list[Forest], rng: Generator
) -> Iterator[None]:
    """Draws of one sweep each, of which the first `tune` are warm-up."""
    density, rows = _Density(likelihood, y, counts, len(forests)), len(counts)
    sites = [
        Site(forest._live, density, slice(at * rows, (at + 1) * rows), Known(gaussian=False))
        for at, forest in enumerate(forests)
    ]
    sampler, x = Sampler(sites, 1.0, tune=tune), np.concatenate([f.predict() for f in forests])
    for draw in itertools.count():
        sampler.step(x, rng, draw < tune)
        yield
