"""A chain uses the cores that it was given, whatever the process allows."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_softbart as psb
from pymc_softbart.kernel import team
from pymc_softbart.support.threads import thread_count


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


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"cores": 1}, 1),
        ({"cores": 3}, 3),
        ({"cores": 3, "softbart": {"threads": 2}}, 2),
    ],
)
def test_a_chain_takes_the_idle_cores_or_its_own_number(
    options, expected, monkeypatch, interpreter
):
    seen = []
    monkeypatch.setattr(team, "SHARD_ROWS", 8)
    monkeypatch.setattr(team, "thread_count", lambda: seen.append(thread_count()) or 1)
    X = np.random.default_rng(0).random((20, 2))
    with pytensor.config.change_flags(mode=interpreter), pm.Model():
        pm.Normal("y", psb.SoftBART("f", X, m=2), observed=X[:, 0])
        pm.sample(1, tune=1, chains=1, quiet=True, **options)
    assert seen[-1] == expected


def test_a_bad_number_of_threads_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="threads"):
        psb.SoftBART("f", np.arange(5.0))
        psb.SoftBARTStep(threads=0)
