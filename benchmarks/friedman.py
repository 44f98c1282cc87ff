"""Accuracy, convergence and speed on the Friedman function."""

import itertools
import time

import numpy as np
import pandas as pd
import pymc as pm

import pymc_softbart as psb
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.soft.moves import MOVES
from pymc_softbart.predictors import Encoding
from pymc_softbart.term.spec import make_spec

from . import peers
from .cases import friedman, friedman_mean
from .measure import accuracy, in_own_process, mixing, regression, sample


def _score(seed, chains=None, **term):
    """Error and coverage on one data set of 250 x 250, and the selected predictors."""
    X, y, X_test, truth = friedman(250, 250, seed)
    idata, _ = sample(model=regression(X, y, **term), chains=chains, random_seed=seed)
    selected = psb.variable_importance(idata).query("selected").index
    return accuracy(psb.predict(idata, X_test), truth), selected


def error():
    """Against the true function at 250 x 250, through `pm.sample` at its defaults."""
    rows = []
    for seed in range(5):
        found, selected = _score(seed)
        rows.append({"seed": seed, **found, "selected": " ".join(sorted(selected))})
    table = pd.DataFrame(rows)
    mean = {"seed": "mean", **table[["rmse", "coverage"]].mean(), "selected": ""}
    return pd.DataFrame([*rows, mean])


def selection():
    """At 5,000 x 100, also with a step of half the noise's sd in x7; one chain each."""
    X, y, X_test, truth = friedman(5000, 100, 0)
    rows = []
    for step in (0.0, 0.5):
        idata, _ = sample(model=regression(X, y + step * (X[:, 7] > 0.8)), chains=1, random_seed=0)
        found = accuracy(psb.predict(idata, X_test), truth + step * (X_test[:, 7] > 0.8))
        selected = psb.variable_importance(idata).query("selected").index
        rows.append({"step": step, **found, "selected": " ".join(sorted(selected))})
    return pd.DataFrame(rows)


def sparsity():
    """The same error with and without the sparse prior: means over five seeds, one chain each."""
    rows = []
    for m, sparse, seed in itertools.product((20, 50), (True, False), range(5)):
        found, selected = _score(seed, chains=1, m=m, sparse=sparse)
        rows.append({"trees": m, "sparse": sparse, **found, "selected": len(selected)})
    return pd.DataFrame(rows).groupby(["trees", "sparse"], as_index=False).mean()


def _pymc_bart(X, y):
    import pymc_bart as pmb

    with pm.Model():
        pm.Normal("y", pmb.BART("f", X, y), pm.HalfNormal("sigma", y.std()), observed=y)
        idata, seconds = sample(chains=4, random_seed=0)
    return idata.posterior["f"].values, seconds


def convergence():
    """Four chains of 1,000 + 1,000 draws from each package."""
    rows = []
    for size in peers.RELEASE_OVER_R:
        X, y, X_test, truth = friedman(*size, seed=0)
        idata, seconds = sample(model=regression(X, y), chains=4, random_seed=0)
        fits = [peers.stochtree(X, y, 1000, 1000, seed) for seed in range(4)]
        stochtree_seconds = sum(seconds for _, seconds in fits)
        bart, bart_seconds = in_own_process(_pymc_bart, X, y)
        results = {
            "pymc-softbart": (psb.predict(idata, X_test), truth, seconds),
            "stochtree": (
                [peers.stochtree_predict(model, X_test) for model, _ in fits],
                truth,
                stochtree_seconds,
            ),
            "pymc-bart": (bart[..., :250], friedman_mean(X[:250]), bart_seconds),
        }
        for package, (draws, true, cpu) in results.items():
            row = {"case": "{} x {}".format(*size), "package": package, "cpu_s": cpu}
            row |= accuracy(draws, true) | mixing(draws)
            row["ess / s"] = row["ess"] / cpu
            rows.append(row)
    return pd.DataFrame(rows)


def sweep_seconds(X, y, sweeps, m=20, moves=None, **options):
    """CPU seconds for a sweep of the kernel, after as many in warm-up; and the leaves."""
    encoding, rng = Encoding.learn(X), np.random.default_rng(0)
    chain = LiveForest(make_spec(encoding, encoding.codes(X), y, m=m).priors[0], encoding.unit(X))
    if moves is not None:
        chain.trees.rates = np.cumsum([moves.get(move, 0.0) for move in MOVES])
    seconds = []
    for _ in range(2 * sweeps):
        chain.trees.set_likelihood(1.0, y - chain.fit)
        start = time.process_time()
        chain.trees.sweep(rng, **options)
        seconds.append(time.process_time() - start)
    return np.mean(seconds[sweeps:]), int(chain.trees.leaves.sum())


def speed():
    """A sweep at 1,000 x 10, and prediction of 200 draws at 10,000 rows, beside stochtree."""
    X, y, X_test, _ = friedman(1000, 10, 0, n_test=10_000)
    two_moves = {"grow": 0.35, "prune": 0.35, "change": 0.3, "bandwidth": 1.0}
    tasks = {
        "backfitting sweep, 20 trees": {"sweeps": 500, "block_size": 1},
        "the same with two moves a tree": {"sweeps": 500, "block_size": 1, "moves": two_moves},
        "sweep with all leaves integrated out, 20 trees": {"sweeps": 500},
        "sweep in blocks of 25, 200 trees": {"sweeps": 50, "m": 200},
    }
    rounds = []
    for seed in range(5):  # in turns, since a machine's speed drifts
        model, seconds = peers.stochtree(X, y, 800, 200, seed)
        rounds.append([seconds / 1000, *(sweep_seconds(X, y, **t)[0] for t in tasks.values())])
    theirs, *ours = np.median(rounds, axis=0)
    rows = [(task, seconds, theirs) for task, seconds in zip(tasks, ours, strict=True)]
    start = time.process_time()
    peers.stochtree_predict(model, X_test)
    theirs = time.process_time() - start
    for task, rough in {"prediction": None, "prediction with no rough part": False}.items():
        idata, _ = sample(model=regression(X, y, rough=rough), chains=1, draws=200, random_seed=0)
        psb.predict(idata, X)
        start = time.process_time()
        psb.predict(idata, X_test)
        rows.append((task, time.process_time() - start, theirs))
    columns = ["task", "ms", "stochtree ms", "times faster"]
    return pd.DataFrame([(task, 1e3 * a, 1e3 * b, b / a) for task, a, b in rows], columns=columns)
