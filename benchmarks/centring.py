"""Two rules for the centre and scale of f, on skewed outcomes and rare events."""

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import ndtr, ndtri

import pymc_softbart as psb

from .cases import friedman, friedman_mean
from .measure import regression, sample

_OPTIONS = {"draws": 400, "tune": 400, "chains": 1}


def _signal(rows, seed):
    """Friedman's function, standardised, at training rows and at new ones."""
    X, _, X_test, _ = friedman(rows, 10, seed)
    return X, X_test, *((mean - 14.4) / 4.9 for mean in map(friedman_mean, (X, X_test)))


def _skewed(seed, strength):
    X, X_test, signal, truth = _signal(200, seed)
    y = np.random.default_rng([seed, 1]).lognormal(strength * signal, 0.7)
    rules = (
        {"loc": (y.min() + y.max()) / 2, "scale": np.ptp(y) / 4},
        {"loc": y.mean(), "scale": 1.5 * y.std()},
    )
    for rule in rules:
        idata, _ = sample(model=regression(X, y, **rule), random_seed=seed, **_OPTIONS)
        found = psb.predict(idata, X_test).mean(("chain", "draw")).values
        yield np.sqrt(np.mean((found - np.exp(strength * truth + 0.7**2 / 2)) ** 2))


def _rare(seed, strength):
    X, X_test, signal, truth = _signal(400, seed)
    level = ndtri(0.04) * np.hypot(1, strength)
    y = np.random.default_rng([seed, 1]).normal(level + strength * signal) > 0
    for loc in (0.0, ndtri(y.mean())):
        with pm.Model():
            f = psb.SoftBART("f", X, loc=loc, scale=3)
            pm.Bernoulli("y", pm.math.invprobit(f), observed=pm.Data("event", y.astype(int)))
            idata, _ = sample(random_seed=seed, **_OPTIONS)
        found = ndtr(psb.predict(idata, X_test).values).mean(axis=(0, 1))
        yield np.sqrt(np.mean((found - ndtr(level + strength * truth)) ** 2))


def run(seeds=8):
    """The error of the mean under R's rule, over that under the paper's."""
    rows = []
    for name, errors in (("lognormal", _skewed), ("4% events", _rare)):
        for strength in (0.2, 0.8):
            logs = np.diff(np.log([list(errors(seed, strength)) for seed in range(seeds)]))
            found = {
                "ratio": np.exp(logs.mean()),
                "standard error": logs.std(ddof=1) / np.sqrt(seeds),
            }
            rows.append({"outcome": name, "sd of the signal": strength, **found})
    return pd.DataFrame(rows)
