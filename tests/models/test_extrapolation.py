"""A prediction well beyond a predictor's range says so once, and a held-out fold says nothing."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_softbart as psb
from pymc_softbart.predictors import Encoding
from pymc_softbart.predictors.extrapolation import warn_of_extrapolation

RNG = np.random.default_rng(0)
SERIES = pd.DataFrame({"t": np.arange(180), "x": RNG.random(180), "y": RNG.normal(size=180)})
SERIES = SERIES.assign(on=[0, 1] * 90, day=pd.date_range("2020", periods=180))
PAST, FUTURE = SERIES[:144], SERIES[144:]


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return [str(each.message) for each in caught if "training range" in str(each.message)]


def is_reported(training, new):
    encoding = Encoding.learn(training)
    return bool(said(warn_of_extrapolation, encoding.predictors, encoding.codes(new).T))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.random(n),
        lambda rng, n: rng.normal(size=n),
        lambda rng, n: rng.lognormal(size=n),
        lambda rng, n: rng.poisson(1, n),
        lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.3),
    ],
    ids=["uniform", "normal", "lognormal", "counts", "mostly zero"],
)
def test_held_out_folds_are_seldom_reported(draw):
    rng, rows, fold = np.random.default_rng(0), 200, 40
    columns = (draw(rng, rows) for _ in range(100))
    share = np.mean([is_reported(column[fold:], column[:fold]) for column in columns])
    assert share <= 0.03  # a true share of 0.005 exceeds this once in 600 tries


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (np.arange(144, 180), True),
        (np.arange(180), True),
        ([-30], True),
        ([*range(144), 1000], True),
        ([144, 145], False),
        (np.arange(144), False),
    ],
)
def test_what_is_well_beyond(new, expected):
    assert is_reported(np.arange(144), new) == expected


def test_every_way_to_ask_a_fit_says_it_once(from_prior):
    fit = from_prior(psb.Regression("y ~ t + x", PAST, varying="on", sd="t"))
    for ask in [
        lambda rows: fit.predict(rows, kind="outcome"),
        fit.log_likelihood,
        lambda rows: fit.partial_dependence("x", rows),
        lambda rows: fit.partial_dependence("t", grid=rows["t"]),
        lambda rows: psb.predict(fit, rows, "f"),
        lambda rows: psb.partial_dependence(fit, PAST, "t", rows["t"], "f"),
    ]:
        (message,) = said(ask, FUTURE)
        assert "'t' ran from 0 to 143, and now runs from 144 to 179" in message
        assert "linear term" in message
        assert not said(ask, PAST)


def test_effects_and_dates(from_prior):
    fit = from_prior(psb.CausalForest("y ~ day + x", PAST, treatment="on", propensity=0.5))
    (message,) = said(fit.conditional_effect, FUTURE)
    assert "'day' ran from 2020-01-01" in message


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {"linear": "t"}), ("y ~ x + t", {"smooth_over": "t", "period": 12})],
)
def test_the_remedies_are_quiet(from_prior, formula, options):
    fit = from_prior(psb.Regression(formula, PAST, **options))
    assert not said(fit.predict, FUTURE)
    assert not said(fit.partial_dependence, "t", grid=FUTURE["t"])


def test_an_estimator_says_it_once():
    estimator = psb.SoftBARTRegressor(draws=5, tune=5, random_state=0)
    estimator.fit(PAST[["t", "x"]], PAST["y"])
    assert len(said(estimator.predict, FUTURE[["t", "x"]])) == 1


def test_a_predictive_says_it_once_however_the_rows_were_set(interpreter):
    options = {"compile_kwargs": {"mode": interpreter}, "progressbar": False}
    with pm.Model() as model:
        X = pm.Data("X", PAST["t"].to_numpy(float))
        f = psb.SoftBART("f", X, m=2) + psb.SoftBART("g", X, m=2)
        pm.Normal("y", f, 1, observed=PAST["y"].to_numpy(), shape=f.shape)
        idata = pm.sample(3, tune=3, chains=1, quiet=True, **options)

    def messages(model):
        return said(pm.sample_posterior_predictive, idata, model, predictions=True, **options)

    assert not messages(model)
    assert len(messages(pm.do(model, {"X": FUTURE["t"].to_numpy(float)}))) == 1
    pm.set_data({"X": FUTURE["t"].to_numpy(float)}, model)
    assert len(messages(model)) == 1
