"""The components of a noise mixture are sampled exactly, and the family finds a noise's shape."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_softbart as psb
from pymc_softbart.models.mixture import components
from pymc_softbart.models.mixture.components import BASE, VARIANCE, Mixed
from tests.reference import LIMIT, discrepancy

FLOOR = 0.4


def changes_in_an_update(update):
    """From the prior and some noise of its own, an exact update leaves the joint distribution."""
    rng, changes = np.random.default_rng(0), []

    def features(parts, noise):
        weights, means, sds = mixed = Mixed.of(parts)
        fit = np.log(stats.norm.pdf(noise[:, None], means, sds) @ weights).mean()
        each = [np.log(parts[BASE, 0]), np.log(parts[VARIANCE]).mean(), weights @ weights]
        return [
            *each,
            np.log(mixed.sd),
            np.tanh(mixed.skewness) ** 2,
            np.abs(means / sds).mean(),
            fit,
        ]

    for _ in range(1500):
        new = parts = components.draw_prior(rng, FLOOR)
        weights, means, sds = Mixed.of(parts)
        labels = rng.choice(components.COUNT, 12, p=weights)
        noise = rng.normal(means[labels], sds[labels])
        for _ in range(3):
            new = update(rng, new, noise, FLOOR)
        changes.append(np.subtract(features(new, noise), features(parts, noise)))
    return discrepancy((np.mean(changes, 0), np.std(changes, 0) / len(changes) ** 0.5), (0, 0))


@pytest.mark.statistical
def test_updates_keep_the_prior():
    assert changes_in_an_update(components.update) < LIMIT


@pytest.mark.statistical
def test_weights_that_ignore_their_shift_would_not():
    class Blind(np.random.Generator):
        def gumbel(self, size):
            return 1e9 * super().gumbel(size=size)

    def update(rng, *arguments):
        return components.update(Blind(rng.bit_generator), *arguments)

    assert changes_in_an_update(update) > LIMIT


def test_the_log_prior_is_that_of_the_draws():
    def reference(parts):
        weights, centres, variances, (base, *_) = parts
        each = stats.invgamma.logpdf(variances, 2, scale=base)
        each += stats.norm.logpdf(centres, 0, 2 * variances**0.5)
        return (
            each.sum() + stats.dirichlet.logpdf(weights, np.full(8, 0.3)) + stats.expon.logpdf(base)
        )

    rng = np.random.default_rng(0)
    draws = [components.draw_prior(rng, FLOOR) for _ in range(4)]
    assert np.ptp([components.log_prior(np, each) - reference(each) for each in draws]) < 1e-8


@pytest.mark.statistical
def test_skewed_noise_keeps_the_mean_and_gives_quantiles(sample):
    rng, rows = np.random.default_rng(0), 1500
    x = rng.random(rows)
    size, noise = 0.2 + 0.6 * x, stats.gamma(2, loc=-2)
    data = pd.DataFrame({"x": x, "y": np.sin(5 * x) + size * noise.rvs(rows, random_state=rng)})
    data["w"] = 1.0 * (np.arange(rows) >= 100)
    data.loc[data["w"] == 0, "y"] = 50.0
    fit = sample(psb.Regression("y ~ x", data, family="mixture", weights="w"), draws=250, tune=250)
    fit = fit.extend(50, quiet=True, cores=1)
    for share, truth in {None: 0.0, 0.05: noise.ppf(0.05), 0.95: noise.ppf(0.95)}.items():
        draws = fit.predict(**{"kind": "quantile", "q": share} if share else {}).squeeze().values
        errors = (draws.mean(axis=0) - np.sin(5 * x) - size * truth) / draws.std(axis=0)
        assert np.sqrt(np.mean(errors**2)) < 2.5
        assert draws.std(axis=0).mean() < 0.15
    assert fit.summary().loc["noise_skewness", "lower"] > 0.8
    assert "noise_cdf" in psb.diagnose(fit).convergence.index
    below = fit.idata.posterior["noise_cdf"].sel(noise_sds=0)
    assert abs(below.mean() - noise.cdf(0)) < 4 * below.std() < 0.06


@pytest.mark.statistical
def test_ties_collapse_nothing(sample):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(300)})
    data["y"] = np.round(2 * data["x"] + rng.normal(0, 0.4, 300))
    fit = sample(psb.Regression("y ~ x", data, family="mixture", sd="1"))
    assert fit.log_likelihood().max() < stats.norm.logpdf(0, scale=0.35)
