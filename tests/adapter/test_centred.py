"""`centred=True`: f averages 0 over its training rows, and stays the same function elsewhere."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from benchmarks.measure import mixing, sample

rng = np.random.default_rng(0)
X = rng.random((120, 2))
MEAN = 3 - 2 * X[:, 0]
SD = np.where(X[:, 0] < 0.3, 0.05, 0.4)
Y, GROUP = rng.normal(MEAN, SD), np.arange(120) % 6
LIKELIHOODS = {
    "weights": lambda eta: pm.Normal("y", eta, SD, observed=np.broadcast_to(Y, eta.shape.eval())),
    "counts": lambda eta: pm.Poisson("y", pm.math.exp(eta), observed=np.round(np.exp(MEAN))),
    "groups": lambda eta: pm.StudentT(
        "y", 4, mu=eta + pm.ZeroSumNormal("u", shape=6)[GROUP], sigma=SD, observed=Y
    ),
}


def fitted(likelihood, **term):
    with pm.Model() as model:
        f = psb.SoftBART("f", pm.Data("X", X), Y, centred=True, **term)
        LIKELIHOODS[likelihood](pm.Normal("intercept", 0, 10) + f)
        return model, sample(draws=200, tune=200, chains=2, random_seed=0)[0]


@pytest.mark.parametrize(
    ("likelihood", "term"),
    [
        ("weights", {"rough": 50}),
        ("weights", {"shape": (2, 120), "shared": True}),
        ("counts", {}),
        ("groups", {}),
    ],
)
def test_the_intercept_is_the_mean_and_an_intervention_keeps_its_effect(likelihood, term):
    model, idata = fitted(likelihood, **term)
    f, intercept = idata.posterior["f"].values, idata.posterior["intercept"].values
    assert_allclose(f.mean(axis=-1), 0, atol=1e-9)
    assert_allclose(psb.predict(idata, X[:7]), f[..., :7], atol=1e-9)
    assert abs(intercept.mean() - MEAN.mean()) < 4 * intercept.std() < 0.3
    assert mixing(f.reshape(2, 200, -1)[..., :10])["ess"] > 40

    raised = np.column_stack([np.minimum(X[:, 0] + 0.3, X[:, 0].max()), X[:, 1]])
    with pm.do(model, {"X": raised}):
        new = pm.sample_posterior_predictive(idata, var_names=["f"], progressbar=False)
    effect = new.posterior_predictive["f"].values.mean(axis=-1)
    assert abs(effect.mean() + 2 * (raised - X)[:, 0].mean()) < 4 * effect.std() < 0.3


@pytest.mark.parametrize("size", [2, 120])
def test_sweeps_are_accepted_where_only_differences_within_sets_matter(size):
    with pm.Model():
        errors = (Y - psb.SoftBART("f", X, Y, centred=True)).reshape((-1, size))
        pm.Potential("within", -((errors - errors.mean(axis=1)[:, None]) ** 2).sum() / 0.2)
        idata = sample(draws=100, tune=200, chains=1, random_seed=0)[0]
    assert idata.sample_stats["f_accept"].mean() > 0.3
    assert np.std(idata.posterior["f"].mean(["chain", "draw"]).values - MEAN) < 0.2


def test_prior_draws_and_a_gibbs_loop_are_centred_too():
    with pm.Model():
        f = pm.draw(psb.SoftBART("f", X, centred=True, shape=(2, 120)), 5, random_seed=0)
    assert_allclose(f.mean(axis=-1), 0, atol=1e-9 * f.std())
    forest = psb.Forest(X, Y, sigma=0.3, centred=True, random_seed=0)
    fit = forest.sweep(Y - Y.mean(), sweeps=120)
    assert abs(fit.mean()) < 1e-9 and np.std(fit - MEAN) < 0.2
    assert_allclose(forest.predict(X[:5]), fit[:5], atol=1e-9)


def test_a_centred_term_has_no_loc():
    with pm.Model(), pytest.raises(ValueError, match="add an intercept"):
        psb.SoftBART("f", X, centred=True, loc=2)
