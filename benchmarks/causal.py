"""CausalForest beside stochtree's BCF, under confounding and a varying effect.

The simulation follows the nonlinear, heterogeneous case
of Hahn, Murray and Carvalho (2020). Both methods use their default priors and their own estimate
of the propensity score, with one chain of 400 kept draws on one thread. The true average effect
is that of the sampled rows.
"""

import time

import numpy as np
import pandas as pd
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import pymc_softbart as psb


def simulate(n, seed):
    """Confounders, treatment, outcome and the true conditional effect."""
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.normal(size=(3, n))
    x4, x5 = rng.integers(2, size=n), rng.integers(3, size=n)
    prognostic = -6 + np.array([2, -1, -4])[x5] + 6 * np.abs(x3 - 1)
    effect = 1 + 2 * x2 * x4
    propensity = 0.8 * ndtr(3 * prognostic / prognostic.std() - x1 / 2) + 0.05 + rng.random(n) / 10
    treated = (rng.random(n) < propensity).astype(float)
    X = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": 1.0 * x4, "x5": pd.Categorical(x5)})
    return X, treated, prognostic + treated * effect + rng.normal(size=n), effect


def softbart(X, treated, y, seed):
    """Draws of the conditional effect, (draws, n)."""
    model = psb.CausalForest("y ~ .", X.assign(a=treated, y=y), treatment="a")
    quiet = {"quiet": True, "compute_convergence_checks": False}
    short = {"draws": 400, "tune": 300, "chains": 1, "softbart": {"sweeps": 2}}
    fit = model.fit(cores=1, random_seed=seed, **short, **quiet)
    return fit.conditional_effect().values[0]


def stochtree(X, treated, y, seed):
    """Draws of the conditional effect, (draws, n)."""
    from stochtree import BCFModel

    model, general = BCFModel(), {"random_seed": seed, "num_threads": 1}
    model.sample(X, treated, y, num_burnin=100, num_mcmc=400, general_params=general)
    return model.predict(X, treated, terms="cate").T


def score(draws, effect):
    """Errors, and coverage of 95% intervals, of the conditional and the average effect."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    low, high = np.quantile(draws.mean(axis=1), [0.025, 0.975])
    return {
        "conditional_rmse": np.sqrt(np.mean((draws.mean(axis=0) - effect) ** 2)),
        "conditional_coverage": np.mean((lower <= effect) & (effect <= upper)),
        "average_bias": draws.mean() - effect.mean(),
        "average_coverage": float(low <= effect.mean() <= high),
        "average_width": high - low,
    }


def replicate(seed):
    """One row for each method. CPU seconds include compilation."""
    *data, effect = simulate(500, seed)
    for name, method in {"pymc-softbart": softbart, "stochtree": stochtree}.items():
        start = time.process_time()
        with threadpool_limits(1):
            found = score(method(*data, seed), effect)
        yield {"package": name, **found, "cpu_s": time.process_time() - start}


def run(replicates=50):
    table = pd.DataFrame([row for seed in range(replicates) for row in replicate(seed)])
    return table.groupby("package").mean().reset_index()
