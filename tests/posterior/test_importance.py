"""Split counts and hyperparameters."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_softbart as psb

REAL = {"wave", "bowl", "ramp"}


@pytest.mark.filterwarnings("error")
def test_real_columns_come_first(fit, sparse_data):
    """Scenario 26."""
    table = psb.variable_importance(fit)
    assert list(table.index) == list(sparse_data[0])
    assert set(table["splits"].nlargest(3).index) == REAL
    assert set(table.index[table["selected"]]) == REAL
    assert_allclose(table["splits"].sum(), 10 * (fit.sample_stats["f_leaves"].mean() - 1))


def test_included_means_that_f_depends_on_it(prior_trace, frame):
    trace = prior_trace(m=2, beta=2.0, draws=20, bandwidth=0.5)
    table = psb.variable_importance(trace)
    assert list(table.index) == list(frame)  # one row for five dummies
    for name in ("age", "colour", "smoker"):
        curves = psb.partial_dependence(trace, frame, name).values
        assert table.loc[name, "pip"] == np.mean(np.ptp(curves, axis=-1) > 1e-12)


@pytest.mark.parametrize("options", [{"sparse": False}, {"sparse": True, "concentration": 50.0}])
def test_selection_by_chance_is_pointed_out(prior_trace, options):
    trace = prior_trace(m=20, beta=2.0, split_prior=[100, 1, 0, 1, 100, 1], **options)
    with pytest.warns(UserWarning, match="chance alone would split on 'age', 'member' in"):
        table = psb.variable_importance(trace)
    assert list(table.index[table["selected"]]) == ["age", "member"]


@pytest.mark.filterwarnings("ignore:`selected`")
def test_each_output_has_its_own_rows(two_outputs):
    table = psb.variable_importance(two_outputs)
    assert table.index.names == ["part", "predictor"]
    for part in "ab":
        assert table.loc[part].equals(psb.variable_importance(two_outputs.sel(part=part)))


def test_hyperparameters_match_the_sampler(fit):
    draws = psb.hyperparameters(fit)
    assert_allclose(draws["leaf_scale"], fit.sample_stats["f_leaf_scale"])
    assert_allclose(draws["bandwidth"].mean("tree"), fit.sample_stats["f_bandwidth"])
    for name, value in {"alpha": 0.95, "beta": 2, "bandwidth_mean": 0.1}.items():
        assert_allclose(draws[name], value)
    assert_allclose(draws["s"].sum("predictor"), 1)
    assert set(draws["s"].mean(("chain", "draw")).to_series().nlargest(3).index) == REAL


def test_s_survives_thinning(fit):
    some = {"draw": slice(3, None, 50), "chain": [1]}
    thinned = psb.hyperparameters(fit.isel(**some))
    xr.testing.assert_identical(thinned, psb.hyperparameters(fit).isel(some))


def test_s_of_prior_forests_has_its_prior_law(prior_trace):
    """Drawing s given forests from the prior must give back Dirichlet(a * weight)."""
    weight, a = np.array([0.6, 0.3, 0.1]), 2.0
    options = {"groups": list("uuvvww"), "split_prior": weight, "concentration": a}
    trace = prior_trace(chains=1, draws=1000, m=2, beta=2.0, sparse=True, **options)
    s = psb.hyperparameters(trace)["s"][0]
    assert list(s.predictor) == ["u", "v", "w"]
    for power, expected in ((1, weight), (2, weight * (a * weight + 1) / (a + 1))):
        values = s.values**power
        assert np.all(abs(values.mean(axis=0) - expected) < 4 * values.std(axis=0) / 1000**0.5)


def test_held_values(prior_trace):
    weight = np.arange(6) / 15
    trace = prior_trace(outputs=2, scale=[1, 7], split_prior=weight, leaf_scale=0.3, bandwidth=0.2)
    draws = psb.hyperparameters(trace)
    assert draws["s"].dims == ("chain", "draw", "output", "predictor")
    assert draws["s"].values.reshape(-1, 6) == pytest.approx(np.tile(weight, (24, 1)))
    assert np.isinf(draws["concentration"]).all()
    assert_allclose(draws["leaf_scale"], 0.3)
    assert_allclose(draws["bandwidth"], 0.2)
