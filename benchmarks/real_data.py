"""Held-out error on twelve data sets, and convergence on the four with least noise."""

import numpy as np
import pandas as pd

import pymc_softbart as psb

from .datasets import FOLDS, SMALL, available, fold
from .measure import accuracy, mixing, regression, sample
from .peers import RECORDED_RMSE

HARD = ("diamonds", "concrete", "wipp", "tecator")


def new_outcomes(idata, f, seed):
    return np.random.default_rng(seed).normal(f, idata.posterior["sigma"].values[..., None])


def cross_validate(folder, name, seed):
    """One chain a fold; RMSE over all held-out rows, and coverage of 90% predictive intervals."""
    means, outcomes, truths = [], [], []
    for number in range(FOLDS):
        X, y, X_test, y_test = fold(name, number, folder)
        idata, _ = sample(model=regression(X, y), chains=1, random_seed=5 * seed + number)
        f = psb.predict(idata, X_test).values
        means.append(f)
        outcomes.append(new_outcomes(idata, f, number))
        truths.append(y_test)
    means, outcomes, truths = (np.concatenate(parts, -1) for parts in (means, outcomes, truths))
    return accuracy(means, truths)["rmse"], accuracy(outcomes, truths, 0.9)["coverage"]


def error(folder=None, seeds=2):
    """Errors over R SoftBart's. Single chains differ much on small sets, so each seed is shown."""
    names = available(SMALL, folder)
    theirs = RECORDED_RMSE.loc[names, "R SoftBart"]
    found = [[cross_validate(folder, name, seed) for seed in range(seeds)] for name in names]
    rmse, coverage = np.moveaxis(found, -1, 0)
    errors = pd.DataFrame(rmse, names).add_prefix("seed ").assign(mean=rmse.mean(axis=1))
    table = errors.join(RECORDED_RMSE[["stochtree", "pymc-bart"]]).div(theirs, axis=0)
    table.loc["mean (geometric for ratios)"] = np.exp(np.log(table).mean())
    table["90% coverage"] = [*coverage.mean(axis=1), coverage.mean()]
    return table.rename_axis("data").reset_index()


def _four_chains(folder, name):
    X, y, X_test, y_test = fold(name, 0, folder)
    model = psb.Regression("y ~ .", X.assign(y=y)).model
    idata, seconds = sample(model=model, chains=4, random_seed=0)
    f = psb.predict(idata, X_test)
    return {
        "data": name,
        "cpu_s": seconds,
        "rmse": accuracy(f, y_test)["rmse"],
        "90% coverage": accuracy(new_outcomes(idata, f, 0), y_test, 0.9)["coverage"],
        **mixing(f),
    }


def convergence(folder=None):
    """`Regression` on the first fold."""
    return pd.DataFrame([_four_chains(folder, name) for name in available(HARD, folder)])
