"""Rows with equal predictors are merged, and the posterior stays the same."""

import numpy as np
import pymc as pm
import pytest

import pymc_softbart as psb
from pymc_softbart.adapter import repeats
from pymc_softbart.adapter.density import Density
from pymc_softbart.adapter.graph import term_data
from tests.reference import LIMIT, chain_mean, discrepancy

RNG = np.random.default_rng(0)
X = RNG.integers(3, size=(60, 2)).astype(float)
GROUP, WEIGHT = np.arange(60) % 2, RNG.uniform(0.5, 2, 60)
COUNTS = RNG.poisson(np.exp(0.5 * X[:, 0] + GROUP))


@pytest.fixture(autouse=True)
def _merge_few_rows(monkeypatch):
    monkeypatch.setattr(repeats, "LEAST_ROWS", 0)


def test_rows_are_merged_only_if_equal_in_every_table():
    first = np.tile([[0.0, np.nan], [0.0, 1.0], [1e-300, 1.0]], (6, 1))
    second = np.repeat([5.0, 6.0], 9)
    found = repeats.find_repeats([first, second])
    assert len(found.first) == 6
    for table in (first, second):
        np.testing.assert_array_equal(table[found.first][found.kind], table)
    assert repeats.find_repeats([first, np.arange(18.0)]) is None
    assert repeats.find_repeats([first, second[1:]]) is None


def test_the_merged_density_is_the_whole_one_with_its_gradient_summed():
    with pm.Model() as model:
        f = psb.SoftBART("f", X, m=2, shape=(2, 60))
        pm.Normal("y", f[0] + pm.Normal("slope") * GROUP, pm.math.exp(f[1]), observed=WEIGHT)
    (term,), point, found = term_data(model), model.initial_point(), repeats.find_repeats([X])
    density, few = Density(model, [term]), RNG.normal(size=2 * 9 + 1)
    spread = np.append(np.append(found.kind, 9 + found.kind), 18)
    density.lay_out(point, [], {})
    density.read(point)
    value, gradient = density(few[spread])
    density.lay_out(point, [], {term: found})
    assert len(density.read(point)) == len(few)
    np.testing.assert_allclose(density(few)[0], value)
    np.testing.assert_allclose(density(few)[1], np.bincount(spread, gradient))


@pytest.mark.parametrize("centred", [False, True])
def test_the_trace_has_f_at_every_row(centred, build, sample):
    idata = sample(build(X, X[:, 0], m=3, rough=20, centred=centred), 5, tune=60)
    np.testing.assert_allclose(idata.posterior["f"], psb.predict(idata, X), atol=1e-8)
    assert np.allclose(idata.posterior["f"].values.mean(axis=-1), 0) == centred


@pytest.mark.statistical
def test_an_offset_that_differs_between_equal_rows_keeps_its_posterior(sample, monkeypatch):
    def draws():
        with pm.Model() as model:
            f = psb.SoftBART("f", X, m=3, loc=0, scale=1)
            pm.Poisson("y", WEIGHT * pm.math.exp(f + pm.Normal("slope") * GROUP), observed=COUNTS)
        posterior = sample(model, 1500, tune=300).posterior
        values = np.column_stack([posterior["f"][0, :, :12], posterior["slope"][0]])
        return chain_mean(np.hstack([values, values**2]))

    merged = draws()
    monkeypatch.setattr(repeats, "LEAST_ROWS", 10**6)
    assert discrepancy(merged, draws()) < LIMIT
