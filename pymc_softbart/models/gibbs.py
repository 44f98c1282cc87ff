"""Plain Gibbs samplers for one forest: the priors of `Regression` and `Probit`, with no PyMC model.

They compile nothing, which matters where many small fits are needed.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.special import log_ndtr, ndtri_exp

from ..forest import Forest
from ..kernel.chain import pack_forest
from ..kernel.settings import check_count
from ..posterior.predict import predict
from ..predictors.column import Floats
from ..spec import BINARY_PRIOR, FOREST_SUFFIX, SPEC_SUFFIX, outcome_prior
from .frame import CHUNK_ROWS
from .priors import noise_guess

_LEAST_NOISE = 1e-6  # times the outcome's sd: with an exact fit sigma would sink without end


class _RecordedForest(Forest):
    """A forest that gives its state in the form that a trace holds."""

    def packed(self) -> Floats:
        return pack_forest(self._chain.forest, self._chain.prior, self._spec.encoding.fingerprint)

    def description(self) -> xr.Dataset:
        return xr.Dataset({f"f{SPEC_SUFFIX}": (f"f{SPEC_SUFFIX}_dim_0", self._spec.to_bytes())})


def _gaussian_sweeps(forest: Forest, y: Floats, guess: float, rng: Generator) -> Iterator[None]:
    """The half-Cauchy prior of sigma is an inverse gamma mixture (Makalic and Schmidt 2016)."""
    forest.sigma, least = guess, _LEAST_NOISE * y.std()
    while True:
        squares = np.sum(((y - forest.sweep(y)) / guess) ** 2)
        rate = rng.exponential() / (1 + (guess / forest.sigma) ** 2)
        variance = (rate + squares / 2) / rng.gamma((len(y) + 1) / 2)
        forest.sigma = max(guess * np.sqrt(variance), least)
        yield


def probit_sweeps(forest: Forest, y: Floats, rng: Generator) -> Iterator[None]:
    """Albert and Chib (1993): a latent Normal(f, 1) that is positive where y is 1."""
    sign, f = 2 * y - 1, forest.predict()
    while True:
        f = forest.sweep(f - sign * ndtri_exp(log_ndtr(sign * f) - rng.exponential(size=len(y))))
        yield


def sample_forest(
    X: Any,
    y: Floats,
    *,
    binary: bool,
    draws: int,
    tune: int,
    rng: Generator,
    chains: int = 1,
    thin: int = 1,
    **settings: Any,
) -> xr.DataTree:
    """Sample a term named f, and sigma unless `binary`; return a trace that `predict` reads."""
    check_count("draws", draws, 1, 10**7)
    check_count("tune", tune, 0, 10**7)
    check_count("chains", chains, 1, 1000)
    settings = (BINARY_PRIOR if binary else outcome_prior(y)) | settings
    guess = 1.0 if binary else noise_guess(X, y)
    forests, sigmas = [], []
    for stream in rng.spawn(chains):
        forest = _RecordedForest(X, random_seed=stream, **settings)
        if binary:
            sweeps = probit_sweeps(forest, y, stream)
        else:
            sweeps = _gaussian_sweeps(forest, y, guess, stream)
        for number, _ in zip(range(1 - tune, draws * thin + 1), sweeps, strict=False):
            if number > 0 and number % thin == 0:
                forests.append(forest.packed())
                sigmas.append(forest.sigma)

    posterior = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
    dims = ("chain", "draw", f"f{FOREST_SUFFIX}_dim_0")
    posterior[f"f{FOREST_SUFFIX}"] = dims, np.reshape(forests, (chains, draws, -1))
    if not binary:
        posterior["sigma"] = dims[:2], np.reshape(sigmas, (chains, draws))
    return xr.DataTree.from_dict({"posterior": posterior, "constant_data": forest.description()})


def reduce_draws(trace: Any, X: Any, statistic: Callable[[Floats], Floats]) -> Floats:
    """A statistic of each row's draws of f, from (rows, draws) to (rows, ...), in little memory."""
    rows, parts = getattr(X, "iloc", X), []
    for start in range(0, len(X), CHUNK_ROWS):
        draws = predict(trace, rows[start : start + CHUNK_ROWS]).values
        parts.append(statistic(np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)))
    return np.concatenate(parts)
