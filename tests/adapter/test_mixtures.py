"""Heavy-tailed outcomes take the Gaussian route, and keep their own posterior."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_softbart as psb
from pymc_softbart.adapter import mixtures
from tests.reference import LIMIT, chain_mean, discrepancy, weighted_mean

pytestmark = pytest.mark.statistical

Y = np.array([0.9, -0.2, 3.0])
KINDS = {
    "student": (
        lambda mu, s: pm.StudentT("y", nu=2, mu=mu, sigma=s, observed=Y),
        lambda mu, s: stats.t.logpdf(Y, 2, mu, s),
    ),
    "laplace": (
        lambda mu, s: pm.Laplace("y", mu, s, observed=Y),
        lambda mu, s: stats.laplace.logpdf(Y, mu, s),
    ),
    "quantile": (
        lambda mu, s: pm.AsymmetricLaplace("y", mu=mu, b=1 / s, kappa=2.0, observed=Y),
        lambda mu, s: stats.laplace_asymmetric.logpdf(Y, 2.0, mu, s),
    ),
}


def error(kind, sample):
    """A forest of one leaf is a standard normal constant, so importance sampling is easy."""
    declare, log_density = KINDS[kind]
    with pm.Model():
        f = psb.SoftBART("f", np.arange(3.0), m=1, max_leaves=1, leaf_scale=1)
        slope, log_s = pm.Normal("slope"), pm.Normal("log_s", 0, 0.5)
        declare(f + slope * np.arange(3), pm.math.exp(log_s))
        idata = sample(draws=1200, step=[psb.SoftBARTStep(sweeps=1), pm.Metropolis([slope, log_s])])
    assert idata.sample_stats["f_gaussian"].all()
    draws = idata.posterior
    found = np.column_stack([draws["f"][0, :, 0], draws["slope"][0], draws["log_s"][0]])
    prior = np.random.default_rng(0).normal(0, [1, 1, 0.5], (100_000, 3))
    weight = log_density(prior[:, [0]] + prior[:, [1]] * np.arange(3), np.exp(prior[:, [2]]))
    expected = weighted_mean(np.hstack([prior, prior**2]), weight.sum(axis=1))
    return discrepancy(chain_mean(np.hstack([found, found**2])), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_the_posterior_matches_importance_sampling(kind, sample):
    assert error(kind, sample) < LIMIT


def test_precisions_from_the_wrong_distribution_are_noticed(sample, monkeypatch):
    monkeypatch.setattr(mixtures, "_draw_gamma", lambda rng, shape, rate: 2 * shape / rate)
    assert error("student", sample) > LIMIT
