"""A chain uses one core, whatever the process allows."""

import numpy as np
import pymc as pm
import pytensor
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_softbart as psb


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_moves_hold_blas_to_one_thread_and_then_restore_it(monkeypatch, interpreter):
    seen, factor = set(), scipy.linalg.lapack.dpotrf

    def spy(*arguments, **options):
        seen.update(threads())
        return factor(*arguments, **options)

    monkeypatch.setattr(scipy.linalg.lapack, "dpotrf", spy)
    X = np.random.default_rng(0).random((20, 2))
    with threadpool_limits(2, "blas"), pytensor.config.change_flags(mode=interpreter), pm.Model():
        allowed = threads()
        pm.Normal("y", psb.SoftBART("f", X, m=2) + psb.SoftBART("g", X, m=2), observed=X[:, 0])
        pm.sample(1, tune=1, chains=1, blas_cores=None, quiet=True)
        assert threads() == allowed
    assert seen == {1}
