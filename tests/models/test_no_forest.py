"""Models in which an intercept takes the place of the forest."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate


@pytest.mark.parametrize("name", ["weibull", "ordinal", "categorical", "sd_and_weights"])
def test_draws_and_graph_agree(name, from_prior, log_likelihood_of_graph):
    case = simulate(name, 60, 0)
    arguments = case.arguments | {"linear": "z", "scale": 0.2}
    arguments |= {"sd_forest": {"m": 2, "leaf_scale": 0.1}} if "sd" in arguments else {}
    fit = from_prior(psb.Regression("y ~ (1 | g)", case.data, **arguments), 3)
    assert "f" not in fit.definition.terms
    assert_allclose(fit.log_likelihood()[0, -1], log_likelihood_of_graph(fit), rtol=1e-6)


def test_every_reader_that_needs_no_forest_works(from_prior, tmp_path):
    data = simulate("poisson", 60, 0).data
    options = {"family": "poisson", "linear": "z", "offset": "log(size)", "scale": 0.2}
    from_prior(psb.Regression("y ~ 1", data, **options)).save(tmp_path / "plain.nc")
    fit = psb.load(tmp_path / "plain.nc")
    slope = fit.idata.posterior["coefficient"].values[..., 0]
    assert_allclose(fit.contrast("z", shift=2, scale="ratio").draws, np.exp(2 * slope))
    assert_allclose(fit.slope("z", scale="link").draws, slope, rtol=1e-6)
    assert list(fit.summary().index[:2]) == ["Intercept", "coefficient[z]"]
    assert "Intercept" in psb.diagnose(fit).convergence.index
    assert psb.Pool([fit, fit]).predict().sizes["chain"] == 2
    fit.plot_partial_dependence(ax=Figure().subplots(2))
    psb.plot_fit(fit, ax=Figure().subplots(2))
    with pytest.raises(ValueError, match="a model that has a forest"):
        psb.variable_importance(fit)


def test_what_needs_a_forest_is_refused():
    data = simulate("gaussian", 60, 0).data
    with pytest.raises(ValueError, match="no forest for `m`"):
        psb.Regression("y ~ 1", data, m=5)
    with pytest.raises(ValueError, match="leaves no predictor"):
        psb.Regression("y ~ 1", data, varying="z")


@pytest.mark.statistical
def test_a_linear_model_matches_least_squares(sample, interpreter):
    data = simulate("slopes", 300, 0).data
    fit = sample(
        psb.Regression("y ~ 1", data, linear="z"), draws=600, compile_kwargs={"mode": interpreter}
    )
    (slope, _), covariance = np.polyfit(data["z"], data["y"], 1, cov=True)
    row, error = fit.slope("z").table().iloc[0], covariance[0, 0] ** 0.5
    prior_sd = np.ptp(data["y"]) / 2 / data["z"].std()
    assert abs(row["mean"] - slope / (1 + (error / prior_sd) ** 2)) < 5 * row["mcse"]
    assert abs(row["sd"] / error - 1) < 5 / row["ess"] ** 0.5
