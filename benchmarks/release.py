"""Effective draws per second beside release 0.2, and by way of that beside R's SoftBart."""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from .peers import RELEASE, RELEASE_OVER_R

ROOT = Path(__file__).parent.parent

# Run in a checkout, with that checkout's own package. The first call warms every cache.
_FIT = """
import json, sys, time
import pymc_softbart as psb
from benchmarks.cases import friedman
from benchmarks.measure import accuracy, mixing, regression, sample
rows, columns, seed = map(int, sys.argv[1:])
X, y, X_test, truth = friedman(rows, columns, 0)
sample(model=regression(X, y), draws=5, tune=60, chains=1)
start = time.process_time()
idata, _ = sample(model=regression(X, y), chains=4, random_seed=seed)
seconds, f = time.process_time() - start, psb.predict(idata, X_test)
print(json.dumps({"cpu_s": seconds, **accuracy(f, truth), **mixing(f)}))
"""


def _fit_at_once(folders, *arguments):
    command = [sys.executable, "-c", _FIT, *map(str, arguments)]
    with ThreadPoolExecutor() as pool:
        outputs = pool.map(lambda folder: subprocess.check_output(command, cwd=folder), folders)
    return [json.loads(output.splitlines()[-1]) for output in outputs]


def run(seeds=3):
    """Means over seeds of the sampler. The versions run at once, since a machine's speed drifts."""
    rows = []
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        _fit_at_once((old, ROOT), 20, 5, 0)  # compiles, so that the timed fits start together
        for size, over_r in RELEASE_OVER_R.items():
            fits = [_fit_at_once((old, ROOT), *size, seed) for seed in range(seeds)]
            table = pd.DataFrame([pd.DataFrame(each).mean() for each in zip(*fits, strict=True)])
            table["ess / s"] = table["ess"] / table["cpu_s"]
            table["times R"] = over_r * table["ess / s"] / table["ess / s"][0]
            table.insert(0, "version", ["0.2", "current"])
            table.insert(0, "case", "{} x {}".format(*size))
            rows.append(table)
    return pd.concat(rows)
