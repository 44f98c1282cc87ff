"""The mixture family's predictive distributions, beside NGBoost's and quantile LightGBM's."""

import numpy as np
import pandas as pd
from scipy import special

import pymc_softbart as psb
from pymc_softbart.models.checks.scores import crps

from .cases import friedman
from .datasets import LARGE, SMALL, available, fold
from .measure import REUSABLE, timed_fit

LEVELS = np.array([0.02, *np.arange(1, 10) / 10, 0.98])
SAMPLES = 500


def _log_score(fit, rows):
    logs = fit.log_likelihood(rows).values.reshape(-1, len(rows))
    return np.mean(special.logsumexp(logs, axis=0)) - np.log(len(logs))


def _mixture(X, y, X_test, y_test):
    """Each method gives its mean log score, and new outcomes as (samples, rows)."""
    model = psb.Regression("y ~ .", X.assign(y=y), family="mixture")
    fit, _ = timed_fit(
        model, draws=SAMPLES, tune=500, chains=1, random_seed=0, compile_kwargs=REUSABLE
    )
    new = fit.predict(X_test, kind="outcome", random_seed=0).values[0]
    return _log_score(fit, X_test.assign(y=y_test)), new


def _ngboost(X, y, X_test, y_test):
    from ngboost import NGBRegressor

    X, X_test = np.split(pd.get_dummies(pd.concat([X, X_test])).to_numpy(float), [len(y)])
    X, X_test = (np.nan_to_num(each, nan=-1.0) for each in (X, X_test))
    options = {"early_stopping_rounds": 30, "random_state": 0, "verbose": False}
    model = NGBRegressor(n_estimators=1000, learning_rate=0.04, **options).fit(X, y)
    law = model.pred_dist(X_test, max_iter=model.best_val_loss_itr + 1).dist
    return law.logpdf(y_test).mean(), law.rvs((SAMPLES, len(y_test)), random_state=0)


def _quantile_lightgbm(X, y, X_test, y_test):
    """The density is even between the quantiles, and has exponential tails."""
    import lightgbm

    held, knots = np.random.default_rng(0).random(len(y)) < 0.1, []
    for level in LEVELS:
        options = {"objective": "quantile", "alpha": level, "num_threads": 1, "verbose": -1}
        model = lightgbm.train(
            options | {"learning_rate": 0.05},
            lightgbm.Dataset(X[~held], y[~held]),
            1000,
            [lightgbm.Dataset(X[held], y[held])],
            callbacks=[lightgbm.early_stopping(30, verbose=False)],
        )
        knots.append(model.predict(X_test))
    knots = np.sort(knots, axis=0)
    gaps = np.diff(knots, axis=0)
    gaps = np.maximum(gaps, np.median(gaps, axis=1, keepdims=True) / 4 + 1e-9)  # none collapses
    knots = np.vstack([knots[0], knots[0] + gaps.cumsum(axis=0)])
    tails = gaps[[0, -1]] / np.log(LEVELS[1] / LEVELS[0])
    cell, rows = ((knots < y_test).sum(axis=0) - 1).clip(0, len(gaps) - 1), np.arange(len(y_test))
    logs = np.log(np.diff(LEVELS)[cell] / gaps[cell, rows])
    for tail, beyond in zip(tails, (knots[0] - y_test, y_test - knots[-1]), strict=True):
        logs = np.where(beyond > 0, np.log(LEVELS[0] / tail) - beyond / tail, logs)
    shares = (np.arange(SAMPLES) + 0.5) / SAMPLES
    new = np.transpose([np.interp(shares, LEVELS, each) for each in knots.T])
    new += np.outer(np.log(shares / LEVELS[0]).clip(max=0), tails[0])
    new -= np.outer(np.log((1 - shares) / LEVELS[0]).clip(max=0), tails[1])
    return logs.mean(), new


def _compare(name, folder):
    *_, y = data = fold(name, 0, folder)
    (score, new), row = _mixture(*data), {"data": name}
    for label, peer in {"NGBoost": _ngboost, "LightGBM": _quantile_lightgbm}.items():
        theirs, their_new = peer(*data)
        row[f"log score less {label}"] = score - theirs
        row[f"crps / {label}"] = crps(new, y).mean() / crps(their_new, y).mean()
    ranks = ((new < y).sum(axis=0) + 0.5) / (len(new) + 1)
    row |= {f"{p:.0%} coverage": np.mean(abs(ranks - 0.5) < p / 2) for p in (0.5, 0.9, 0.99)}
    print(row, flush=True)
    return row


def _table(names, folder=None):
    rows = [_compare(name, folder) for name in names]
    return pd.DataFrame([*rows, {"data": "mean", **pd.DataFrame(rows).mean(numeric_only=True)}])


def small(folder=None):
    return _table(available(SMALL, folder), folder)


def large():
    return _table(LARGE)


def normal_noise(seeds=3):
    """What the mixture costs where it is not needed."""
    rows = []
    for seed in range(seeds):
        X, y, X_test, mean = friedman(1000, 10, seed, 3000)
        data, new = (pd.DataFrame(each).add_prefix("x") for each in (X, X_test))
        new["y"], scores, times = np.random.default_rng(seed).normal(mean), [], []
        for family in ("gaussian", "mixture"):
            model = psb.Regression("y ~ .", data.assign(y=y), family=family)
            fit, seconds = timed_fit(model, chains=1, random_seed=seed)
            scores, times = [*scores, _log_score(fit, new)], [*times, seconds]
        rows.append(
            {"seed": seed, "log score lost": -np.diff(scores)[0], "time": times[1] / times[0]}
        )
    return pd.DataFrame(rows)
