"""Held-out error on twelve data sets, and convergence on the four with least noise."""

import numpy as np
import pandas as pd

import pymc_softbart as psb

from .cases import fold
from .measure import accuracy, mixing, regression, sample
from .peers import RECORDED_RMSE

HARD = ("diamonds", "concrete", "wipp", "tecator")


def cross_validate(folder, name):
    """One chain a fold; RMSE over all held-out rows, and coverage of 90% predictive intervals."""
    means, outcomes, truths = [], [], []
    for number in range(5):
        X, y, X_test, y_test = fold(folder, name, number)
        idata, _ = sample(model=regression(X, y), chains=1, random_seed=number)
        f = psb.predict(idata, X_test).values
        sigma = idata.posterior["sigma"].values[..., None]
        means.append(f)
        outcomes.append(np.random.default_rng(number).normal(f, sigma))
        truths.append(y_test)
    by_fold = np.mean([accuracy(*pair)["rmse"] for pair in zip(means, truths, strict=True)])
    means, outcomes, truths = (np.concatenate(parts, -1) for parts in (means, outcomes, truths))
    rmse, recorded = accuracy(means, truths)["rmse"], RECORDED_RMSE.loc[name]
    return {
        "data": name,
        "rmse": rmse,
        "over R's": rmse / recorded["R SoftBart"],
        "mean of folds over R's": by_fold / recorded["R SoftBart"],
        "stochtree over R's": recorded["stochtree"] / recorded["R SoftBart"],
        "pymc-bart over R's": recorded["pymc-bart"] / recorded["R SoftBart"],
        "90% coverage": accuracy(outcomes, truths, 0.9)["coverage"],
    }


def error(folder):
    rows = [cross_validate(folder, name) for name in RECORDED_RMSE.index]
    table = pd.DataFrame(rows)
    means = np.exp(np.log(table.filter(like="R's")).mean())
    last = {"data": "mean (geometric for ratios)", **means}
    return pd.DataFrame([*rows, last | {"90% coverage": table["90% coverage"].mean()}])


def convergence(folder, sweeps=20):
    """Four chains on the first fold, at the defaults and with more sweeps a draw."""
    rows = []
    for name in HARD:
        X, y, X_test, y_test = fold(folder, name, 0)
        for option in ({}, {"sweeps": sweeps}):
            idata, seconds = sample(
                model=regression(X, y), chains=4, random_seed=0, softbart=option
            )
            draws = psb.predict(idata, X_test)
            row = {"data": name, "sweeps": option.get("sweeps", "default"), "cpu_s": seconds}
            rows.append(row | {"rmse": accuracy(draws, y_test)["rmse"]} | mixing(draws))
    return pd.DataFrame(rows)
