"""Plain samplers for one term: the priors of `Regression` and `Probit`, with no PyMC model.

They compile nothing, which matters where many small fits are needed.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator
from scipy.special import log_ndtr, ndtri_exp

from ..predictors.column import Floats
from ..support.numbers import check_count
from ..support.progress import track
from ..term.forest import Forest
from ..term.spec import DATA_SUFFIX, FOREST_SUFFIX, SPEC_SUFFIX, mark_gaps
from .likelihoods import general_sweeps, probit
from .noise import VARIANCE_SCALE, VARIANCE_SHAPE, check_noise_prior, noise_guess
from .priors import continuous_prior, event_prior

Sweeps = Callable[[list[Forest], Generator], Iterator[Any]]  # one draw at each turn

_LEAST_NOISE = 1e-6  # times the outcome's sd: with an exact fit sigma would sink without end


def _gaussian_sweeps(
    forest: Forest, y: Floats, counts: Floats, guess: float, prior: str | None, rng: Generator
) -> Iterator[None]:
    """A half-Cauchy prior of sigma is an inverse gamma mixture (Makalic and Schmidt 2016)."""
    forest.sigma, least = guess, _LEAST_NOISE * y.std()
    shape, scale = VARIANCE_SHAPE, VARIANCE_SCALE
    while True:
        squares = np.sum(counts * ((y - forest.sweep(y, counts)) / guess) ** 2)
        if prior == "half_cauchy":
            shape, scale = 0.5, rng.exponential() / (1 + (guess / forest.sigma) ** 2)
        variance = (scale + squares / 2) / rng.gamma(shape + counts.sum() / 2)
        forest.sigma = max(guess * np.sqrt(variance), least)
        yield


def probit_sweeps(forest: Forest, y: Floats, rng: Generator) -> Iterator[None]:
    """Albert and Chib (1993): a latent Normal(f, 1) that is positive where y is 1."""
    sign, f = 2 * y - 1, forest.predict()
    while True:
        f = forest.sweep(f - sign * ndtri_exp(log_ndtr(sign * f) - rng.exponential(size=len(y))))
        yield


def event_sweeps(
    events: Floats, counts: Floats, tune: int, forests: list[Forest], rng: Generator
) -> Iterator[Any]:
    """A probit model for each row of `events`. Latent variables serve only rows that count once."""
    if (counts != 1).any():
        return general_sweeps(probit, events, counts, tune, forests, rng)
    return zip(*map(partial(probit_sweeps, rng=rng), forests, events), strict=True)


def sample_forest(
    X: Any,
    y: Floats,
    *,
    binary: bool,
    counts: Floats | None = None,
    noise_prior: str | None = None,
    **options: Any,
) -> xr.DataTree:
    """Sample a term named f, and sigma unless `binary`; `options` are those of `run_chains`.

    `counts` says how often each row occurs.
    """
    times = np.ones(len(y)) if counts is None else counts
    if binary:
        settings: dict[str, Any] = event_prior(y * times / times.mean()) | options
        return run_chains(X, partial(event_sweeps, y[None], times, options["tune"]), **settings)
    check_noise_prior(noise_prior)
    guess = noise_guess(X, y, times / times.mean())

    def sweeps(forests: list[Forest], rng: Generator) -> Iterator[None]:
        return _gaussian_sweeps(forests[0], y, times, guess, noise_prior, rng)

    return run_chains(X, sweeps, has_sigma=True, **continuous_prior(y) | options)


def run_chains(
    X: Any,
    sweeps: Sweeps,
    *,
    draws: int,
    tune: int,
    rng: Generator,
    loc: Any,
    chains: int = 1,
    thin: int = 1,
    has_sigma: bool = False,
    progressbar: bool = True,
    description: str = "Sampling",
    **settings: Any,
) -> xr.DataTree:
    """Sample a forest for each entry of `loc`; return a trace that `predict` reads."""
    check_count("draws", draws, 1, 10**7)
    check_count("tune", tune, 0, 10**7)
    check_count("chains", chains, 1, 1000)
    packed, sigmas = [], []
    for count, stream in enumerate(rng.spawn(chains), 1):
        forests = [Forest(X, loc=at, random_seed=stream, **settings) for at in np.ravel(loc)]
        spec = replace(forests[0]._spec, priors=tuple(each._live.prior for each in forests))
        label = description if chains == 1 else f"{description} chain {count} of {chains}"
        turns = sweeps(forests, stream)
        for number in track(range(1 - tune, draws * thin + 1), label, show=progressbar):
            next(turns)
            if number > 0 and number % thin == 0:
                for live in (each._live for each in forests):
                    packed.append(live.pack(spec.encoding.fingerprint))
                sigmas.append(forests[0].sigma)

    posterior = xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
    dims = ("chain", "draw", *["category"] * np.ndim(loc), f"f{FOREST_SUFFIX}_dim_0")
    posterior[f"f{FOREST_SUFFIX}"] = dims, np.reshape(packed, (chains, draws, *np.shape(loc), -1))
    if has_sigma:
        posterior["sigma"] = dims[:2], np.reshape(sigmas, (chains, draws))
    arrays: dict[str, Any] = {
        f"f{SPEC_SUFFIX}": spec.to_bytes(),
        f"f{DATA_SUFFIX}": mark_gaps(spec.encoding.codes(X)),
    }
    constant = {name: ([f"{name}_dim_{i}" for i in range(a.ndim)], a) for name, a in arrays.items()}
    return xr.DataTree.from_dict({"posterior": posterior, "constant_data": xr.Dataset(constant)})
