"""Fitting and scoring that the benchmarks share."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from pytensor.compile.mode import Mode

import pymc_softbart as psb

QUIET = {"cores": 1, "quiet": True, "compute_convergence_checks": False, "var_names": []}
# Numba would compile each replicate's graph anew, which takes longer than sampling it.
REUSABLE = {"mode": Mode("cvm", "fast_run").excluding("fusion", "numba")}


def sample(**options):
    """`pm.sample` on one core; also its CPU seconds from the first draw to the last."""
    clock = []

    def tick(trace, draw):
        clock.append(time.process_time())

    quiet = {"cores": 1, "progressbar": False, "quiet": True, "compute_convergence_checks": False}
    idata = pm.sample(callback=tick, **quiet | options)
    return idata, clock[-1] - clock[0]


def timed_fit(model, **options):
    """A ready-made model's fit, and its CPU seconds from the first draw to the last."""
    clock = []
    fit = model.fit(
        callback=lambda trace, draw: clock.append(time.process_time()), **QUIET | options
    )
    return fit, clock[-1] - clock[0]


def regression(X, y, **term):
    """A forest with Normal noise. Its data are containers, so PyTensor reuses compiled code."""
    with pm.Model() as model:
        f = psb.SoftBART("f", X, y, **term)
        sigma = pm.HalfNormal("sigma", pm.Data("spread", np.std(y)))
        pm.Normal("y", f, sigma, observed=pm.Data("outcome", y), shape=f.shape)
    return model


def mixing(draws):
    """R-hat and bulk ESS over the last axis of (chain, draw, row) draws."""
    data = xr.Dataset({"f": (("chain", "draw", "row"), np.asarray(draws))})
    ess = float(np.median(az.ess(data)["f"]))
    rhat = np.asarray(az.rhat(data)["f"]) if len(draws) > 1 else np.nan
    return {"rhat_median": np.median(rhat), "rhat_max": np.max(rhat), "ess": ess}


def accuracy(draws, truth, level=0.95):
    """RMSE of the posterior mean, and coverage of central intervals."""
    draws = np.asarray(draws)
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
    return {
        "rmse": np.sqrt(np.mean((draws.mean(axis=(0, 1)) - truth) ** 2)),
        "coverage": np.mean((low <= truth) & (truth <= high)),
    }


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
