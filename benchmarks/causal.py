"""CausalForest beside stochtree's BCF, under confounding and a varying effect.

Run as ``python -m benchmarks.causal 50``. The simulation follows the nonlinear, heterogeneous case
of Hahn, Murray and Carvalho (2020). Both methods use their default priors and their own estimate
of the propensity score, with one chain of the same length on one thread. The true average effect
is that of the sampled rows.
"""

import argparse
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


def softbart(X, treated, y, draws, tune, seed):
    """Draws of the conditional effect, (draws, n)."""
    model = psb.CausalForest("y ~ .", X.assign(a=treated, y=y), treatment="a")
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    fit = model.fit(draws=draws, tune=tune, chains=1, cores=1, random_seed=seed, **quiet)
    return fit.conditional_effect().values[0]


def stochtree(X, treated, y, draws, tune, seed):
    """Draws of the conditional effect, (draws, n)."""
    from stochtree import BCFModel

    model, general = BCFModel(), {"random_seed": seed, "num_threads": 1}
    model.sample(X, treated, y, num_burnin=tune, num_mcmc=draws, general_params=general)
    return model.predict(X, treated, terms="cate").T


def score(draws, effect):
    """Errors, and coverage of 95% intervals, of the conditional and the average effect."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    low, high = np.quantile(draws.mean(axis=1), [0.025, 0.975])
    return {
        "conditional_rmse": np.sqrt(np.mean((draws.mean(axis=0) - effect) ** 2)),
        "conditional_coverage": np.mean((lower <= effect) & (effect <= upper)),
        "average_error": draws.mean() - effect.mean(),
        "average_coverage": float(low <= effect.mean() <= high),
        "average_width": high - low,
    }


def run(replicates=50, *, n=500, draws=1000, tune=1000, methods=(softbart, stochtree)):
    """One row for each replicate and method. CPU seconds include compilation."""
    rows = []
    for seed in range(replicates):
        *data, effect = simulate(n, seed)
        for method in methods:
            start = time.process_time()
            with threadpool_limits(1):
                found = score(method(*data, draws, tune, seed), effect)
            found["cpu_seconds"] = time.process_time() - start
            rows.append({"replicate": seed, "method": method.__name__, **found})
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("replicates", type=int, nargs="?", default=50)
    parser.add_argument("--draws", type=int, default=1000, help="kept, and as many for warm-up")
    arguments = parser.parse_args()
    table = run(arguments.replicates, draws=arguments.draws, tune=arguments.draws)
    print(table.round(3).to_string(index=False), end="\n\n")
    means = table.drop(columns="replicate").groupby("method").agg(["mean", "sem"])
    print(means.T.round(3).to_string())


if __name__ == "__main__":
    main()
