"""Forests whose predictors are random, at the default length of `pm.sample`."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import pymc_softbart as psb

from .measure import accuracy, mixing, regression, sample

RATES, WEEKS, LAGS = np.array([0.2, 0.5, 0.8]), 200, 12


def noisy_predictor(seeds=1, rows=300):
    """y follows sin(2 x), but x is seen with an error of sd 0.4. Scored on a grid of x."""
    found, grid = [], np.linspace(-1.5, 1.5, 31)
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=rows)
        seen, y = x + rng.normal(0, 0.4, rows), np.sin(2 * x) + rng.normal(0, 0.2, rows)
        with pm.Model() as model:
            latent = pm.Normal("x", shape=rows)
            pm.Normal("seen", latent, 0.4, observed=seen)
            f = psb.SoftBART("f", latent, y, reference=seen)
            pm.Normal("y", f, pm.HalfNormal("sigma"), observed=y)
        for name, each in {"as seen": regression(seen, y), "latent": model}.items():
            idata, seconds = sample(model=each, chains=4, random_seed=seed)
            curve = psb.predict(idata, grid)
            scores = accuracy(curve, np.sin(2 * grid)) | mixing(curve)
            found.append({"seed": seed, "x": name, **scores, "cpu_s": seconds})
    return pd.DataFrame(found)


def adstock(lagged, rates):
    """(weeks, channels) means of past spending, with weights that fall geometrically."""
    weights = rates ** np.arange(LAGS)[:, None]
    return (lagged * weights).sum(axis=1) / weights.sum(axis=0)


def media_mix(seeds=2):
    """Three channels with saturating effects, of which two reinforce each other."""
    found = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        spend = rng.gamma(1.0, size=(WEEKS + LAGS, 3))
        lagged = np.stack([spend[LAGS - lag :][:WEEKS] for lag in range(LAGS)], axis=1)
        a, b, c = (1 - np.exp(-adstock(lagged, RATES))).T
        y = rng.normal(2 * a + 2 * b + 3 * c + 2 * a * b, 0.2)
        with pm.Model():
            stock = adstock(pt.as_tensor(lagged), pm.Beta("rate", 2, 2, shape=3))
            f = psb.SoftBART("f", stock, y, reference=lagged[:, 0])
            pm.Normal("y", f, pm.HalfNormal("sigma"), observed=y)
            idata, seconds = sample(chains=4, random_seed=seed)
        draws = idata.posterior["rate"]
        low, high = draws.quantile([0.025, 0.975], ("chain", "draw")).values
        ess, rhat = (each(draws.to_dataset())["rate"].values for each in (az.ess, az.rhat))
        columns = {"lower": low, "upper": high, "ess": ess, "rhat": rhat, "cpu_s": seconds}
        found.append(pd.DataFrame({"seed": seed, "true rate": RATES, **columns}))
    return pd.concat(found)
