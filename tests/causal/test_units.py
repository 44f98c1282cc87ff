"""What counts as one unit, and how a sample stands for its population."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import pymc_softbart as psb
from pymc_softbart.posterior.trace import group
from pymc_softbart.term.spec import Spec
from tests.causal.conftest import TAME
from tests.prior_fit import fit_from_prior

FIXED = {"effect_prior": "fixed"}
TRIAL = FIXED | {"treatment": "drug", "propensity": 0.5}


def drawn_for(formula, data, **arguments):
    return fit_from_prior(
        psb.CausalForest(formula, data, **arguments, **TAME, effect_forest=TAME), 4
    )


def is_free(model):
    return Spec.from_bytes(model.model["effect_spec"].get_value()).priors[0].leaf_scale is None


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {}),
        ("ill", {"family": "bernoulli", "link": "probit"}),
        ("grade", {"family": "ordinal"}),
        ("site", {"family": "categorical"}),
        ("time", {"family": "weibull", "event": "ill", "weights": "times"}),
    ],
)
def test_survey_weights_have_one_likelihood_in_any_unit(outcome, options, data):
    fit = drawn_for(f"{outcome} ~ x", data, survey_weights="mg", **TRIAL, **options)
    model, last = fit.model, group(fit.idata, "posterior").isel(chain=0, draw=-1)
    density = pm.logp(model["y"], model.rvs_to_values[model["y"]])
    graph = pm.compile(model.free_RVs, density, mode="FAST_COMPILE", on_unused_input="ignore")
    expected = graph(*(last[each.name].values for each in model.free_RVs))
    assert_allclose(fit.log_likelihood()[0, -1], expected)
    other = drawn_for(f"{outcome} ~ x", data, survey_weights="mg * 1000", **TRIAL, **options)
    assert_allclose(other.log_likelihood(), fit.log_likelihood())


def test_survey_weights_add_up_to_the_effective_sample_size(data):
    for right, power in [
        ("x", data["mg"] * data["mg"].sum() / (data["mg"] ** 2).sum()),
        ("x + mg", 1),
    ]:
        fit = drawn_for(f"y ~ {right}", data, survey_weights="mg", sd="1", **TRIAL)
        sigma = group(fit.idata, "posterior")["sigma"].values[..., None]
        expected = stats.norm.logpdf(data["y"], fit.predict(), sigma) * np.asarray(power)
        assert_allclose(fit.log_likelihood(), expected)


def test_cases_and_controls_each_count_once_at_shifted_odds(data):
    """The correction of Prentice and Pyke (1979)."""
    sample = data.assign(w=np.where(data["ill"], 2.0, 300.0))
    fit = drawn_for("ill ~ x", sample, survey_weights="w", family="bernoulli", **TRIAL)
    chance = expit(fit.predict(kind="link") + np.log(150))
    assert_allclose(fit.log_likelihood(), stats.bernoulli.logpmf(data["ill"], chance))


@pytest.mark.statistical
def test_a_case_control_study_of_a_rare_outcome_finds_the_risk_ratio(sample):
    rng, count = np.random.default_rng(0), 100_000
    people = pd.DataFrame({"age": rng.random(count)})
    people["drug"] = rng.random(count) < 0.2 + 0.4 * people["age"]
    risks = [expit(-6.5 + 2 * people["age"] + 1.2 * drug) for drug in (0, 1)]
    people["ill"] = rng.random(count) < np.choose(people["drug"], risks)
    people["w"] = people.groupby("ill")["age"].transform("size") / 240
    data = people.groupby("ill").sample(240, random_state=0)
    model = psb.CausalForest(
        "ill ~ age", data, treatment="drug", family="bernoulli", survey_weights="w"
    )
    assert np.abs(model.overlap()["propensity"] - 0.2 - 0.4 * data["age"]).mean() < 0.1
    means = np.log(sample(model, draws=300, tune=300).average_outcome()[0])
    assert (means.std("draw") < 0.25).all()  # the four cells of the table give about 0.15
    assert (abs(means.mean("draw") - np.log(np.mean(risks, axis=1))) < 4 * means.std("draw")).all()


@pytest.mark.parametrize("is_table", [False, True])
def test_the_bootstrap_resamples_rows_of_trials_unless_they_form_a_table(is_table):
    x, draws = np.arange(40) // 2 if is_table else np.arange(40), 3000
    data = pd.DataFrame({"x": x, "drug": np.arange(40) % 2, "y": np.arange(40) % 9})
    fit = drawn_for("y ~ x", data, family="binomial", trials=50, **TRIAL)
    fit.idata = fit.idata.isel(draw=[3] * draws)
    variance = fit.conditional_effect().values[0, 0].var() / (40 * (50 if is_table else 1) + 1)
    found = fit.average_effect(population=True, random_seed=0)
    assert float(found.var()) == pytest.approx(variance, rel=5 * np.sqrt(2 / draws))


@pytest.mark.parametrize("unit", [1, 365.25])
def test_a_table_of_exposures_gives_the_share_of_exposure_that_is_treated(unit):
    cells = pd.DataFrame({"old": [0, 0, 1, 1], "drug": [0, 1, 0, 1], "y": [9, 8, 7, 6]})
    cells["years"] = unit * np.array([800, 200, 300, 700])
    options = {"treatment": "drug", "family": "poisson", "offset": "log(years)"}
    model = psb.CausalForest("y ~ old", cells, **options, **FIXED)
    assert_allclose(model.overlap()["propensity"], [0.2, 0.2, 0.7, 0.7], atol=0.04)
    raw, adjusted = model.balance().loc["old"]
    shares = np.array([3 / 11, 7 / 9])
    assert raw == pytest.approx(np.diff(shares)[0] / np.sqrt(np.mean(shares * (1 - shares))))
    assert abs(adjusted) < raw / 10


def test_default_doses_follow_the_weights(data):
    counted = data.assign(times=np.where(data["mg"] < 1, 9, data["mg"] < 8))
    rows = counted.loc[counted.index.repeat(counted["times"])]
    options = {"family": "poisson", "weights": "times", "dose": "mg", "propensity": 2.0}
    fit = drawn_for("count ~ x", counted, **options, **FIXED)
    quartiles = rows["mg"].quantile([0.25, 0.75])
    assert_allclose(fit.average_effect(), fit.average_effect(contrast=quartiles))
    assert_allclose(fit.average_outcome()["dose"][[0, -1]], rows["mg"].quantile([0.01, 0.99]))


@pytest.mark.parametrize(
    ("groups", "size", "varies"),
    [
        *(("(1 | person)", size, varies) for size in (2, 6) for varies in (True, False)),
        ("(1 | person) + (1 | day)", 6, True),
        ("(1 + drug | person)", 12, True),
        ("(1 + drug | person)", 12, False),
    ],
)
def test_the_pilot_sees_the_effect_through_the_groups(groups, size, varies):
    rng, at = np.random.default_rng(0), np.arange(480)
    data = pd.DataFrame(rng.random((480, 2)), columns=["x", "u"]).assign(drug=at % 2)
    data = data.assign(person=at // size, day=rng.integers(10, size=480))
    own, slopes, days = rng.normal(0, 20, (3, 480))
    effect = 1 + 2 * np.sin(6 * data["x"]) * varies + slopes[data["person"]] * ("drug" in groups)
    data["y"] = data["u"] + data["drug"] * effect + own[data["person"]] + rng.normal(0, 0.3, 480)
    data["y"] += days[data["day"]] * ("day" in groups)
    model = psb.CausalForest(f"y ~ x + u + {groups}", data, treatment="drug", propensity=0.5)
    assert is_free(model) == varies
