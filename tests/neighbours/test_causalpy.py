"""A forest in CausalPy's experiments."""

import causalpy as cp
import numpy as np
import pandas as pd
import pytest
from causalpy.checks.base import clone_model
from numpy.testing import assert_allclose
from pymc_extras.prior import Prior

import pymc_softbart as psb

pytestmark = pytest.mark.filterwarnings("error:.*outside the fitted range")

DRAWS = ("chain", "draw")


def model(forest, draws=150, **options):
    sampling = {"draws": draws, "tune": draws, "chains": 1, "random_seed": 0, "progressbar": False}
    return psb.CausalPyModel(forest, sampling, **options)


def covers(draws, truth, width):
    return abs(draws.mean() - truth) < 4 * draws.std() < width


@pytest.fixture
def series():
    """A trend, a season, and an effect of 2 from time 80."""
    t = np.arange(110)
    y = 0.1 * t + 2 * np.sin(t % 10 * np.pi / 5) + 2 * (t >= 80)
    return pd.DataFrame({"t": t, "phase": t % 10, "y": np.random.default_rng(0).normal(y, 0.3)})


def test_the_page_predicts_with_the_forest_at_the_new_rows(run_page, capsys):
    result = run_page("causalpy.md")["result"]
    assert "Forest on: 'month', 'temp'" in capsys.readouterr().out
    after, slope = result.datapost, result.idata.posterior["beta"].sel(coeffs="t").values
    trend = slope * (after["t"] - result.datapre["t"].mean()).values
    assert_allclose(result.post_pred[..., 0], psb.predict(result.idata, after).values + trend)
    april = result.post_impact.sel(obs_ind="2020-04-01")
    assert april.quantile(0.01) > 30_000  # 88,000 deaths, where April had about 44,000


def test_a_linear_term_carries_the_trend(series):
    result = cp.InterruptedTimeSeries(series, 80, "y ~ t + C(phase)", model=model("C(phase)"))
    assert len(psb.variable_importance(result.idata)) == 9
    error = 4 * 0.3 / np.sqrt(30)  # of the noise after the interruption
    effect = result.post_impact.mean("obs_ind")
    assert abs(effect.mean() - 2) < 4 * effect.std() + error < 1


def test_a_trend_in_the_forest_gives_a_warning(series):
    with pytest.warns(UserWarning, match="100% of the rows .* range of 't'"):
        cp.InterruptedTimeSeries(series, 80, "y ~ t + phase", model=model(["t", "phase"], 10))


def test_a_discontinuity_on_a_curve():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 200)}).assign(treated=lambda d: d["x"] >= 0)
    data["y"] = rng.normal(np.sin(4 * data["x"]) + data["treated"], 0.1)
    result = cp.RegressionDiscontinuity(data, "y ~ x + treated", 0, model=model("x"))
    assert covers(result.discontinuity_at_threshold, 1, 0.9)


def test_coefficients_that_are_effects_keep_their_labels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"unit": np.arange(160) // 2, "t": np.arange(160) % 2})
    data = data.assign(group=data["unit"] % 2, post_treatment=data["t"] == 1)
    data["x"] = rng.uniform(-1, 1, 160)
    data["y"] = rng.normal(
        3 * data["x"] ** 2 - data["group"] + data["t"] * (2 + data["group"]), 0.2
    )
    formula = "y ~ x + group * post_treatment"
    result = cp.DifferenceInDifferences(data, formula, "t", "group", model=model("x"))
    assert covers(result.causal_impact, 1, 0.5)
    with pytest.raises(ValueError, match="keeps its coefficient"):
        cp.DifferenceInDifferences(data, formula, "t", "group", model=model("group:post_treatment"))

    result = cp.PrePostNEGD(
        data.query("t == 0"), "y ~ x + C(group)", "group", "x", model=model("x")
    )
    assert covers(result.causal_impact, -1, 0.5)


def test_each_treated_unit_has_its_own_forest_and_coefficients():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.uniform(-1, 1, 100), "b": rng.normal(size=100)})
    truth = np.column_stack([data["a"] ** 2 + data["b"], 500 + 100 * (data["a"] ** 3 - data["b"])])
    data[["u", "v"]] = rng.normal(truth, [0.05, 5])
    result = cp.SyntheticControl(data, 70, ["a", "b"], ["u", "v"], model=model("a"))
    errors = result.post_pred.mean(DRAWS).values - truth[70:]
    assert (np.sqrt(np.mean(errors**2, axis=0)) < [0.1, 10]).all()


def test_a_clone_keeps_the_settings_and_a_fitted_model_is_not_reused(series):
    priors = {"beta": Prior("Normal", mu=7, sigma=1e-6, dims=("treated_units", "coeffs"))}
    clone = clone_model(model("phase", 10, priors=priors, forest_settings={"m": 3}))
    idata = cp.InterruptedTimeSeries(series, 80, "y ~ t + phase", model=clone).idata
    assert_allclose(idata.prior["beta"], 7, atol=1e-4)
    assert psb.hyperparameters(idata).sizes["tree"] == 3
    with pytest.raises(ValueError, match="Make a new one"):
        cp.InterruptedTimeSeries(series, 80, "y ~ t + phase", model=clone)


def test_bad_arguments_are_named(series):
    with pytest.raises(ValueError, match=r"'phaze'.*'phase'"):
        cp.InterruptedTimeSeries(series, 80, "y ~ t + phase", model=model("phaze"))
    for forest in ([], {"draws": 10}):
        with pytest.raises(ValueError, match="at least one term"):
            psb.CausalPyModel(forest)
    with pytest.raises(ValueError, match="forest_settings"):
        psb.CausalPyModel("t", priors={"f": None})
