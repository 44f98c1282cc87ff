"""Time and memory as rows and columns grow, and the time to a first draw."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import pymc_softbart as psb

from . import peers
from .cases import friedman
from .friedman import sweep_seconds
from .measure import accuracy, in_own_process, regression, sample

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
        print(sum(os.times()[:4]), flush=True)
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


def _fit(rows, draws):
    X, y, X_test, truth = friedman(rows, 10, 0)
    options = {"draws": draws, "tune": draws, "var_names": ["f_forest", "sigma"]}
    idata, seconds = sample(model=regression(X, y), chains=1, random_seed=0, **options)
    found = {"rows": rows, "tune + draws": 2 * draws, "cpu_s": seconds}
    return found | accuracy(psb.predict(idata, X_test), truth) | {"peak GB": _peak_gigabytes()}


def large():
    """One chain with per-row draws left out. stochtree's time is 20 times that of 50 sweeps."""
    X, y, *_ = friedman(100_000, 10, 0)
    peer = {"stochtree, 1,000 sweeps": 20 * peers.stochtree(X, y, 49, 1)[1]}
    fits = [in_own_process(_fit, 100_000, 1000) | peer, in_own_process(_fit, 1_000_000, 10)]
    return pd.DataFrame(fits)


def startup():
    """CPU seconds from the start of a process to its first draw; medians of three rounds."""
    runs = []
    for term in 3 * ("linear", "forest"):  # in turns, since a machine's speed drifts
        with tempfile.TemporaryDirectory() as folder:
            caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            for state in ("cold", "warm"):
                command = [sys.executable, "-c", _FIRST_DRAW, term]
                output = subprocess.check_output(command, env=os.environ | caches)
                runs.append({"caches": state, term: float(output.split()[-1])})
    table = pd.DataFrame(runs).groupby("caches", as_index=False).median()
    return table.assign(ratio=table["forest"] / table["linear"])
