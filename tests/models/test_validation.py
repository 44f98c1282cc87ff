"""Cross-validation and replicated outcomes. Each fold's fit is drawn from its prior."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import pymc_softbart as psb
from benchmarks.multilevel_cases import CASES, simulate
from pymc_softbart.models.checks.folds import fold_model
from pymc_softbart.models.checks.scores import censoring_weights, crps
from pymc_softbart.models.ready import ReadyMade

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")

TAME = {"m": 2, "leaf_scale": 0.2, "scale": 0.3}


@pytest.fixture
def fits(monkeypatch, from_prior):
    """Those of the folds, as they are made."""
    made = []
    monkeypatch.setattr(
        ReadyMade, "fit", lambda model, **_: made.append(from_prior(model)) or made[-1]
    )
    return made


def test_scores_are_those_of_rows_that_the_fit_has_not_seen(fits):
    data = simulate("poisson", 60, 0).data.set_axis(np.arange(60)[::-1])
    options = {"family": "poisson", "offset": "log(size)", "weights": "h"}
    found = psb.Regression("y ~ x", data, **options, **TAME).cross_validate(2)
    assert list(found.rows.index) == list(data.index[data["h"] > 0])
    for fit, (_, rows) in zip(fits, found.rows.groupby("fold"), strict=True):
        held = data.loc[rows.index]
        assert not set(held.index) & set(fit.definition.frame.index)
        density = fit.log_likelihood(held.assign(h=1)).values[0]
        assert_allclose(rows["log_score"], logsumexp(density, axis=0) - np.log(len(density)))
        assert_allclose(rows["error"], (fit.predict(held).values[0].mean(axis=0) - held["y"]) ** 2)
    expected = np.average(found.rows["error"], weights=data.loc[found.rows.index, "h"]) ** 0.5
    assert_allclose(found.table().loc["rmse", "estimate"], expected)


def test_groups_are_held_out_whole_and_models_are_compared_in_pairs(fits):
    data = simulate("gamma", 60, 0).data
    logged = psb.Regression("log(y) ~ (1 | g)", data).cross_validate(2, by="g")
    plain = psb.Regression("y ~ 1", data, family="lognormal")
    with pytest.raises(ValueError, match=r"by=data\['g'\]"):
        plain.cross_validate(by="g")
    other = plain.cross_validate(2, by="school " + data["g"].astype(str))
    assert (logged.rows.groupby(data["g"])["fold"].nunique() == 1).all()
    table = logged.compare(other)
    assert list(table.index) == ["log_score", "coverage"]
    gaps = logged.rows["log_score"] - other.rows["log_score"]
    sums = (gaps - gaps.mean()).groupby(data["g"]).sum()
    assert_allclose(table.loc["log_score"], [gaps.mean(), sums.std() * len(sums) ** 0.5 / 60])

    by_row = psb.Regression("log(y) ~ 1", data).cross_validate(data["h"] > 1)
    held = data[by_row.rows["fold"] == 1]
    density = fits[-1].log_likelihood(held).values[0]
    assert_allclose(by_row.rows.loc[held.index, "log_score"], np.log(np.exp(density).mean(axis=0)))
    with pytest.raises(ValueError, match="different rows, weights or folds"):
        logged.compare(by_row)


@pytest.mark.parametrize(
    ("name", "scores"),
    [
        ("bernoulli", ["log_score", "crps", "rmse"]),
        ("categorical", ["log_score", "crps", "error_rate"]),
        ("weibull", ["log_score", "crps", "rmse", "coverage"]),
    ],
)
def test_each_kind_of_outcome_has_its_scores(name, scores, fits):
    case = simulate(name, 60, 0)
    found = psb.Regression("y ~ 1", case.data, **case.arguments, scale=0.3).cross_validate(2)
    assert list(found.table().index) == scores
    assert np.isfinite(found.table()).all(axis=None)
    assert ("time up to" in repr(found)) == (name == "weibull")


def test_rare_levels_and_gaps_can_be_held_out(fits):
    data = simulate("gaussian", 40, 0).data
    data = data.assign(
        site=["rare", *"ab" * 19, "a"], x=[np.nan, *data["x"][1:]], h=[9, *data["h"][1:]]
    )
    with pytest.warns(UserWarning, match="a level in 'h', 'x' that no other fold has"):
        found = psb.Regression("y ~ x + site + C(h)", data, **TAME).cross_validate(2)
    assert np.isfinite(found.rows["log_score"]).all()


def test_a_fold_has_the_rough_part_of_the_whole_and_a_noise_prior_of_its_own():
    model = psb.Regression("y ~ x", simulate("gaussian", 500, 0).data)
    part = fold_model(model, np.arange(100))
    assert part.term("f").settings["rough"] == 500
    assert part.frame.settled["noise"] != model.frame.settled["noise"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2 to the number of rows"),
        ({"folds": 0.2}, "whole number"),
        ({"folds": 9, "by": "h"}, "number of groups, 5"),
        ({"folds": "x > 0.5", "by": "h"}, "splits a group"),
        ({"folds": "h > 9"}, "one fold"),
        ({"horizon": 3}, "for censored times"),
        ({"client": 4}, "distributed.Client"),
    ],
)
def test_bad_folds_are_refused(options, message, drawn):
    with pytest.raises((TypeError, ValueError), match=message):
        drawn("sd_and_weights")[1].definition.cross_validate(**options)


def test_crps_is_that_of_a_normal():
    y, draws = np.array([0.0, 1.5]), np.random.default_rng(0).normal(size=(10, 4000, 2))
    found = crps(draws.reshape(10, -1), np.tile(y, 4000)).reshape(-1, 2)
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    assert (np.abs(found.mean(axis=0) - exact) < 5 * stats.sem(found)).all()


def test_censoring_weights_give_the_restricted_mean_of_kaplan_meier():
    data = simulate("weibull", 200, 0).data
    data["y"] = np.ceil(data["y"] * 4)  # with ties
    response = psb.Regression("y ~ 1", data, family="weibull", event="seen").response
    end, weights = censoring_weights(response, None, np.ones(200))
    curve = stats.ecdf(stats.CensoredData.right_censored(data["y"], ~data["seen"])).sf
    assert_allclose(
        weights @ np.minimum(data["y"], end) / 200, curve.evaluate(np.arange(end)).sum()
    )


@pytest.mark.parametrize("name", CASES)
def test_every_family_has_a_check(name, drawn):
    case, fit = drawn(name)
    count = {"ordinal": 4, "categorical": 3}.get(name, 1)
    panel = np.ravel(fit.plot_check(prob=0.8, random_seed=0, ax=Figure().subplots(count)))[0]
    assert {text.get_text() for text in panel.get_legend().texts} == {"observed", "replicated"}
    if name in ("poisson", "binomial"):
        values, rows = panel.lines[-1].get_data()
        assert_allclose(rows, pd.Series(values).map(case.data["y"].value_counts()).fillna(0))
        assert_allclose(panel.lines[0].get_ydata().sum(), len(case.data))
    if name == "sd_and_weights":  # its rows of weight 0 hold 999
        assert len(panel.lines) > 20
        assert panel.get_xlim()[1] < 100
