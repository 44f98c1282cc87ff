"""Prior and posterior predictions, through PyMC and from the trace alone."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pymc_softbart as psb
from pymc_softbart.adapter.compat import as_trace
from pymc_softbart.posterior.trace import group


def test_new_rows_need_no_extra_argument(model, fit, data, error):
    with model:
        psb.set_data({"f": data.X_new})
        y = pm.sample_posterior_predictive(fit, progressbar=False).posterior_predictive["y"]
    assert y.shape == (2, 200, 17)
    assert error(y, data.truth_new) < 0.15
    noise = (y.values - psb.predict(fit, data.X_new).values) / fit.posterior["sigma"].values[
        ..., None
    ]
    assert abs(noise.std() - 1) < 5 / np.sqrt(2 * noise.size)


def test_reversed_rows_give_the_fit_reversed(model, fit, data, predictive):
    psb.set_data({"f": data.X[::-1]}, model)
    assert_allclose(predictive(fit, model, "exp_f"), fit.posterior["exp_f"][..., ::-1], rtol=1e-9)


def test_a_small_change_in_the_rows_is_noticed(build, sample, predictive):
    hours = np.arange(40.0)
    X = pd.DataFrame({"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, unit="h")})
    model, later = build(X, np.sin(hours / 4)), X + pd.Timedelta(hours=2)
    idata = sample(model)
    psb.set_data({"f": later}, model)
    assert_allclose(predictive(idata, model)[..., :-2], idata.posterior["f"][..., 2:], atol=1e-9)
    y = predictive(idata, model, "y").values - psb.predict(idata, later).values
    assert abs(y.std() - 0.1) < 0.5 / np.sqrt(2 * y.size)


@pytest.mark.parametrize(
    "part", [{}, {"draw": slice(None, None, 7)}, {"chain": [1]}, {"chain": 1}], ids=str
)
def test_stored_forests_give_f_draw_by_draw(fit, data, part):
    idata = fit.isel(**part, **({"missing_dims": "ignore"} if hasattr(fit, "children") else {}))
    assert_allclose(psb.predict(idata, data.X), idata.posterior["f"], atol=1e-9)


@pytest.mark.parametrize("wrap", [np.asarray, pt.as_tensor], ids=["array", "constant"])
@pytest.mark.parametrize("name", ["f", "y"])
def test_a_model_rebuilt_on_other_rows_refuses(fit, data, build, predictive, wrap, name):
    with pytest.raises(ValueError, match="other training rows"):
        predictive(fit, build(wrap(data.X**2), data.y), name)


def test_a_model_rebuilt_on_the_same_rows_predicts_alike(fit, data, build, predictive):
    rebuilt = build(data.X, np.zeros(120), m=5, scale=7.0)  # the forests carry their own settings
    psb.set_data({"f": data.X_new}, rebuilt)
    assert_array_equal(predictive(fit, rebuilt), psb.predict(fit, data.X_new))


def test_a_trace_with_no_forest_is_refused(data, build, sample, predictive):
    model = build(data.X, data.y)
    idata = sample(model, 5, tune=5, var_names=["f"])
    with pytest.raises(ValueError, match="f_forest"):
        psb.predict(idata, data.X_new)
    psb.set_data({"f": data.X_new}, model)
    with pytest.raises(ValueError, match="holds no 'f_forest'"):
        predictive(idata, model, "y")


def test_another_terms_trace_is_refused(fit, data, predictive, interpreter):
    with pytest.raises(ValueError, match="no SoftBART term 'g'"):
        psb.predict(fit, data.X_new, "g")
    with pm.Model():
        pm.Normal("y", psb.SoftBART("g", data.X, data.y), 1, observed=data.y)
        with pytest.raises(ValueError, match="holds no 'g_forest'"):
            pm.sample_posterior_predictive(
                fit, progressbar=False, compile_kwargs={"mode": interpreter}
            )


@pytest.mark.parametrize("columns", [1, 4])
def test_one_row_alone_equals_it_in_a_batch(data, build, sample, predictive, columns):
    model, new = build(data.X[:, :columns], data.y, 0.6), data.X_new[:, :columns]
    idata = sample(model, 5, tune=20)
    batch = psb.predict(idata, new).values
    psb.set_data({"f": new[[3]]}, model)
    assert_array_equal(psb.predict(idata, new[[3]]).values, batch[..., [3]], strict=True)
    assert_array_equal(predictive(idata, model).values, batch[..., [3]], strict=True)


def test_prior_draws_have_the_stated_centre_and_spread(data, build, sample):
    # With hard trees, f at one row is loc plus one leaf from each tree.
    model = build(data.X, data.y, m=16, loc=5.0, leaf_scale=0.5, bandwidth=0.0)
    before = pm.sample_prior_predictive(400, model, random_seed=1).prior["f"].values[0]
    sample(model, 5, tune=20)
    after = pm.sample_prior_predictive(400, model, random_seed=1).prior["f"].values[0]
    assert_array_equal(before, after)
    assert stats.kstest(before[:, 0], stats.norm(5, 2).cdf).pvalue > 1e-5
    assert before.std(axis=1).min() > 0


def test_the_default_prior_follows_y(data, build):
    idata = pm.sample_prior_predictive(500, build(data.X, data.y), random_seed=1)
    f = idata.prior["f"].values[0, :, 0]
    standard = (f - (data.y.min() + data.y.max()) / 2) / (np.ptp(data.y) / 4)
    assert abs(np.mean(standard > 0) - 0.5) < 5 * 0.5 / np.sqrt(500)
    # The median of |half-Cauchy x Normal| is 0.59; soft gates shrink it by less than half.
    assert 0.25 < np.median(np.abs(standard)) < 0.85
    assert_allclose(psb.predict(idata, data.X), idata.prior["f"], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_log_likelihood_and_loo(model, fit, data):
    idata = fit.copy()
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    f, sigma = fit.posterior["f"].values, fit.posterior["sigma"].values[..., None]
    assert_allclose(idata.log_likelihood["y"], stats.norm.logpdf(data.y, f, sigma), atol=1e-6)
    loo = az.loo(idata)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    best = stats.norm.logpdf(data.y, data.truth, 0.1).sum()
    assert best - 40 < elpd < best + 5  # about half a unit for each effective parameter


def test_gaps_in_x_do_not_make_a_latent_variable_be_redrawn():
    X = np.where(np.arange(12) % 3, np.arange(12.0), np.nan)
    with pm.Model():
        latent = pm.Normal("latent", psb.SoftBART("f", X, m=2))
        pm.Normal("y", latent, 1e-9, observed=np.zeros(12))
        prior = pm.sample_prior_predictive(3, random_seed=0)
        trace = as_trace(
            {"posterior": group(prior, "prior"), "constant_data": group(prior, "constant_data")}
        )
        drawn = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=0)
    np.testing.assert_allclose(drawn.posterior_predictive["y"], prior.prior["latent"], atol=1e-6)
