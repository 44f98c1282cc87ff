"""Time and memory as rows and columns grow, and the time to a first draw."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_softbart as psb
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.part import Likelihood
from pymc_softbart.predictors import Encoding
from pymc_softbart.term.spec import make_spec

from .cases import friedman, friedman_table
from .friedman import sweep_seconds
from .measure import QUIET, accuracy, in_own_process, mixing, regression, sample
from .peers import bartz, boosting

_FIRST_DRAW = """
import os, sys, time, numpy as np, pymc as pm
X = np.random.default_rng(0).random((1000, 10))
y = X[:, 0] + np.random.default_rng(1).normal(size=1000)
with pm.Model():
    if sys.argv[1] == "forest":
        import pymc_softbart as psb
        f = psb.SoftBART("f", X, y)
    else:
        f = pm.Deterministic("f", X @ pm.Normal("slopes", shape=10))
    pm.Normal("y", f, pm.HalfNormal("sigma"), observed=y)
    def stop(trace, draw):
        print(time.time() - float(sys.argv[2]), sum(os.times()[:4]), flush=True)
        os._exit(0)
    pm.sample(cores=1, callback=stop, progressbar=False)
"""


def _peak_gigabytes():
    """Of this process, on Linux. `getrusage` would include the peak of its parent."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6


def _sweep(rows, columns):
    X, y, *_ = friedman(rows, columns, 0)
    seconds, leaves = sweep_seconds(X, y, min(3_000_000 // rows, 300))
    return {
        "rows": rows,
        "columns": columns,
        "ms a sweep": 1e3 * seconds,
        "leaves": leaves,
        "ns / (rows x leaves^2)": 1e9 * seconds / rows / leaves**2,
        "peak GB": _peak_gigabytes(),
    }


def growth():
    sizes = [(1000, 10), (10_000, 10), (100_000, 10), (1000, 100), (1000, 1000)]
    return pd.DataFrame([in_own_process(_sweep, *size) for size in sizes])


def _box_sweep(rows):
    X, y, *_ = friedman(rows, 10, 0)
    prior, rng = make_spec(Encoding.learn(X), X, y).priors[0], np.random.default_rng(0)
    rough, seconds = LiveForest(prior, np.ascontiguousarray(X.T)).added[0], []
    for _ in range(20):
        start = time.process_time()
        likelihood = Likelihood(np.ones(rows), y - y.mean() - rough.fit, flat=True)
        rough.propose(rng, likelihood, *rough.pieces(rng, 1, 1))
        seconds.append(time.process_time() - start)
    each = np.median(seconds)
    return {
        "rows": rows,
        "ms a sweep": 1e3 * each,
        "ns / (rows x boxes)": 1e9 * each / rows / prior.rough,
    }


def boxes():
    """A sweep of the rough part with three proposals for each box, and the new fit."""
    return pd.DataFrame([_box_sweep(rows) for rows in (1000, 10_000, 100_000)])


def _chain(rows, seed=0, **options):
    """With the rows' draws left out: f at 250 new rows, and what the chain took."""
    X, y, X_test, _ = friedman(rows, 10, 0)
    sample(model=regression(X[:600], y[:600]), draws=5, tune=60, chains=1)  # loads the kernel
    options |= {"var_names": ["f_forest", "sigma"], "random_seed": seed}
    idata, seconds = sample(model=regression(X, y), chains=1, **options)
    waited = idata.posterior.attrs["sampling_time"]
    took = {"seconds": waited, "cpu_s": seconds, "peak GB": _peak_gigabytes()}
    return psb.predict(idata, X_test).values, took


def _fit(rows, chains):
    runs = [in_own_process(_chain, rows, seed) for seed in range(chains)]
    f, took = np.concatenate([each for each, _ in runs]), pd.DataFrame([each for _, each in runs])
    found = {"cpu_s a chain": took["cpu_s"].mean(), "peak GB": took["peak GB"].max()}
    return found | accuracy(f, friedman(rows, 10, 0)[3]) | mixing(f)


def large():
    return pd.DataFrame([{"rows": rows} | _fit(rows, 2) for rows in (10_000, 100_000)])


def _peer(predict, rows):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    X, y, X_test, truth = friedman(rows, 10, 0)
    start, draws = time.process_time(), predict(X, y, X_test)
    found = {"cpu_s a chain": time.process_time() - start, "peak GB": _peak_gigabytes()}
    return found | accuracy(draws[None], truth) | ({} if len(draws) > 1 else {"coverage": np.nan})


def _lightgbm(X, y, X_test):
    return boosting("LightGBM", X, y, X_test)[0][None]


def million(rows=1_000_000):
    peers = {"bartz": bartz, "LightGBM": _lightgbm}
    table = [{"package": "pymc-softbart"} | _fit(rows, 2)]
    print(table[0], flush=True)
    return pd.DataFrame(
        table + [{"package": n} | in_own_process(_peer, peers[n], rows) for n in peers]
    )


def _with_levels(rows, count):
    data = friedman_table(rows, 10)
    psb.Regression("y ~ .", data.head(600)).fit(draws=5, tune=60, chains=1, **QUIET)  # compiles
    data["place"] = pd.Categorical(np.random.default_rng(1).integers(count, size=rows))
    start = time.process_time()
    psb.Regression("y ~ .", data).fit(draws=5, tune=60, chains=1, random_seed=0, **QUIET)
    return {"levels": count, "cpu_s": time.process_time() - start, "peak GB": _peak_gigabytes()}


def levels(rows=1_000_000):
    """A short fit of a ready-made model with one more column, a category."""
    return pd.DataFrame([in_own_process(_with_levels, rows, count) for count in (5, 50_000)])


def threads(rows=200_000, tune=130, draws=70):
    """A short chain of each kind. The boxes are held busy, as they are on most real tables."""
    table = []
    for name, sweeps in {"soft trees": {"rough": 1e-9}, "with boxes": {"rough": 0.6}}.items():
        runs = [
            _chain(rows, draws=draws, tune=tune, softbart={"threads": n, "sweeps": sweeps})
            for n in (1, 2, 2, 1)  # which cancels a steady drift of the machine's speed
        ]
        first, second, third, last = (took["seconds"] for _, took in runs)
        one, two = (first + last) / 2, (second + third) / 2
        row = {"model": name, "s with one": one, "s with two": two, "times as fast": one / two}
        table.append(row | {"same draws": np.array_equal(runs[0][0], runs[1][0])})
    return pd.DataFrame(table)


def startup(rounds=3):
    """Seconds from the start of a process to its first draw; medians of some rounds."""
    runs = []
    for term in rounds * ("linear", "forest"):  # in turns, since a machine's speed drifts
        with tempfile.TemporaryDirectory() as folder:
            caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            for state in ("cold", "warm"):
                command = [sys.executable, "-c", _FIRST_DRAW, term, str(time.time())]
                output = subprocess.check_output(command, env=os.environ | caches).split()
                for clock, seconds in zip(("waiting", "CPU"), output[-2:], strict=True):
                    runs.append({"caches": state, "seconds of": clock, term: float(seconds)})
    table = pd.DataFrame(runs).groupby(["caches", "seconds of"], as_index=False).median()
    return table.assign(ratio=table["forest"] / table["linear"])
