"""What a causal model accepts, and what it checks before any sampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import pymc_softbart as psb
from pymc_softbart.causal.checks import warn_of_no_overlap
from pymc_softbart.term.spec import Spec

FIXED = {"effect_prior": "fixed"}  # which needs no pilot


@pytest.mark.usefixtures("short_pilots")
@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ x", {}, "Give either `treatment`"),
        ("y ~ x", {"treatment": "drug", "dose": "mg"}, "Give either `treatment`"),
        ("y ~ x", {"treatment": "arm"}, "with `control` naming"),
        ("y ~ x", {"treatment": "mg"}, "give dose='mg'"),
        ("y ~ x", {"treatment": "arm", "control": "Placebo"}, "no value 'Placebo'"),
        ("y ~ x", {"dose": "drug"}, "fewer than three values"),
        ("y ~ x", {"dose": "mg", "control": 0}, "A dose has no `control`"),
        ("y ~ x + log(mg)", {"dose": "mg"}, "both the dose and a predictor"),
        ("y ~ x", {"dose": "mg", "offset": "log(mg)"}, "both the dose"),
        ("y ~ x", {"treatment": "drug", "propensity": 50}, "above 0 and below 1"),
        ("y ~ x", {"treatment": "arm", "control": "low", "propensity": "p"}, "a mapping from"),
        ("y ~ x", {"treatment": "arm", "control": "low", "propensity": 0.6}, "more than 1"),
        ("y ~ x", {"treatment": "drug", "survey_weights": "unused"}, "must be positive"),
        ("y ~ x", {"treatment": "drug", "weights": "drug"}, "have a weight of 0"),
        ("y ~ x", {"treatment": "drug", "effect_prior": "weak"}, "must be one of"),
        ("y ~ x", {"treatment": "drug", "moderators": "(1 | site)"}, r"\(1 \+ drug \| group\)"),
        ("y ~ x", {"treatment": "drug", "moderators": "1", "effect_forest": {"m": 5}}, "no forest"),
        ("y ~ x + (1 + arm | site)", {"treatment": "arm == 'low'"}, r"I\(arm == 'low'\)"),
        ("y ~ x + (1 | site:drug)", {"treatment": "drug"}, "can only be a slope"),
        ("y ~ x + (1 + I(clinic > 2) | C(clinic))", {"treatment": "clinic > 2"}, "only be a slope"),
    ],
)
def test_bad_designs(formula, arguments, message, data):
    with pytest.raises((TypeError, ValueError), match=message):
        psb.CausalForest(formula, data, **arguments)


def test_a_stray_label_is_not_an_arm_in_silence(data):
    stray = data.assign(arm=["**low**", *data["arm"][1:]])
    with pytest.warns(UserWarning, match=r"'\*\*low\*\*' in only 1 row"):
        psb.CausalForest("y ~ x", stray, treatment="arm", control="high", propensity=0.2, **FIXED)


def test_a_dot_leaves_out_the_columns_of_the_design(data):
    chances = {"low": "p", "high": 0.1}
    columns = data[["y", "x", "arm", "p", "clinic"]]
    options = {"treatment": "arm", "control": "placebo", "propensity": chances}
    model = psb.CausalForest("y ~ . + (1 | clinic)", columns, **options, **FIXED)
    assert_allclose(model.model["effect_low_X"].get_value(), data[["x"]])
    assert_allclose(model.model["prognostic_X"].get_value(), data[["x", "p"]])
    assert_allclose(model.overlap()["propensity_placebo"], 0.9 - data["p"])


def test_the_fixed_prior_is_that_of_the_first_release(data):
    model = psb.CausalForest("y ~ x", data, treatment="drug", propensity="p", **FIXED)
    (prior,) = Spec.from_bytes(model.model["effect_spec"].get_value()).priors
    scale = np.ptp(data["y"]) / 8
    assert (model.centre, prior.m, prior.alpha, prior.beta) == ((0.5,), 50, 0.25, 3)
    assert_allclose([prior.scale, prior.leaf_scale], [scale, scale / 50**0.5])
    assert prior.concentration == np.inf
    prognostic = Spec.from_bytes(model.model["prognostic_spec"].get_value())
    assert prognostic.priors[0].loc == pytest.approx((data["y"].min() + data["y"].max()) / 2)
    assert len(prognostic.encoding.owner) == 2


@pytest.mark.usefixtures("short_pilots")
@pytest.mark.parametrize("given", [{}, {"loc": 3.0, "scaling": "smooth"}])
def test_the_adaptive_prior_of_the_prognostic_forest(given, data):
    options = {"treatment": "drug", "propensity": 0.4, "offset": "time", "weights": "times"}
    model = psb.CausalForest("y ~ x", data, **options, **given)
    spec = Spec.from_bytes(model.model["prognostic_spec"].get_value())
    mean = np.average(data["y"] - data["time"], weights=data["times"])
    assert spec.priors[0].loc == pytest.approx(given.get("loc", mean))
    assert spec.encoding.predictors[0].has_line == (not given)


@pytest.mark.parametrize("simple_arm", [0, 1, None])
def test_the_pilot_finds_the_simpler_arm_and_is_not_moved_by_an_outlier(simple_arm):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((400, 3)), columns=list("uvw")).assign(a=np.arange(400) % 2)
    bumps = 4 * np.sin(6 * data["u"]) + 5 * data["v"]
    data["y"] = data["w"] + 2 * data["a"] + rng.normal(size=400)
    data["y"] += bumps * (data["a"] != simple_arm)
    data.loc[data["u"].idxmax(), "y"] += 12 * (simple_arm is None)
    model = psb.CausalForest("y ~ .", data, treatment="a", propensity=0.5)
    (prior,) = Spec.from_bytes(model.model["effect_spec"].get_value()).priors
    assert (prior.leaf_scale is None) == (simple_arm is not None)
    assert model.centre[0] == pytest.approx(0.5 if simple_arm is None else simple_arm, abs=0.2)


def test_the_levels_of_treated_groups_do_not_pass_for_a_varying_effect():
    rng, school = np.random.default_rng(0), np.arange(300) // 15
    data = pd.DataFrame({"school": school, "a": school % 2, "size": rng.random(20)[school]})
    data["y"] = data["a"] + rng.normal(0, 3, 20)[school] + rng.normal(size=300)
    model = psb.CausalForest("y ~ size + (1 | school)", data, treatment="a", propensity=0.5)
    assert Spec.from_bytes(model.model["effect_spec"].get_value()).priors[0].leaf_scale is not None


@pytest.fixture(scope="module")
def confounded():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.uniform(20, 90, 600), "sex": rng.choice(["f", "m"], 600)})
    data["p"] = expit((data["age"] - 55) / 20)
    return data.assign(drug=rng.random(600) < data["p"], y=rng.normal(size=600))


def test_rows_without_overlap_are_named(confounded, monkeypatch):
    monkeypatch.setattr("pymc_softbart.models.ready.ReadyMade.fit", lambda self: None)
    data = confounded.assign(drug=(confounded["age"] > 60) | (np.arange(600) % 2 == 0))
    model = psb.CausalForest("y ~ age + sex", data, treatment="drug", **FIXED)
    with pytest.warns(UserWarning, match=r"lack overlap, mostly those where age > 6\d.*trim=True"):
        model.fit()
    overlaps = model.overlap()["overlaps"]
    assert overlaps[data["age"] < 58].all()
    assert not overlaps[data["age"] > 70].any()


@pytest.mark.parametrize(
    ("values", "rule"),
    [
        (np.array(["a", "b", "c"]), "w is 'c'"),
        (np.array([False, False, True]), "w is True"),
        (np.array([1, 2, np.nan]), "w is missing"),
        (np.array(["2020", "2021", "2022"], "M8[s]"), "w > 2021-01-01"),
    ],
)
def test_those_rows_are_described_by_any_kind_of_column(values, rule, confounded):
    kind = np.arange(600) % 3
    data = confounded.assign(w=values[kind], p=np.where(kind == 2, 0.001, 0.5))
    model = psb.CausalForest("y ~ age + w", data, treatment="drug", propensity="p", **FIXED)
    with pytest.warns(UserWarning, match=f"200 of 600 rows .* where {rule}.*: 2, 5, 8,"):
        warn_of_no_overlap(model.study)


@pytest.mark.filterwarnings("error::UserWarning")
def test_overlap_is_not_questioned_where_it_holds(confounded):
    """Under moderate confounding, with a rare treatment, and with whole groups treated."""
    school = np.arange(600) // 30
    size = np.random.default_rng(1).random(20)[school]
    data = confounded.assign(rare=np.arange(600) % 30 == 0, school=school, size=size)
    data["chosen"] = school % 2
    for formula, treatment in [("age", "drug"), ("age", "rare"), ("size + (1 | school)", "chosen")]:
        model = psb.CausalForest(f"y ~ {formula}", data, treatment=treatment, **FIXED)
        warn_of_no_overlap(model.study)
        assert model.overlap()["overlaps"].all()
    with pytest.raises(ValueError, match="none shows an effect of its own"):
        psb.CausalForest("y ~ age + (1 + chosen | school)", data, treatment="chosen")


def test_the_propensity_counts_rows_by_their_weight():
    cells = pd.DataFrame({"old": [0, 0, 1, 1] * 2, "drug": [0, 1] * 4, "ill": [0] * 4 + [1] * 4})
    cells["people"] = [400, 100, 150, 350] * 2
    options = {"family": "bernoulli", "weights": "people"}
    model = psb.CausalForest("ill ~ old", cells, treatment="drug", **options)
    assert_allclose(model.overlap()["propensity"][1:3], [0.2, 0.7], atol=0.03)


def test_a_table_of_trials_shows_a_cell_that_is_never_treated():
    cells = pd.DataFrame({"site": list("aabbc"), "drug": [0, 1, 0, 1, 0], "ill": [9, 8, 7, 6, 5]})
    cells["people"] = [800, 200, 300, 700, 500]
    options = {"family": "binomial", "trials": "people"}
    found = psb.CausalForest("ill ~ site", cells, treatment="drug", **options, **FIXED).overlap()
    assert_allclose(found["propensity"], [0.2, 0.2, 0.7, 0.7, 0], atol=0.03)
    assert list(found["overlaps"]) == [True] * 4 + [False]


@pytest.mark.parametrize("decimals", [0, 9])
@pytest.mark.parametrize(
    "options", [{"family": "binomial", "trials": 20}, {"family": "poisson", "weights": "copies"}]
)
@pytest.mark.usefixtures("short_pilots")
def test_the_units_of_a_row_are_treated_together(confounded, options, decimals):
    """So they tell no more about who is treated than one unit would."""
    data = confounded.round({"age": decimals}).assign(copies=20, y=np.arange(600) % 7)
    several, one = (
        psb.CausalForest("y ~ age + sex", data, treatment="drug", **each, **FIXED).overlap()
        for each in (options, {"family": "poisson"})
    )
    assert_allclose(several["propensity"], one["propensity"])


@pytest.mark.statistical
def test_the_propensities_of_arms_and_of_a_dose(confounded):
    rng, z = np.random.default_rng(1), (confounded["age"].to_numpy() - 55) / 20
    chances = softmax(np.outer(z, [0, 1, -1]), axis=1)
    arm = (rng.random((600, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    data = confounded.assign(arm=arm, mg=2 * z + rng.normal(size=600))
    arms = psb.CausalForest("y ~ age", data, treatment="arm", control=0, **FIXED)
    assert np.abs(arms.overlap().iloc[:, :3].to_numpy() - chances).mean() < 0.05
    dose = psb.CausalForest("y ~ age", data, dose="mg", **FIXED)
    assert np.abs(dose.overlap()["expected_dose"] - 2 * z).mean() < 0.2
    assert dose.overlap()["overlaps"][np.abs(z) < 0.05].all()
    assert not dose.overlap()["overlaps"][np.abs(z) > 1].any()
    raw, adjusted = dose.balance().loc["age"]
    assert raw == pytest.approx(data["age"].corr(data["mg"]))
    assert abs(adjusted) < 3 / np.sqrt(600)


def test_balance(confounded):
    data, p, drug = confounded, confounded["p"], confounded["drug"]
    model = psb.CausalForest("y ~ age + sex", data, treatment="drug", propensity="p", **FIXED)
    sd = np.sqrt(data.groupby("drug")["age"].var(ddof=0).mean())

    def gap(treated, untreated):
        means = [np.average(data["age"], weights=w) for w in (drug * treated, ~drug * untreated)]
        return (means[0] - means[1]) / sd

    assert list(model.balance().index) == ["age", "sex[f]", "sex[m]"]
    for over, weights in [
        ("all", (1 / p, 1 / (1 - p))),
        ("treated", (1, p / (1 - p))),
        ("untreated", ((1 - p) / p, 1)),
        ("overlap", (1 - p, p)),
    ]:
        assert_allclose(model.balance(over=over).loc["age"], [gap(1, 1), gap(*weights)])
