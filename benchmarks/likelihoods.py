"""Recovery of a known truth under every recipe."""

import numpy as np
import pandas as pd
import pymc as pm

from .measure import accuracy, mixing, sample
from .recipes import RECIPES


def fit(name, rows, seed=0, **options):
    """Simulate and fit one recipe; return the trace, the truth and the CPU seconds."""
    rng = np.random.default_rng(seed)
    with pm.Model() as model:
        truth = RECIPES[name](rng, rng.random((rows, 4)))
        if all(rv.name.endswith("_forest") for rv in model.free_RVs):
            options.pop("nuts", None)  # PyMC refuses options for a step that it does not use
        idata, seconds = sample(random_seed=seed, **options)
    return idata, truth, seconds


def score(name, rows=500, **options):
    """The worst figures among a recipe's functions, and among its scalars."""
    idata, truth, seconds = fit(name, rows, **{"chains": 2, "draws": 500, "tune": 500} | options)
    functions, errors = [], [0.0]
    for variable, true in truth.items():
        draws = idata.posterior[variable].values
        if np.ndim(true):
            found = accuracy(draws, true) | mixing(draws.reshape(*draws.shape[:2], -1)[..., :100])
            functions.append(found | {"rmse": found["rmse"] / np.std(true)})
        else:
            errors.append(abs(draws.mean() - true) / draws.std())
    functions = pd.DataFrame(functions)
    rates = [float(v.mean()) for k, v in idata.sample_stats.items() if k.endswith("_accept")]
    return {
        "recipe": name,
        "rmse / sd": functions["rmse"].max(),
        "coverage": functions["coverage"].min(),
        "scalar error / sd": max(errors),
        "rhat_median": functions["rhat_median"].max(),
        "ess": functions["ess"].min(),
        "acceptance rate": min(rates),
        "cpu_s": seconds,
    }


def run():
    return pd.DataFrame([score(name) for name in RECIPES])
