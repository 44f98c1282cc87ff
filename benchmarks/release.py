"""Speed beside release 0.2, and by way of that beside R's SoftBart."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pandas as pd

from . import causal_cases
from .peers import RELEASE, RELEASE_OVER_R

ROOT = Path(__file__).parent.parent

# Programs that run in a checkout, with its package and benchmarks. A first fit warms the caches.
_FIT = """
import json, sys, time
import pymc_softbart as psb
from benchmarks.cases import friedman
from benchmarks.measure import accuracy, mixing, regression, sample
rows, columns, seed, chains, draws = map(int, sys.argv[1:])
X, y, X_test, truth = friedman(rows, columns, 0)
sample(model=regression(X, y), draws=5, tune=60, chains=1)
start = time.process_time()
idata, _ = sample(model=regression(X, y), draws=draws, chains=chains, random_seed=seed)
seconds, f = time.process_time() - start, psb.predict(idata, X_test)
print(json.dumps({"cpu_s": seconds, **accuracy(f, truth), **mixing(f)}))
"""
_CAUSAL = """
import json, sys, time
import pandas as pd
import pymc_softbart as psb
from benchmarks.measure import accuracy, mixing
data, effect = pd.read_pickle(sys.argv[1])
run = {"chains": 1, "quiet": True, "compute_convergence_checks": False, "var_names": []}
psb.CausalForest("y ~ .", data.head(600), treatment="a").fit(draws=5, tune=60, **run)
start = time.process_time()
fit = psb.CausalForest("y ~ .", data, treatment="a").fit(random_seed=0, **run)
seconds, draws = time.process_time() - start, fit.conditional_effect().values
ess = {"ESS of rows": draws[..., :500], "ESS of the average": draws.mean(-1, keepdims=True)}
ess = {name: mixing(each)["ess"] for name, each in ess.items()}
print(json.dumps({"cpu_s": seconds, **accuracy(draws, effect), **ess}))
"""
_PREDICTION = """
import json, sys, time
import numpy as np
from threadpoolctl import threadpool_limits
import pymc_softbart as psb
from benchmarks.cases import friedman
from benchmarks.measure import regression, sample
X, y, X_test, _ = friedman(2400, 10, 0, int(sys.argv[1]))
fits = [sample(model=regression(X, y, rough=n), draws=200, tune=60, chains=1) for n in (1, 2400)]
seconds = np.zeros((5, 2, 2))
for turn, threads, each in np.ndindex(seconds.shape):
    with threadpool_limits(1 + threads):
        start = time.perf_counter()
        psb.predict(fits[each][0], X_test)
        seconds[turn, threads, each] = time.perf_counter() - start
(soft, whole), (soft_2, whole_2) = np.median(seconds, axis=0)
each = 1e12 / 200 / 2400 / len(X_test)
found = {"s with no boxes": soft, "s with boxes": whole, "s with boxes, two threads": whole_2}
found |= {"ps a box": each * (whole - soft), "ps a box, two threads": each * (whole_2 - soft_2)}
print(json.dumps(found))
"""


def _run_in(folder, program, *arguments):
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-c", program, *map(str, arguments)]
    output = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": path})
    return json.loads(output.splitlines()[-1])


@cache
def _checkouts():
    """The release's and this one. Both are compiled, so that timed fits start together."""
    old = ROOT / "build" / RELEASE
    old.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    for folder in (old, ROOT):
        _run_in(folder, _FIT, 500, 5, 0, 1, 5)
    return old, ROOT


def _run_both(program, *arguments, at_once=True):
    """A table with a row for each version.

    They run at once, since a machine's speed drifts, unless they need more than a core.
    """
    with ThreadPoolExecutor(1 + at_once) as pool:
        rows = list(pool.map(lambda folder: _run_in(folder, program, *arguments), _checkouts()))
    return pd.DataFrame(rows, pd.Index(["0.2", "current"], name="version"))


def _joined(tables, name):
    return pd.concat(tables, names=[name]).reset_index()


def run(seeds=3):
    """Friedman's function at the defaults: means over seeds of the sampler."""
    tables = {}
    for size, over_r in RELEASE_OVER_R.items():
        table = sum(_run_both(_FIT, *size, seed, 4, 1000) for seed in range(seeds)) / seeds
        table["ess / s"] = table["ess"] / table["cpu_s"]
        table["times R"] = over_r * table["ess / s"] / table["ess / s"]["0.2"]
        tables["{} x {}".format(*size)] = table
    return _joined(tables, "case")


def causal():
    """One default chain on each ACIC problem."""
    tables = {}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(1, 6):
            pd.to_pickle(causal_cases.acic(number)[:2], path := Path(folder) / "case.pkl")
            table = tables[number] = _run_both(_CAUSAL, path)
            table["time / 0.2's"] = table["cpu_s"] / table["cpu_s"]["0.2"]
    return _joined(tables, "problem")


def prediction(rows=20_000):
    """The time that passes, for 200 draws."""
    return _run_both(_PREDICTION, rows, at_once=False).reset_index()
