"""Offsets mix beside a forest, and a chain that cannot move says so."""

import logging

import numpy as np
import pymc as pm
import pytest

import pymc_softbart as psb
from benchmarks import confounding
from benchmarks.measure import mixing, regression, sample


@pytest.mark.statistical
@pytest.mark.parametrize(
    "model",
    [
        "slope_on_a_column_of_X",
        "slope_with_autocorrelated_errors",
        "period_effects",
        "piecewise_hazard",
    ],
)
def test_what_a_forest_can_imitate_does_not_crawl(model):
    # Updated in turn with the forest, it would have an ESS below 10 here.
    found = confounding.score(getattr(confounding, model), 200, chains=2, draws=300, tune=150)
    assert found["smallest ess"] > 50


@pytest.mark.statistical
def test_the_leaf_scale_mixes_where_there_is_no_signal():
    # Updated only in turn with the leaves, it would have an ESS below 10 here.
    rng = np.random.default_rng(0)
    model = regression(rng.random((100, 3)), rng.normal(size=100), loc=0, scale=1)
    idata, _ = sample(model=model, draws=800, tune=200, chains=2, random_seed=0)
    assert mixing(idata.sample_stats["f_leaf_scale"].values[..., None])["ess"] > 50


@pytest.mark.statistical
def test_the_levels_of_added_terms_mix():
    # Updated only in turn, each would have an ESS below 10 here.
    rng = np.random.default_rng(0)
    X = rng.random((200, 2))
    y = rng.normal(np.sin(6 * X).sum(axis=1), 0.2)
    with pm.Model():
        pm.Normal("y", psb.SoftBART("f", X[:, 0]) + psb.SoftBART("g", X[:, 1]), 0.2, observed=y)
        idata, _ = sample(draws=300, tune=100, chains=2, random_seed=0)
    assert mixing(idata.posterior["f"].values[..., :5])["ess"] > 100


def test_a_chain_that_hardly_moves_gives_a_warning(caplog):
    X = np.random.default_rng(0).random((20, 2))
    with pm.Model(), caplog.at_level(logging.WARNING):
        f = psb.SoftBART("f", X)
        pm.Potential("pinned", pm.math.switch(pm.math.abs(f).max() > 0, -np.inf, 0.0))
        idata = pm.sample(60, tune=60, chains=1, progressbar=False, random_seed=0)
    assert "hardly moves" in caplog.text
    assert not idata.posterior["f"].values.any()
