"""Slips and limits that are caught before sampling."""

import time
import warnings

import numpy as np
import pymc as pm
import pytest

import pymc_softbart as psb
from pymc_softbart.support import memory


def test_raw_counts_under_a_log_link(data):
    counts = np.random.default_rng(0).poisson(np.exp(data.truth))
    with pm.Model(), pytest.warns(UserWarning, match=r"raw outcome.*np\.log"):
        pm.Poisson("y", pm.math.exp(psb.SoftBART("f", data.X, counts)), observed=counts)
        psb.SoftBARTStep()
    with pm.Model(), pytest.raises(ValueError, match="raw outcome"):  # exp(loc) overflows
        large = counts + 10_000
        f = psb.SoftBART("f", data.X, large)
        pm.Poisson("y", pm.math.exp(f), observed=pm.Data("counts", large))
        pm.sample()


def test_a_raw_outcome_under_a_lognormal(data):
    with pm.Model(), pytest.warns(UserWarning, match="raw outcome"):
        pm.LogNormal("y", psb.SoftBART("f", data.X, np.exp(data.y)), 1, observed=np.exp(data.y))
        psb.SoftBARTStep()


def test_a_link_on_the_noise_alone_is_no_slip(data):
    with pm.Model(), warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*raw outcome")
        f = psb.SoftBART("f", data.X, data.y)
        pm.Normal("y", f, pm.math.exp(0.1 * f), observed=data.y)
        psb.SoftBARTStep()


def test_a_trace_that_would_not_fit_is_refused(data, build, sample, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e6)
    model = build(np.tile(data.X, (50, 1)), np.tile(data.y, 50), m=2)
    with pytest.raises(MemoryError, match=r"var_names=\['f_forest'\]"):
        sample(model, 10, tune=10)
    step = psb.SoftBARTStep(model=model)
    for processes in ({}, {"chains": 2, "cores": 2, "mp_ctx": "spawn"}):
        with pytest.raises(MemoryError, match="var_names"):
            sample(model, 10, tune=10, step=step, **processes)
    assert "f" not in sample(model, 10, tune=10, var_names=["f_forest"]).posterior


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 10**9}, "`m` must be a whole number from 1 to 2,000"),
        ({"m": 0}, "`m` must be"),
        ({"max_leaves": 10**9}, "`max_leaves` must be"),
        ({"shape": (10**9, 120)}, "outputs.*1 to 1,000"),
        ({"alpha": 1.0}, "`alpha` must be"),
        ({"scale": -1.0}, "`scale` must be"),
        ({"loc": [1, 2]}, "`loc` must be"),
    ],
    ids=str,
)
def test_limits_are_refused_quickly(data, options, message):
    start = time.thread_time()
    with pm.Model(), pytest.raises(ValueError, match=message):
        psb.SoftBART("f", data.X, **options)
    assert time.thread_time() - start < 2


def test_a_name_that_is_taken(data):
    with pm.Model(), pytest.raises(ValueError, match="needs the name 'f_forest'"):
        pm.Normal("f_forest")
        psb.SoftBART("f", data.X)
