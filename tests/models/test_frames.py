"""Untidy frames give the same answer as tidy ones, or a message that names the column."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pymc_softbart import (
    CausalForest,
    PartialLinear,
    Probit,
    Regression,
    VaryingCoefficient,
)
from pymc_softbart.models.noise import noise_guess


def as_polars(frame):
    return pl.DataFrame({name: frame[name].tolist() for name in frame})


def test_rows_and_columns_in_any_order_or_library(any_fit, train, new):
    whole = any_fit.predict(new)
    assert whole.dims == ("chain", "draw", "row")
    assert list(whole["row"].values) == list(new.index)
    part = new[new["site"] == "東"].iloc[::-1, ::-1].assign(extra=1j)
    np.testing.assert_allclose(any_fit.predict(part), whole.sel(row=list(part.index)), atol=1e-12)
    np.testing.assert_allclose(any_fit.predict(new.iloc[[7]]), whole[..., [7]], atol=1e-12)
    np.testing.assert_array_equal(any_fit.predict(as_polars(new)), whole)
    assert any_fit.predict().equals(any_fit.predict(train))


def test_draws_at_every_row_can_be_left_out(partial):
    assert not any("row" in draws.dims for draws in partial.idata.posterior.data_vars.values())


def test_faults_in_new_rows(regression, partial, causal, new):
    for fit, data, message in [
        (regression, new.rename(columns={"site": "Site"}), "no column 'site'.*mean 'Site'"),
        (regression, new.assign(site="east"), "'site' has a level unseen"),
        (regression, new.assign(x=np.nan), "'x' has a missing value"),
        (regression, new.iloc[:0], "no rows"),
        (partial, new.assign(site="east"), "'site' has a level unseen"),
        (partial, new.assign(**{"dose (µg/l)": np.nan}), "'dose .*missing value"),
        (partial, new.assign(clinic=None), "'clinic' is missing"),
        (causal, new.assign(arm="placebo"), "'arm' holds 'placebo'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.predict(data)
    with pytest.raises(ValueError, match="no column 'weight'"):
        regression.predict(new.drop(columns="weight"), kind="outcome")
    with pytest.raises(TypeError, match="named columns"):
        regression.predict(new.iloc[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": lambda d: d["y"].mask(d["x"] > 0.9)}, "outcome 'y' is missing in"),
        ({"y": np.inf}, "'y' holds infinity"),
        ({"y": 2.5}, "outcome 'y' is constant"),
        ({"y": lambda d: d["y"].astype(str)}, "outcome 'y' must hold numbers"),
        ({"x": lambda d: d["x"].astype(str).str.replace(".", ",")}, "'x' looks like numbers"),
        ({"x": lambda d: d.index}, "'x' has 300 different texts"),
        ({"x": np.nan}, "'x' is empty"),
        ({"weight": 0}, "weight 'weight' must be positive"),
        ({"weight": np.nan}, "weight 'weight' is missing"),
    ],
)
def test_faults_in_training_rows(train, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Regression("y ~ x", train.assign(**change), weights="weight")


@pytest.mark.parametrize(
    ("model", "formula", "options", "message"),
    [
        (Probit, "site ~ x", {}, "'site' must have two values, but has 3"),
        (Probit, "I(x > 2) ~ site", {}, "is constant"),
        (Regression, "y ~ x", {"draws": 10}, "no setting 'draws'"),
        (Regression, "y ~ x", {"weights": np.ones(300)}, "must name a column"),
        (VaryingCoefficient, "y ~ x", {"covariate": "x"}, "both the covariate"),
        (VaryingCoefficient, "y ~ x", {"covariate": "gappy"}, "'gappy' is missing"),
        (PartialLinear, "y ~ x", {}, "Give `linear`"),
        (PartialLinear, "y ~ x", {"linear": "gappy"}, "linear term 'gappy' is missing"),
        (PartialLinear, "y ~ x", {"linear": "y"}, "both the outcome"),
        (PartialLinear, "y ~ x", {"linear": "weight", "family": "logit"}, "`family`"),
        (CausalForest, "y ~ x", {"treatment": "x"}, "must have two values"),
        (CausalForest, "y ~ x + arm", {"treatment": "arm"}, "both the treatment"),
        (CausalForest, "y ~ x", {"treatment": "arm", "propensity": "weight"}, "a probability"),
    ],
)
def test_faults_in_arguments(train, model, formula, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model(formula, train, **options)


def test_duplicate_columns_matter_only_if_used(train):
    data = train[["y", "x", "site", "site"]]
    Regression("y ~ x", data)
    with pytest.raises(ValueError, match="duplicate columns named 'site'"):
        Regression("y ~ .", data)


def test_every_dtype_and_library_gives_the_same_model(train):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(train["clinic"], unit="D")
    data = train[["y", "site", "gappy", "clinic"]].assign(day=days, flag=train["x"] > 0.5)
    typed = data.astype({"site": "category", "gappy": "Float64", "flag": "boolean"})
    models = [Regression("y ~ .", each).model for each in (data, typed, as_polars(data))]
    for name in ("f_X", "f_spec"):
        for other in models[1:]:
            np.testing.assert_array_equal(other[name].get_value(), models[0][name].get_value())
    assert models[0]["f_X"].get_value().shape == (300, 5)


@pytest.mark.parametrize("labels", [(0, 1), (False, True), (1.0, 2.0), ("alive", "dead")])
def test_binary_outcomes_of_any_type(train, labels):
    event = (train["x"] > 0.5).to_numpy()
    for dtype in (None, "category"):
        outcome = pd.Series([labels[each] for each in event.tolist()], train.index, dtype)
        probit = Probit("y ~ x", train.assign(y=outcome))
        assert probit.levels == labels
        np.testing.assert_array_equal(probit.model.rvs_to_values[probit.model["y"]].eval(), event)


def test_two_rows_give_a_finite_fit(sample):
    model = Regression("y ~ x", {"y": [0, 1], "x": [3.0, 4.0]}, family="gaussian")
    fit = sample(model, draws=20, tune=20, compile_kwargs={"mode": "FAST_COMPILE"})
    assert np.isfinite(fit.predict(kind="outcome")).all()
    assert np.isfinite(fit.summary()["mean"]).all()


def test_a_covariate_far_from_zero_is_pointed_out(train):
    with pytest.warns(UserWarning, match="far from 0"):
        VaryingCoefficient("y ~ site", train, covariate="x + 2000")


def test_the_treated_level_is_never_guessed(train):
    data = train.assign(arm=train["arm"].map({"treated": "drug", "control": "placebo"}))
    with pytest.raises(ValueError, match="Say which means treated"):
        CausalForest("y ~ x", data, treatment="arm")


def test_given_propensity_and_moderators(train):
    data = train[["causal", "x", "site", "arm", "true_propensity"]]
    options = {"treatment": "arm == 'control'", "propensity": "true_propensity"}
    model = CausalForest("causal ~ .", data, moderators="x", **options).model
    np.testing.assert_array_equal(model["treated"].get_value(), train["arm"] == "control")
    np.testing.assert_array_equal(model["effect_X"].get_value(), train[["x"]])
    np.testing.assert_array_equal(model["prognostic_X"].get_value()[:, 2], data["true_propensity"])


def test_noise_guess_is_the_residual_sd():
    rng = np.random.default_rng(0)
    X, weights = rng.random((2000, 5)), rng.choice([1.0, 9.0], 2000)
    y = 1e9 + 30 * X[:, 0] + 2 * rng.normal(size=2000) / np.sqrt(weights)
    assert noise_guess(X, y, weights) == pytest.approx(2, rel=4 / np.sqrt(2000))
    wide = rng.random((40, 200))
    assert 0.5 < noise_guess(wide, rng.normal(size=40)) < 1.5
