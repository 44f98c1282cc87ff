"""Shared trees beside separate forests."""

import time

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, softmax

import pymc_softbart as psb
from pymc_softbart.kernel.forest import LiveForest, SharedForests
from pymc_softbart.predictors import Encoding
from pymc_softbart.term.spec import binary_prior, make_spec, outcome_prior

from .cases import friedman, friedman_mean
from .measure import accuracy, mixing, sample


def weak_event(X, y, rng, **term):
    """Friedman's y, and an event that follows it weakly (Linero, Sinha and Lipsitz 2020)."""
    event = _probit(X) + rng.normal(size=len(X)) > 0
    priors = pd.DataFrame([outcome_prior(y), binary_prior(event)]).to_dict("list")
    f = psb.SoftBART("f", X, shape=(2, len(X)), **priors, **term)
    pm.Normal("y", f[0], pm.HalfNormal("sigma", 5), observed=pm.Data("outcome", y))
    pm.Bernoulli("event", pm.math.invprobit(f[1]), observed=pm.Data("events", 1 * event))


def _probit(X):
    return 4 * (friedman_mean(X) / 20 - 0.7)


def two_outcomes(seeds=5):
    rows = []
    for seed in range(seeds):
        X, y, X_test, _ = friedman(250, 100, seed)
        row = {"seed": str(seed)}
        for name, shared in (("separate", False), ("shared", True)):
            with pm.Model() as model:
                weak_event(X, y, np.random.default_rng([seed, 1]), shared=shared)
            idata, _ = sample(model=model, chains=2, random_seed=seed)
            probit = psb.predict(idata, X_test)[:, :, 1]
            row[name] = accuracy(probit, _probit(X_test))["rmse"]
        selected = psb.variable_importance(idata).loc[1].query("selected").index
        row["ratio"] = row["shared"] / row["separate"]
        row |= {"coverage": accuracy(probit, _probit(X_test))["coverage"]}
        rows.append(row | {"rhat": mixing(probit)["rhat_median"], "selected": " ".join(selected)})
    means = pd.DataFrame(rows).mean(numeric_only=True).to_dict()
    return pd.DataFrame([*rows, {"seed": "mean", **means, "selected": ""}])


def _sweep_seconds(chains, outcomes, weights, rng, sweeps=100):
    start = time.process_time()
    for _ in range(sweeps):
        for chain, y, weight in zip(chains, outcomes, weights, strict=True):
            chain.trees.set_likelihood(weight, weight * (y - chain.fit))
            chain.trees.sweep(rng, passes=3)
            chain.trees.update_hyperparameters(rng)
    return (time.process_time() - start) / (3 * sweeps)


def sweep_cost(outputs=4):
    """Medians of five rounds, taken in turns after one round of warm-up."""
    rows, rng = [], np.random.default_rng(0)
    for n in (250, 1000, 5000):
        X = rng.random((n, 10))
        encoding = Encoding.learn(X)
        noise = np.arange(1, outputs + 1)[:, None]
        Y = noise * (friedman_mean(X) + rng.normal(size=(outputs, n)))
        priors = make_spec(encoding, encoding.codes(X), Y, outputs=outputs, m=20).priors
        for kind, spread in (("one noise sd each", 0.0), ("own weight at each row", 0.5)):
            weights = rng.uniform(1 - spread, 1 + spread, Y.shape) / noise**2
            shared = [SharedForests(priors, encoding.unit(X))], [Y.ravel()], [weights.ravel()]
            apart = [LiveForest(prior, encoding.unit(X)) for prior in priors], Y, weights
            rounds = [[_sweep_seconds(*each, rng) for each in (apart, shared)] for _ in range(6)]
            times = 1e3 * np.median(rounds[1:], axis=0)
            leaves = [np.mean([c.trees.leaves for c in each[0]]) for each in (apart, shared)]
            rows.append((n, kind, *leaves, *times, times[1] / times[0]))
    measures = [f"{trees} {what}" for what in ("leaves", "ms") for trees in ("separate", "shared")]
    return pd.DataFrame(rows, columns=["rows", "outputs have", *measures, "ratio"])


