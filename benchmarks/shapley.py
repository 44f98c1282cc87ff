"""The time of Shapley values, beside that of the fit which they explain."""

import time

import pandas as pd

import pymc_softbart as psb

from .cases import friedman
from .measure import regression, sample

SIZES = ((1_000, 10), (1_000, 100), (5_000, 10))


def run():
    table = []
    for rows, predictors in SIZES:
        X, y, _, _ = friedman(rows, predictors, seed=0)
        idata, fitting = sample(model=regression(X, y), draws=200, chains=1, random_seed=0)
        psb.shapley_values(idata, X[:2], X[:2])  # compiles
        start = time.process_time()
        values = psb.shapley_values(idata, X[:1_000], X[-100:])
        seconds = time.process_time() - start
        error = values.sum("predictor") + values["baseline"] - psb.predict(idata, X[:1_000])
        table.append(
            {
                "training rows": rows,
                "predictors": predictors,
                "cpu_s of the fit": fitting,
                "cpu_s of Shapley values": seconds,
                "Shapley / fit": seconds / fitting,
                "largest error of the sum": float(abs(error).max()),
            }
        )
    return pd.DataFrame(table)
