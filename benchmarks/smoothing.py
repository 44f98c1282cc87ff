"""Terms that smooth over one predictor, beside plain ones."""

import numpy as np
import pandas as pd

import pymc_softbart as psb

from .cases import friedman, waves
from .measure import accuracy, mixing, regression, sample

CASES = {  # the data for a seed, and the smoothed predictor
    "waves, 500 x 6": (lambda seed: waves(500, seed), "x5"),
    "Friedman, 250 x 10": (lambda seed: friedman(250, 10, seed), "x4"),
}


def _fit(X, y, X_test, truth, seed, **term):
    idata, seconds = sample(model=regression(X, y, **term), chains=2, random_seed=seed)
    f = psb.predict(idata, X_test)
    return accuracy(f, truth) | mixing(f[..., :200]) | {"cpu_s": seconds}


def run(seeds=5):
    rows = []
    for name, (data, smoothed) in CASES.items():
        for over in (None, smoothed):
            fits = pd.DataFrame(_fit(*data(seed), seed, smooth_over=over) for seed in range(seeds))
            rows.append({"case": name, "smooth_over": over or "", **fits.mean()})
        rows[-1]["rmse / plain"] = rows[-1]["rmse"] / rows[-2]["rmse"]
        rows[-2]["rmse / plain"] = np.nan
    return pd.DataFrame(rows).drop(columns="rhat_max")