# Each case has the true outputs at some rows, and a model given those at the training rows.
def _related(X):
    wave, bowl = 2 * np.sin(np.pi * X[:, 0] * X[:, 1]) - 1, 4 * (X[:, 2] - 0.5) ** 2
    return np.array([(friedman_mean(X) - 14) / 5, X[:, 3] + X[:, 4] - bowl - 0.7, wave - X[:, 3]])


def _unrelated(X):
    return np.array([(friedman_mean(X[:, at:]) - 14) / 5 for at in (0, 5, 10, 15)])


def _independent(f, truth, rng):
    sigma = pm.HalfNormal("sigma", 1, shape=(len(truth), 1))
    pm.Normal("y", f, sigma, observed=rng.normal(truth, 0.3))


def _correlated(f, truth, rng):
    noise = rng.multivariate_normal(np.zeros(3), 0.25 * (0.3 * np.eye(3) + 0.7), truth.shape[1])
    sigma, rho = pm.HalfNormal("sigma", 1, shape=(3, 1)), pm.Uniform("rho", -0.5, 1)
    # A multivariate normal with one correlation, written out: PyMC's own is slow without BLAS.
    z = (truth + noise.T - f) / sigma
    squares = (z**2).sum(axis=0) - rho / (1 + 2 * rho) * z.sum(axis=0) ** 2
    volume = pt.log(sigma).sum() + pt.log1p(-rho) + 0.5 * pt.log1p(2 * rho)
    pm.Potential("y", -0.5 * squares / (1 - rho) - volume)


def _missing(f, truth, rng):
    output, row = np.nonzero(rng.random(truth.shape) < [[1.0], [0.5], [0.2]])
    sigma = pm.HalfNormal("sigma", 1, shape=3)
    pm.Normal("y", f[output, row], sigma[output], observed=rng.normal(truth, 0.5)[output, row])


def _mean_and_sd(f, truth, rng):
    pm.Normal("y", f[0], 0.4 * pt.exp(f[1]), observed=rng.normal(truth[0], 0.4 * np.exp(truth[1])))


def _hurdle(f, truth, rng):
    y = rng.lognormal(truth[1], 0.5) * (rng.random(truth.shape[1]) < expit(truth[0]))
    pm.Bernoulli("any", logit_p=f[0], observed=y > 0)
    pm.LogNormal("y", f[1, np.flatnonzero(y)], pm.HalfNormal("sigma", 1), observed=y[y > 0])


def _classes(X):
    logits = _related(X) * [[2], [-2], [1]]
    return logits - logits.mean(axis=0)


def _softmax(f, truth, rng):
    drawn = rng.multinomial(1, softmax(truth, axis=0).T).argmax(axis=1)
    pm.Categorical("y", logit_p=f.T, observed=drawn)


CASES = {
    "correlated errors": (_related, _correlated),
    "outcomes with gaps": (_related, _missing),
    "mean and log-sd": (lambda X: _related(X)[:2], _mean_and_sd),
    "hurdle": (lambda X: _related(X)[:2], _hurdle),
    "softmax": (_classes, _softmax),
    "nothing in common": (_unrelated, _independent),
}


def fit_case(name, shared, rows=400, **options):
    """Draws of the outputs at new rows, their true values there, and the CPU seconds."""
    (function, observe), rng = CASES[name], np.random.default_rng(0)
    X, X_test = rng.random((rows, 30)), rng.random((100, 30))
    with pm.Model() as model:
        truth = function(X)
        observe(psb.SoftBART("f", X, shape=truth.shape, shared=shared), truth, rng)
    idata, seconds = sample(model=model, random_seed=0, **{"chains": 2} | options)
    draws = psb.predict(idata, X_test).values
    if name == "softmax":
        draws -= draws.mean(axis=2, keepdims=True)
    return draws.reshape(*draws.shape[:2], -1), function(X_test).ravel(), seconds


def likelihoods(names=tuple(CASES)):
    rows = []
    for name in names:
        for trees in ("separate", "shared"):
            draws, truth, seconds = fit_case(name, trees == "shared")
            row = {"case": name, "trees": trees, **accuracy(draws, truth), **mixing(draws)}
            rows.append(row | {"cpu_s": seconds})
    return pd.DataFrame(rows).drop(columns="rhat_max")
