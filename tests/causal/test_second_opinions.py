"""The noise of each arm, the doubly robust effect, missing outcomes, and hidden confounding."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import expit

import pymc_softbart as psb
from pymc_softbart.causal.sensitivity import Sensitivity
from tests.causal.conftest import TAME, TWO_ARMS
from tests.prior_fit import fit_from_prior

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*(overlap|rests on about|contradict)"),
    pytest.mark.usefixtures("short_pilots"),
]

DRAWS = ("chain", "draw")


def within(draws, truth, sds=4):
    return abs(float(draws.mean()) - truth) < sds * float(draws.std())


def test_arms_have_their_own_noise_around_sigma(drawn, data):
    fit = drawn("gaussian")
    posterior, options = fit.idata.posterior, {"kind": "quantile", "q": [0.5, 0.8413447]}
    sds = [
        fit.predict(data[:1].assign(drug=arm), **options).diff("q").squeeze()
        for arm in (False, True)
    ]
    assert_allclose(np.sqrt(sds[0] * sds[1]), posterior["sigma"][0], rtol=1e-5)
    assert_allclose(np.log(sds[1] / sds[0]), posterior["log_sd_effect"][0], atol=1e-5)
    assert {"sigma", "log_sd_effect"} <= set(fit.summary().index)
    assert psb.CausalForest("y ~ x", data, **TWO_ARMS, sd="1").terms == ("prognostic", "effect")


def test_linear_confounders_reach_the_propensity_and_no_forest(data):
    model = psb.CausalForest("y ~ x", data, treatment="drug", linear="mg", **TAME)
    assert list(model.balance().index) == ["x", "mg"]
    assert list(fit_from_prior(model, 2).predictors()) == ["x", "propensity"]
    with pytest.raises(ValueError, match="treatment"):
        psb.CausalForest("y ~ x", data, **TWO_ARMS, linear="drug")


def test_an_effect_includes_that_on_the_zeros(drawn, data):
    fit = drawn("hurdle")
    change = fit.predict(data.assign(drug=True)) - fit.predict(data.assign(drug=False))
    assert_allclose(fit.conditional_effect(), change)
    assert fit.predict(term="logit_zero_effect").std() > 0


@pytest.mark.parametrize(
    ("formula", "options", "kind"),
    [
        ("count ~ x", {"family": "hurdle_gamma"}, {}),
        ("time ~ x", {"family": "hazard"}, {"times": 0.3}),
    ],
)
def test_a_monotone_dose_stays_so_through_zeros_and_hazards(formula, options, kind, data):
    model = psb.CausalForest(formula, data, dose="mg", monotone={"mg": 1}, **options, **TAME)
    assert (fit_from_prior(model).average_outcome(**kind).diff("dose") > -1e-9).all()


@pytest.mark.parametrize("name", ["weibull", "hazard", "causes"])
def test_effects_on_the_risk_at_some_times(name, drawn, data):
    fit, times = drawn(name), [0.3, 1.0]
    risks = [
        fit.predict(data.assign(drug=arm), kind="incidence", times=times) for arm in (False, True)
    ]
    expected = (risks[1] - risks[0]).mean("row")
    assert fit.average_effect(times=times).dims == expected.dims
    assert_allclose(fit.average_effect(times=times), expected)
    assert len(fit.effect_table("x > 0.5", times=times)) == 2 * expected[0, 0].size
    assert fit.doubly_robust(times=times).dims == expected.dims
    fit.plot_survival(ax=Figure().subplots(1 + (name == "causes")))


def test_the_summary_leads_with_what_the_data_support():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"p": np.where(np.arange(300) < 80, 0.5, 0.001), "y": rng.normal(size=300)})
    data = data.assign(x=rng.random(300), drug=rng.random(300) < data["p"])
    summary = fit_from_prior(psb.CausalForest("y ~ x", data, **TWO_ARMS, **TAME)).summary()
    assert summary.index[0] == "average_effect_treated" and "average_effect" in summary.index
    assert "report average_effect_treated" in repr(summary)


def study(rows=4000):
    """The effect is 1 + x. The mean and the propensity depend on u, which a model may miss."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=rows), "u": rng.normal(size=rows)})
    data["p"] = expit(0.6 * data["u"] + 0.6 * data["x"])
    data["drug"] = rng.random(rows) < data["p"]
    data["y"] = 2 * data["u"] + data["drug"] * (1 + data["x"]) + rng.normal(size=rows)
    return data, rng


def blind(formula, data, **arguments):
    """A fit whose outcome model has learned nothing."""
    tiny = TAME | {"leaf_scale": 1e-3}
    model = psb.CausalForest(formula, data, **TWO_ARMS, effect_forest=tiny, **tiny, **arguments)
    return fit_from_prior(model, 60)


