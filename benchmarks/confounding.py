"""Mixing of parameters that a forest can imitate."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.signal import lfilter

import pymc_softbart as psb

from .measure import sample
from .recipes import wave


def intercept(rng, X, f):
    y = rng.normal(3 + wave(X), 0.3)
    pm.Normal("y", pm.Normal("theta", 0, 5) + f, pm.HalfNormal("sigma"), observed=y)


def correlated_slope(rng, X, f):
    z = X[:, 0] + 0.05 * rng.normal(size=len(X))
    y = rng.normal(2 * z + wave(X), 0.3)
    pm.Normal("y", pm.Normal("theta", 0, 5) * z + f, pm.HalfNormal("sigma"), observed=y)


def slope_on_a_column_of_X(rng, X, f):
    y = rng.normal(wave(X), 0.3)
    pm.Normal("y", pm.Normal("theta", 0, 5) * X[:, 1] + f, pm.HalfNormal("sigma"), observed=y)


def group_effects(rng, X, f):
    group = (30 * X[:, 0]).astype(int)  # the groups follow a predictor
    y = rng.normal(rng.normal(0, 0.5, 30)[group] + wave(X), 0.3)
    effects = pm.Normal("theta", 0, pm.HalfNormal("sd"), shape=30)
    pm.Normal("y", effects[group] + f, pm.HalfNormal("sigma"), observed=y)


def poisson_intercept(rng, X, f):
    y = rng.poisson(np.exp(1 + wave(X)))
    pm.Poisson("y", pm.math.exp(pm.Normal("theta", 0, 5) + f), observed=y)


def slope_with_autocorrelated_errors(rng, X, f):
    y = wave(X) + lfilter([0.3], [1, -0.7], rng.normal(size=len(X)))
    errors, rho = y - pm.Normal("theta", 0, 5) * X[:, 1] - f, pm.Uniform("rho", -1, 1)
    shock = pm.Normal.dist(0, pm.HalfNormal("sigma"))
    pm.Potential("y", pm.logp(shock, errors[1:] - rho * errors[:-1]))


MODELS = (
    intercept,
    correlated_slope,
    slope_on_a_column_of_X,
    group_effects,
    poisson_intercept,
    slope_with_autocorrelated_errors,
)


def score(build, rows=500, **options):
    rng = np.random.default_rng(0)
    X = rng.random((rows, 4))
    with pm.Model() as model:
        build(rng, X, psb.SoftBART("f", X))
        idata, seconds = sample(random_seed=0, **{"chains": 4} | options)
    names = [rv.name for rv in model.free_RVs if rv.name != "f_forest"]
    ess, rhat = az.ess(idata, var_names=names), az.rhat(idata, var_names=names)
    return {
        "beside the forest": build.__name__.replace("_", " "),
        "smallest ess": min(float(ess[name].min()) for name in names),
        "rhat_max": max(float(rhat[name].max()) for name in names),
        "cpu_s": seconds,
    }


def run():
    return pd.DataFrame([score(build) for build in MODELS])
