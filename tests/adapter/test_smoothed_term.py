"""`smooth_over` and `period`, through PyMC."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.term.spec import Spec

START = pd.Timestamp("2020-01-01")


def table(days, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "site": rng.choice(["north", "south", "west"], len(days)),
            "when": START + pd.to_timedelta(days, unit="D"),
            "size": rng.random(len(days)),
        }
    )


def truth(X):
    turns = (X["when"] - START) / pd.Timedelta("7D")
    return (np.where(X["site"] == "north", 2, -1) * np.sin(2 * np.pi * turns) + X["size"]).values


X = table(np.random.default_rng(0).uniform(0, 21, 200), 1)
FUTURE = table(np.linspace(100, 130, 60), 2)
Y = np.random.default_rng(3).normal(truth(X), 0.3)


@pytest.fixture(scope="module")
def weekly(build, sample, interpreter):
    model = build(X, Y, 0.3, smooth_over="when", period="7D", rough=20)
    with pytensor.config.change_flags(mode=interpreter):
        return model, sample(model, draws=150, tune=250)


def test_a_periodic_term_goes_on_beyond_the_training_range(weekly, tmp_path):
    weekly[1].to_netcdf(path := str(tmp_path / "fit.nc"))
    idata = az.from_netcdf(path)
    assert_allclose(psb.predict(idata, X), idata.posterior["f"], atol=1e-8)
    future = psb.predict(idata, FUTURE)
    assert np.std(future.mean(("chain", "draw")) - truth(FUTURE)) < 0.3
    later = FUTURE.assign(when=FUTURE["when"] - pd.Timedelta("700D"))
    assert_allclose(psb.predict(idata, later), future, atol=1e-8)
    assert psb.variable_importance(idata)["selected"].all()
    assert psb.diagnose(idata).sampler.loc["f", "accept_wave"] > 0


def test_the_model_predicts_new_rows_as_the_trace_does(weekly, predictive):
    model, idata = weekly
    psb.set_data({"f": FUTURE}, model=model)
    assert_allclose(predictive(idata, model), psb.predict(idata, FUTURE), atol=1e-8)


def test_the_length_scale_is_learned_in_the_predictors_units(build, sample):
    """A wave of period 7 days has a length of about 7 / (2 pi)."""
    idata = sample(build(X, Y, 0.3, smooth_over=1), draws=150, tune=250)
    days = float(psb.hyperparameters(idata)["length_scale"].median()) / 86_400
    assert 0.5 < days * 2 * np.pi / 7 < 2
    assert np.std(idata.posterior["f"].mean(("chain", "draw")) - truth(X)) < 0.3
    edge = FUTURE.assign(when=X["when"].max())
    assert_allclose(psb.predict(idata, FUTURE), psb.predict(idata, edge))


@pytest.mark.parametrize("period", [None, 3.0])
@pytest.mark.parametrize("columns", [["t"], ["site", "t", "size"]])
def test_slopes_and_dependence_agree_with_predictions(period, columns):
    rows = X.assign(t=np.random.default_rng(0).lognormal(1, 0.7, len(X)))[columns]
    with pm.Model():
        psb.SoftBART("f", rows, m=8, smooth_over="t", period=period, leaf_scale=0.3)
        idata = pm.sample_prior_predictive(6, var_names=["f_forest"], random_seed=0)
    some = rows.sort_values("t")[5:-5:20]
    for name in {"t", "size"} & set(columns):
        up, down = (
            psb.predict(idata, some.assign(**{name: some[name] + h})) for h in (1e-5, -1e-5)
        )
        assert_allclose(psb.derivative(idata, some, name), (up - down) / 2e-5, 1e-3, 1e-4)
    curves = psb.partial_dependence(idata, some, "t", [2.0, 50.0])
    for at, t in enumerate(curves["grid"].values):
        assert_allclose(curves[..., at], psb.predict(idata, some.assign(t=t)).mean("row"), 0, 1e-9)


def test_no_split_and_no_box_is_on_the_smoothed_predictor():
    with pm.Model() as model:
        psb.SoftBART("f", X, smooth_over="when", rough=True, split_prior={"site": 1, "size": 3})
    prior = Spec.from_bytes(model["f_spec"].get_value()).priors[0]
    assert prior.weight == (0.25, 0.0, 0.75)
    assert prior.rough_weight[prior.smooth] == 0


def test_a_forest_on_its_own_follows_waves():
    forest = psb.Forest(
        X, Y, sigma=0.3, smooth_over="when", period=pd.Timedelta("7D"), random_seed=0
    )
    forest.sweep(Y, sweeps=300)
    forest.s = [1, 1, 1]
    forest.sweep(Y, sweeps=50)
    assert forest.split_counts["when"] == 0
    assert np.std(forest.predict(FUTURE) - truth(FUTURE)) < 0.3


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"smooth_over": "site"}, TypeError, "is categorical"),
        ({"smooth_over": "flag"}, TypeError, "is boolean"),
        ({"smooth_over": "gappy"}, ValueError, "has missing values"),
        ({"smooth_over": "one"}, ValueError, "is constant"),
        ({"smooth_over": "whn"}, ValueError, "no predictor 'whn'"),
        ({"smooth_over": ["when", "size"]}, TypeError, "by name or by position"),
        ({"period": 7}, ValueError, "needs `smooth_over`"),
        ({"smooth_over": "when", "period": 7}, TypeError, "needs a unit"),
        ({"smooth_over": "when", "period": "7"}, ValueError, "fixed length of time"),
        ({"smooth_over": "when", "period": "1Y"}, ValueError, "fixed length of time"),
        ({"smooth_over": "size", "period": "7D"}, TypeError, "number in its units"),
        ({"smooth_over": "size", "period": 0}, ValueError, "`period` must be in"),
        ({"smooth_over": "year", "period": 1}, ValueError, "one point of the `period`"),
        ({"smooth_over": "when", "groups": {"when": "g", "size": "g"}}, ValueError, "in a group"),
    ],
)
def test_bad_settings_are_refused(options, error, message):
    size = X["size"]
    rows = X.assign(flag=size > 0.5, gappy=size.where(size > 0.1), one=1.0, year=(9 * size).round())
    with pm.Model(), pytest.raises(error, match=message):
        psb.SoftBART("f", rows, **options)
