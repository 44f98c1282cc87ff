"""Plain Gibbs samplers for one forest: the priors of `Regression` and `Probit`, with no PyMC model.

They compile nothing, which matters where many small fits are needed.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.special import log_ndtr, ndtri_exp

from ..forest import Forest
from ..kernel.packing import pack_forest
from ..kernel.settings import check_count
from ..predictors.column import Floats
from ..spec import BINARY_PRIOR, DATA_SUFFIX, FOREST_SUFFIX, SPEC_SUFFIX, mark_gaps, outcome_prior
from .priors import noise_guess

_LEAST_NOISE = 1e-6  # times the outcome's sd: with an exact fit sigma would sink without end


class _RecordedForest(Forest):
    """A forest that gives its state in the form that a trace holds."""

    def packed(self) -> Floats:
        return pack_forest(self._chain.forest, self._chain.prior, self._spec.encoding.fingerprint)

    def constant_data(self, X: Any) -> xr.Dataset:
        arrays: dict[str, Any] = {
            f"f{SPEC_SUFFIX}": self._spec.to_bytes(),
            f"f{DATA_SUFFIX}": mark_gaps(self._spec.encoding.codes(X)),
        }
        return xr.Dataset(
            {name: ([f"{name}_dim_{i}" for i in range(a.ndim)], a) for name, a in arrays.items()}
        )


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
    return xr.DataTree.from_dict({"posterior": posterior, "constant_data": forest.constant_data(X)})