@pytest.mark.parametrize("over", ["all", "treated", "untreated", "overlap"])
def test_the_propensity_repairs_a_useless_outcome_model(over):
    data, _ = study()
    shares = {"all": None, "treated": data["drug"], "untreated": ~data["drug"]}
    weights = shares.get(over, data["p"] * (1 - data["p"]))
    draws = blind("y ~ x", data).doubly_robust(over=over, random_seed=0)
    assert within(draws, np.average(1 + data["x"], weights=weights)) and 0.05 < draws.std() < 0.12


def test_censoring_is_weighed_away():
    data, rng = study()
    rates = [np.exp(data["u"] / 2 + arm) for arm in (0, -0.7)]
    time = rng.exponential(1 / np.where(data["drug"], rates[1], rates[0]))
    end = rng.exponential(np.where(data["drug"], 1.5, 4))
    data = data.assign(y=np.minimum(time, end), seen=time <= end)
    fit = blind("y ~ x", data, family="weibull", event="seen", sd="1")
    assert within(
        fit.doubly_robust(times=1, random_seed=0), np.mean(np.exp(-rates[0]) - np.exp(-rates[1]))
    )
    means = [np.mean(-np.expm1(-rate) / rate) for rate in rates]
    assert within(fit.doubly_robust(horizon=1, random_seed=0), means[1] - means[0])
    with pytest.raises(ValueError, match="Follow-up ends"):
        fit.doubly_robust(horizon=np.inf)


def test_missing_outcomes_count_in_averages_and_not_in_the_likelihood(tmp_path):
    data, rng = study()
    is_lost = rng.random(len(data)) < expit(1.2 * data["x"] - 0.5)
    with pytest.raises(ValueError, match="missing"):
        blind("y ~ x", data := data.assign(y=data["y"].mask(is_lost)))
    blind("y ~ x", data, missing_outcomes=True).save(tmp_path / "fit.nc")
    fit = psb.load(tmp_path / "fit.nc")
    assert (fit.log_likelihood() == 0).all(DRAWS).values.tolist() == is_lost.tolist()
    assert_allclose(fit.average_effect(), fit.conditional_effect().mean("row"))
    draws = fit.doubly_robust(random_seed=0)
    assert within(draws, 1) and not within(draws, np.mean(1 + data["x"][~is_lost]), 1.5)


@pytest.mark.parametrize(
    "name", ["binary", "binomial", "rate", "ordinal", "arms", "slopes", "survey"]
)
def test_the_correction_has_the_shape_of_the_average(name, drawn):
    fit = drawn(name)
    draws = fit.doubly_robust(population=True, trim=True)
    assert draws.sizes == fit.average_effect().sizes and np.isfinite(draws).all()


@pytest.mark.parametrize(
    ("name", "method", "options", "message"),
    [
        ("dose", "doubly_robust", {}, "not for a `dose`"),
        ("binary", "doubly_robust", {"scale": "link"}, "scale of the link"),
        ("arms", "sensitivity", {}, "one number"),
        ("ordinal", "sensitivity", {}, "one number"),
        ("gaussian", "sensitivity", {"benchmarks": "sight"}, "no confounder"),
        ("gaussian", "average_effect", {"times": 1}, "family of times"),
    ],
)
def test_what_cannot_be_answered(name, method, options, message, drawn):
    with pytest.raises(ValueError, match=message):
        getattr(drawn(name), method)(**options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("binary", {"over": "treated"}),
        ("hazard", {"times": 1}),
        ("slopes", {}),
        ("dose", {}),
        ("arms", {"contrast": ("low", "high")}),
    ],
)
def test_the_robustness_value_takes_the_estimate_to_zero(name, options, drawn):
    found = drawn(name).sensitivity(**options)
    table = found.table()
    assert table.loc["none", "mean"] == pytest.approx(
        float(drawn(name).average_effect(**options).mean())
    )
    assert table.loc["enough for the estimate to reach 0", "mean"] == pytest.approx(0, abs=1e-9)
    assert "as strong as x" in repr(found) and ("E-value" in repr(found)) == (
        name in ("binary", "hazard")
    )
    assert found.plot(ax=Figure().subplots()).get_legend() is not None


def test_the_e_values_of_the_paper():
    """VanderWeele and Ding's example of breastfeeding, and its inverse."""
    for ratio in [(3.9, 1.8, 8.7), (1 / 3.9, 1 / 8.7, 1 / 1.8)]:
        assert_allclose(
            Sensitivity("", 1, 0.5, 2, 0.95, 1, {}, ratio).e_value, [7.26, 3.0], atol=0.01
        )
