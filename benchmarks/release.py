"""Speed beside release 0.2, and by way of that beside R's SoftBart."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from . import causal_cases
from .peers import RELEASE, RELEASE_OVER_R

ROOT = Path(__file__).parent.parent

# Programs that run in a checkout, with its own package. A first fit warms the caches.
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
from benchmarks.measure import QUIET, accuracy, mixing
data, effect = pd.read_pickle(sys.argv[1])
psb.CausalForest("y ~ .", data.head(600), treatment="a").fit(draws=5, tune=60, chains=1, **QUIET)
start = time.process_time()
fit = psb.CausalForest("y ~ .", data, treatment="a").fit(chains=1, random_seed=0, **QUIET)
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
seconds = np.zeros((3, 2))
for turn, each in np.ndindex(3, 2):
    with threadpool_limits(int(sys.argv[2])):
        start = time.perf_counter()
        psb.predict(fits[each][0], X_test)
        seconds[turn, each] = time.perf_counter() - start
soft, whole = seconds.min(axis=0)
each = 1e12 * (whole - soft) / 200 / 2400 / len(X_test)
print(json.dumps({"s with no boxes": soft, "s with boxes": whole, "ps a box and row": each}))
"""


@contextmanager
def _versions():
    """A function that runs a program in both, and gives a table with a row for each.

    They run at once, since a machine's speed drifts, unless they need more than a core.
    """

    def run_both(program, *arguments, at_once=True):
        command = [sys.executable, "-c", program, *map(str, arguments)]

        def run_in(folder):
            path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
            output = subprocess.check_output(
                command, cwd=folder, env=os.environ | {"PYTHONPATH": path}
            )
            return json.loads(output.splitlines()[-1])

        with ThreadPoolExecutor(1 + at_once) as pool:
            rows = list(pool.map(run_in, (old, ROOT)))
        return pd.DataFrame(rows, pd.Index(["0.2", "current"], name="version"))

    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        run_both(_FIT, 500, 5, 0, 1, 5)  # compiles, so that the timed fits start together
        yield run_both


def _joined(tables, name):
    return pd.concat(tables, names=[name]).reset_index()


def run(seeds=3):
    """Friedman's function at the defaults: means over seeds of the sampler."""
    tables = {}
    with _versions() as run_both:
        for size, over_r in RELEASE_OVER_R.items():
            table = sum(run_both(_FIT, *size, seed, 4, 1000) for seed in range(seeds)) / seeds
            table["ess / s"] = table["ess"] / table["cpu_s"]
            table["times R"] = over_r * table["ess / s"] / table["ess / s"]["0.2"]
            tables["{} x {}".format(*size)] = table
    return _joined(tables, "case")


def causal():
    """One default chain on each ACIC problem."""
    tables = {}
    with _versions() as run_both, tempfile.TemporaryDirectory() as folder:
        for number in range(1, 6):
            pd.to_pickle(causal_cases.acic(number)[:2], path := Path(folder) / "case.pkl")
            table = tables[number] = run_both(_CAUSAL, path)
            table["time / 0.2's"] = table["cpu_s"] / table["cpu_s"]["0.2"]
    return _joined(tables, "problem")


def prediction(rows=20_000):
    """The time that passes, for 200 draws."""
    with _versions() as run_both:
        tables = {n: run_both(_PREDICTION, rows, n, at_once=False) for n in (1, 2)}
    return _joined(tables, "threads")
