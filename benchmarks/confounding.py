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


def period_effects(rng, X, f):
    counts = rng.poisson(np.exp(wave(X)[:, None] + rng.normal(0, 1, 6)))
    pm.Poisson("y", pm.math.exp(f[:, None] + pm.Normal("theta", shape=6)), observed=counts)


def item_responses(rng, X, f):
    ability = wave(X) + rng.normal(0, 0.5, len(X))
    answers = rng.logistic(ability[:, None] - rng.normal(0, 1, 15)) > 0
    own = pm.HalfNormal("sd") * pm.Normal("person", shape=len(X))
    pm.Bernoulli("y", logit_p=(f + own)[:, None] - pm.Normal("theta", shape=15), observed=answers)


def piecewise_hazard(rng, X, f):
    time, starts = rng.exponential(np.exp(-wave(X)))[:, None], np.arange(5) * 0.3
    exposure = (time - starts).clip(0, 0.3)
    row, period = np.nonzero(exposure)
    rate = pm.Gamma("theta", 1, 1, shape=5)[period] * pm.math.exp(f[row]) * exposure[row, period]
    pm.Poisson("y", rate, observed=exposure[row, period] < 0.3)


def intercept_and_saturating_media(rng, X, f):
    spend = rng.gamma(1.5, 0.2, (len(X), 2))
    y = rng.normal(2 + wave(X) + np.tanh(spend * [2, 1.5]) @ [1.5, 1], 0.1)
    media = pm.math.tanh(spend * pm.Gamma("rate", 3, 2, shape=2)) @ pm.HalfNormal(
        "size", 2, shape=2
    )
    pm.Normal("y", pm.Normal("theta", 0, 5) + f + media, pm.HalfNormal("sigma"), observed=y)


MODELS = (
    intercept,
    correlated_slope,
    slope_on_a_column_of_X,
    group_effects,
    poisson_intercept,
    slope_with_autocorrelated_errors,
    period_effects,
    item_responses,
    piecewise_hazard,
    intercept_and_saturating_media,
)


def score(build, rows=500, **options):
    rng = np.random.default_rng(0)
    X = rng.random((rows, 4))
    with pm.Model() as model:
        build(rng, X, psb.SoftBART("f", X))
        idata, seconds = sample(random_seed=0, **{"chains": 4} | options)
    names = [rv.name for rv in model.free_RVs if rv.name != "f_forest"] + ["f"]
    ess, rhat = az.ess(idata, var_names=names), az.rhat(idata, var_names=names)
    return {
        "beside the forest": build.__name__.replace("_", " "),
        "smallest ess": min(float(ess[name].min()) for name in names),
        "rhat_max": max(float(rhat[name].max()) for name in names),
        "cpu_s": seconds,
    }


def run():
    return pd.DataFrame([score(build) for build in MODELS])
