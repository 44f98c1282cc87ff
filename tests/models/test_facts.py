"""A fit tells its readers its outcome, noise and rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.posterior.facts import facts_of
from pymc_softbart.posterior.trace import group

DRAWS = ("chain", "draw")


def test_noise_is_measured_around_the_whole_mean(partial, train):
    """The trace alone shows no variable that follows the residuals around the forest."""
    facts = facts_of(partial)
    assert_allclose(y := facts.outcome("f", None), train["partial"])
    noise, sigma = facts.noise("f", y), group(partial.idata, "posterior")["sigma"]
    leverage = partial.predict(term="f").var(DRAWS).mean() / (sigma**2).mean()
    assert (noise.scale, noise.outliers) == ("sigma", 0)
    assert noise.leverage == pytest.approx(leverage, rel=0.5)  # from two thirds of the draws
    assert facts_of(partial.idata).noise("f", y).leverage is None


@pytest.mark.parametrize(
    ("name", "term"), [("gamma", "f"), ("weibull", "f"), ("sd_and_weights", "log_sd")]
)
def test_no_other_parameter_passes_for_a_noise_sd(name, term, drawn):
    facts = facts_of(drawn(name)[1])
    assert facts.outcome(term, None) is None
    assert facts.noise(term, None) is None


def test_explanations_are_about_the_rows_as_they_are_counted(from_prior):
    data = simulate("poisson", 40, 0).data
    fit = from_prior(psb.Regression("y ~ x + idle", data, family="poisson", weights="h", m=3), 4)
    baseline = psb.shapley_values(fit, data[:2])["baseline"]
    expected = np.average(fit.predict(kind="link"), axis=-1, weights=data["h"])
    assert_allclose(baseline.squeeze(), expected.squeeze())


@pytest.mark.parametrize("in_training", [False, True])
def test_an_unused_column_does_not_stand_in_for_the_propensity(
    in_training, from_prior, monkeypatch
):
    monkeypatch.setattr("pymc_softbart.causal.propensity._RUN", {"draws": 5, "tune": 20, "thin": 1})
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((60, 3)), columns=["x", "y", "propensity"])
    data["drug"] = rng.random(60) < data["x"]
    training = data if in_training else data.drop(columns="propensity")
    model = psb.CausalForest("y ~ log(x)", training, treatment="drug", effect_prior="fixed")
    fit = from_prior(model, 4)
    for rows in (data, data.assign(**{"log(x)": 0.0}), fit.predictors()):
        values = psb.shapley_values(fit, rows, var_name="prognostic")
        total = values.sum("predictor") + values["baseline"]
        assert_allclose(total, fit.predict(term="prognostic"), atol=1e-9)
        curves = [
            psb.partial_dependence(fit, each, "log(x)", grid=[-1], var_name="prognostic")
            for each in (rows, fit.predictors())
        ]
        assert_allclose(*curves)
