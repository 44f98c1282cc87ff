"""Simulation-based calibration (Talts et al. 2018) through `pm.sample`."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import pymc_softbart as psb

from .measure import sample

FAMILIES = ("normal", "bernoulli", "poisson", "two forests")
ROWS, KEPT, BINS = 12, 19, 5


def build(family):
    X = np.random.default_rng(0).random((ROWS, 2))
    # Under exp, the half-Cauchy leaf scale would simulate data that overflow.
    bounded = {"m": 3, "leaf_scale": 0.4}
    with pm.Model() as model:
        whole = family in ("bernoulli", "poisson")
        y = pm.Data("data", np.zeros(ROWS, dtype=int if whole else float))
        f = psb.SoftBART("f", X, **bounded if family == "poisson" else {"m": 3})
        if family == "normal":
            mean = f + pm.Normal("intercept")
            pm.Normal("y", mean, pm.LogNormal("sigma", -0.5, 0.3), observed=y)
        elif family == "bernoulli":
            pm.Bernoulli("y", p=pm.math.invprobit(f), observed=y)
        elif family == "poisson":
            pm.Poisson("y", pt.exp(f + 1), observed=y)
        else:
            pm.Normal("y", f, pt.exp(psb.SoftBART("g", X, **bounded)), observed=y)
    return model


def quantities(draws):
    """(draws, quantities): f at two rows, its mean and spread, and each other parameter."""
    columns = []
    for name in ("f", "g", "intercept", "sigma"):
        if name in draws:
            values = draws[name].values[0]
            if values.ndim == 1:
                columns.append(values)
            else:
                columns += [values[:, 0], values[:, 1], values.mean(axis=1), values.std(axis=1)]
    return np.column_stack(columns)


def ranks(family, replicates, thin=5, tune=100, seed=0):
    """(replicates, quantities) ranks of the truth among KEPT posterior draws."""
    found = []
    with build(family) as model:
        prior = pm.sample_prior_predictive(replicates, random_seed=seed)
        # Steps and trace are compiled once; each chain starts them afresh.
        others = [rv for rv in model.free_RVs if not rv.name.endswith("_forest")]
        steps = [psb.SoftBARTStep(), *([pm.NUTS(others)] if others else [])]
        trace = pm.backends.NDArray(model=model)
        for number, truth in enumerate(quantities(prior.prior)):
            pm.set_data({"data": prior.prior_predictive["y"].values[0, number]})
            options = {"draws": KEPT * thin, "tune": tune, "chains": 1, "step": steps}
            trace.samples, trace._stats = {}, None
            idata, _ = sample(random_seed=seed + number, trace=trace, **options)
            draws = quantities(idata.posterior)[::thin]
            # A constant forest ties the spread at zero; break ties at random.
            ties = np.isclose(draws, truth, rtol=0, atol=1e-12)
            share = np.random.default_rng(number).integers(ties.sum(axis=0) + 1)
            found.append(((draws < truth) & ~ties).sum(axis=0) + share)
    return np.array(found)


def p_values(found):
    """A chi-square test of uniformity for each quantity."""
    counts = [np.bincount(column * BINS // (KEPT + 1), minlength=BINS) for column in found.T]
    return stats.chisquare(counts, axis=1).pvalue


def run(replicates=400):
    rows = []
    for family in FAMILIES:
        p = p_values(ranks(family, replicates))
        rows.append(
            {"model": family, "replicates": replicates, "quantities": len(p), "smallest p": p.min()}
        )
    return pd.DataFrame(rows)
