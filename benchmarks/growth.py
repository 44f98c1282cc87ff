"""How the jobs around a ready-made fit grow with its effects, rows and columns."""

import os
import tempfile
import time
import tracemalloc
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import pymc_softbart as psb

from .cases import friedman_table
from .measure import QUIET, in_own_process, timed_fit

_ONE_CHAIN = {"chains": 1, "random_seed": 0} | QUIET


def _timed(call, *arguments, **options):
    """The result, and its CPU seconds on one thread."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=UserWarning):
        start = time.process_time()
        return call(*arguments, **options), time.process_time() - start


def _first_fit(count):
    data = friedman_table(400, 5).assign(school=np.arange(400) % 10)
    data["site"] = pd.Categorical(np.random.default_rng(0).integers(count, size=400))
    start = sum(os.times()[:4])  # with the C compiler's
    psb.Regression("y ~ x0 + site + (1 + site | school)", data).fit(draws=2, tune=2, **_ONE_CHAIN)
    return {"effects": count, "cpu_s": sum(os.times()[:4]) - start}


def effects(counts=(2, 30)):
    """A fit of two draws with so many correlated effects of a group, and PyTensor's cache empty."""
    rows = []
    for count in counts:
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.dict(os.environ, PYTENSOR_FLAGS=f"base_compiledir={folder}"),
        ):
            rows.append(in_own_process(_first_fit, count))
    table = pd.DataFrame(rows)
    return table.assign(ratio=table["cpu_s"] / table["cpu_s"][0])


def _summary(rows, draws):
    fit = psb.Regression("y ~ .", friedman_table(rows, 5)).fit(draws=draws, tune=100, **_ONE_CHAIN)
    _timed(type(fit)(fit.definition, fit.idata.isel(draw=slice(8))).summary)  # compiles
    (table, seconds), (means, whole) = _timed(fit.summary), _timed(fit.predict)
    signal = means.values.var(axis=-1)
    exact = signal / (signal + fit.idata.posterior["sigma"].values ** 2)
    return {
        "rows": rows,
        "summary s": seconds,
        "summary / predict": seconds / whole,
        "r_squared: error / sd": (table.loc["r_squared", "mean"] - exact.mean()) / exact.std(),
        "r_squared: sd / exact": table.loc["r_squared", "sd"] / exact.std(),
    }


def summary(sizes=(5_000, 50_000), draws=300):
    """Beside predicting every row, and the R-squared that this gives."""
    return pd.DataFrame([_summary(rows, draws) for rows in sizes])


def _jobs(count):
    data = friedman_table(200, count)
    model, building = _timed(psb.Regression, "y ~ .", data)
    fit = model.fit(draws=10, tune=10, **_ONE_CHAIN)
    return {
        "building": building,
        "predicting": _timed(fit.predict, data)[1],
        "partial dependence": _timed(fit.partial_dependence, "x0")[1],
    }


def columns(counts=(1_000, 10_000)):
    """CPU seconds on 200 rows, with 10 draws."""
    _jobs(5)  # compiles
    table = pd.DataFrame({f"s at {count:,}": _jobs(count) for count in counts})
    table["ratio"] = table.iloc[:, -1] / table.iloc[:, 0]
    return table.rename_axis("job").reset_index()


def _peak_megabytes(call, *arguments):
    tracemalloc.start()
    _timed(call, *arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def dependence(rows=1_000, count=1_000):
    """The memory of a fit's partial dependence with 100 draws, beside that of its forest alone."""
    fit = psb.Regression("y ~ .", friedman_table(rows, count)).fit(draws=100, tune=20, **_ONE_CHAIN)
    X = fit.predictors()
    _timed(psb.partial_dependence, fit, X.head(2), "x0")  # compiles
    plain = _peak_megabytes(psb.partial_dependence, fit, X, "x0")
    own = _peak_megabytes(fit.partial_dependence, "x0")
    return pd.DataFrame([{"forest MB": plain, "fit MB": own, "ratio": own / plain}])


def _causal(rows, draws):
    data, rng = friedman_table(rows, 10), np.random.default_rng(1)
    chances = ndtr((data["x3"] * 2 + 2 * np.sin(np.pi * data["x0"] * data["x1"]) - 2) * 0.8)
    data["a"] = 1 * (rng.random(rows) < chances)
    data["y"] += data["a"] * (1 + 4 * data["x4"])
    model, building = _timed(psb.CausalForest, "y ~ .", data, treatment="a", progressbar=False)
    (_, seconds), _ = _timed(timed_fit, model, draws=draws, tune=draws, chains=1, random_seed=0)
    chain = seconds * 1000 / draws
    return {
        "rows": rows,
        "building s": building,
        "chain s": chain,
        "building / chain": building / chain,
        "propensity rmse": np.sqrt(np.mean((model.overlap()["propensity"] - chances) ** 2)),
    }


def causal(sizes=(5_000, 40_000), draws=75):
    """The propensity and the pilot beside one default chain, which is scaled from a short one."""
    return pd.DataFrame([_causal(rows, draws) for rows in sizes])
