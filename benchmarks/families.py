"""Likelihoods other than the Normal: beside pymc-bart, and beside augmentation."""

import time
from itertools import islice

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

import pymc_softbart as psb
from pymc_softbart.models.gibbs import probit_sweeps

from .cases import friedman, friedman_mean
from .measure import accuracy, in_own_process, mixing, sample

FAMILIES = ("Bernoulli", "Poisson", "negative binomial", "mean and sd")


def _problem():
    X, *_ = friedman(1000, 10, 0)
    return X, (friedman_mean(X) - 14) / 5, np.random.default_rng(1)


def _model(family, term):
    """Add one family's variables to the current model; return the true f."""
    X, truth, rng = _problem()
    if family == "Bernoulli":
        y = (rng.random(len(X)) < special.expit(2 * truth)).astype(float)
        pm.Bernoulli("y", logit_p=term("f", X, y), observed=y)
        return 2 * truth
    if family == "Poisson":
        y = rng.poisson(np.exp(truth + 1))
        pm.Poisson("y", pm.math.exp(term("f", X, np.log(y + 0.5))), observed=y)
        return truth + 1
    if family == "negative binomial":
        y = rng.negative_binomial(4, 4 / (4 + np.exp(truth + 2)))
        mean = pm.math.exp(term("f", X, np.log(y + 0.5)))
        pm.NegativeBinomial("y", mu=mean, alpha=pm.Exponential("alpha", 0.1), observed=y)
        return truth + 2
    y = rng.normal(2 * truth, np.exp(1.5 * (X[:, 5] - 0.7)))
    rough_log_sd = np.log(np.abs(y - y.mean()) + 0.1)
    pm.Normal("y", term("f", X, y), pm.math.exp(term("g", X, rough_log_sd)), observed=y)
    return 2 * truth


def _score(draws, truth, seconds):
    found = {"cpu_s": seconds} | accuracy(draws, truth) | mixing(np.asarray(draws)[..., :200])
    return found | {"ess / s": found["ess"] / seconds}


def _fit(family, package):
    if package == "pymc-bart":
        from pymc_bart import BART as term
    else:
        term = psb.SoftBART
    with pm.Model():
        truth = _model(family, term)
        idata, seconds = sample(chains=4, random_seed=0)
    return {"family": family, "package": package} | _score(idata.posterior["f"], truth, seconds)


def beside_pymc_bart():
    """Each fit has its own process, since pymc-bart leaves one behind."""
    rows = []
    for family in FAMILIES:
        ours, theirs = (in_own_process(_fit, family, p) for p in ("pymc-softbart", "pymc-bart"))
        rows += [ours | {"ratio": ours["ess / s"] / theirs["ess / s"]}, theirs]
    return pd.DataFrame(rows)


def _augmented(X, y, seed):
    """Albert and Chib's (1993) probit sampler: 1,000 draws after 1,000, of two sweeps each."""
    rng = np.random.default_rng(seed)
    forest = psb.Forest(X, y, random_seed=rng)
    return [forest.predict() for _ in islice(probit_sweeps(forest, y, rng), 2000, 4000, 2)]


def beside_augmentation():
    """Probit by the general route and by latent variables, on the same kernel."""
    X, truth, rng = _problem()
    rows = []
    for steepness in (1, 3):
        y = rng.random(len(X)) < stats.norm.cdf(steepness * truth)
        with pm.Model():
            pm.Bernoulli("y", p=pm.math.invprobit(psb.SoftBART("f", X, y)), observed=y)
            idata, seconds = sample(chains=2, random_seed=0)
        start = time.process_time()
        augmented = [_augmented(X, y, seed) for seed in range(2)]
        results = {
            "augmented": (augmented, time.process_time() - start),
            "general": (idata.posterior["f"], seconds),
        }
        for route, (draws, cpu) in results.items():
            case = {"largest f": np.abs(steepness * truth).max(), "route": route}
            rows.append(case | _score(draws, steepness * truth, cpu))
    return pd.DataFrame(rows)
