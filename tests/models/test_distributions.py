"""Quantiles, densities and curves agree with one another, and with new outcomes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.models.checks.censoring import aalen_johansen
from pymc_softbart.models.families import FAMILIES
from pymc_softbart.models.source import StoredDraws

pytestmark = pytest.mark.filterwarnings("ignore:Follow-up ends")

ORDERED = [name for name in FAMILIES if name != "categorical"]
CAUSES = {"event": "seen * (1 + (z > 0))"}


def is_near(shares, expected):
    """A mean of some 0s and 1s, against its chance."""
    return abs(np.mean(shares - expected)) < 4.5 * 0.5 / np.size(shares) ** 0.5


@pytest.mark.parametrize("name", ORDERED)
def test_a_quantile_divides_new_outcomes(name, drawn):
    _, fit = drawn(name)
    new, quantiles = (
        fit.predict(kind="outcome", random_seed=0),
        fit.predict(kind="quantile", q=[0.3, 0.8]),
    )
    margin = 4.5 * 0.5 / new.size**0.5
    for share in (0.3, 0.8):
        own = quantiles.sel(q=share).values
        assert np.mean(new.values < own) - margin < share < np.mean(new.values <= own) + margin


@pytest.mark.parametrize("name", FAMILIES)
def test_a_density_adds_up_between_its_quantiles(name, drawn):
    case, fit = drawn(name)
    fit, row = type(fit)(fit.definition, fit.idata.isel(draw=[0])), case.data[:1]
    if fit.definition.levels:
        chances = fit.predict(row, kind="density", outcomes=fit.definition.levels)
        assert_allclose(chances.sum(), 1)
        assert_allclose(chances[0, 0, -1, 0], np.ravel(fit.predict(row))[-1])
        return
    low, high = fit.predict(row, kind="quantile", q=[0.75, 0.95]).values.ravel()
    if FAMILIES[name].is_discrete:
        sums = fit.predict(row, kind="density", outcomes=np.arange(high + 1)).values.cumsum()
        assert sums[-1] >= 0.95 > np.append(0, sums)[-2]
    else:
        grid = np.linspace(low, high, 2001)
        density = fit.predict(row, kind="density", outcomes=grid).values.ravel()
        assert integrate.trapezoid(density, grid) == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("name", ["hazard", "hurdle_gamma"])
def test_each_forest_is_evaluated_once_for_all_outcomes(name, drawn, monkeypatch):
    (case, fit), asked, forest = drawn(name), [], StoredDraws.forest
    monkeypatch.setattr(StoredDraws, "forest", lambda *a: asked.append(a[1]) or forest(*a))
    fit.predict(case.data[:2], kind="density", outcomes=[1, 2, 3])
    assert len(asked) == len(set(asked)) > 1


@pytest.mark.parametrize("name", ["hazard", "mixture", "hurdle_gamma", "zero_inflated_poisson"])
def test_the_graph_draws_the_same_outcomes(name, drawn, interpreter):
    _, fit = drawn(name)
    options = {"compile_kwargs": {"mode": interpreter}, "random_seed": 0, "progressbar": False}
    new = pm.sample_posterior_predictive(fit.idata, fit.model, **options).posterior_predictive["y"]
    cut = fit.predict(kind="quantile", q=0.7).values[:, :, 0]
    assert is_near(
        new.values <= cut, np.mean(fit.predict(kind="outcome", random_seed=1) <= cut).item()
    )


def test_a_hurdle_gives_zero_a_probability(drawn):
    _, fit = drawn("hurdle_gamma")
    logit = sum(fit.predict(term=name) for name in ("logit_zero", "logit_zero_g"))
    assert_allclose(fit.predict(kind="density", outcomes=[0])[:, :, 0], 1 / (1 + np.exp(-logit)))
    assert_allclose(fit.predict(), np.exp(fit.predict(kind="link")) / (1 + np.exp(logit)))


def test_extra_zeros_follow_all_that_the_mean_does(from_prior):
    data, options = simulate("hurdle_gamma", 60, 0).data, {"family": "hurdle_gamma", "m": 2}
    fit = from_prior(
        psb.Regression("y ~ x + (1 | g)", data, linear="z", monotone={"x": 1}, **options)
    )
    assert list(fit.predictors()) == ["x", "z"] and "logit_zero_g" in fit.definition.terms
    assert (fit.partial_dependence("x").diff("grid") > -1e-12).all()
    assert psb.Regression("y ~ x", data, zero="1", **options).terms == ("f", "logit_zero_Intercept")


@pytest.mark.parametrize(("name", "options"), [("weibull", {}), ("hazard", {}), ("hazard", CAUSES)])
def test_curves_are_integrals_of_the_hazard(name, options, drawn):
    case, fit = drawn(name, **options)
    fit, rows = type(fit)(fit.definition, fit.idata.isel(draw=[0, 1])), case.data[:3]
    times = np.linspace(0.2, 2, 3001)
    survival, hazard, incidence = (
        fit.predict(rows, kind=kind, times=times) for kind in ("survival", "hazard", "incidence")
    )
    gained = incidence.isel(time=-1) - incidence.isel(time=0)
    assert_allclose((hazard * survival).integrate("time"), gained, atol=2e-3)
    assert_allclose(survival + (incidence.sum("cause") if options else incidence), 1)
    means = fit.predict(rows, horizon=2) - fit.predict(rows, horizon=0.2)
    assert_allclose(means, survival.integrate("time"), atol=1e-5)


@pytest.mark.parametrize("family", ["hazard", "lognormal"])
def test_a_row_is_the_sum_of_its_pieces(family, from_prior):
    data = simulate("hazard", 40, 0).data.assign(start=0.0)
    fit = from_prior(
        psb.Regression("y ~ x", data, family=family, event="seen", entry="start", leaf_scale=0.2), 3
    )
    first, second = data.assign(y=data["y"] / 3, seen=False), data.assign(start=data["y"] / 3)
    assert_allclose(fit.log_likelihood(first) + fit.log_likelihood(second), fit.log_likelihood())


def test_the_density_of_the_graph_is_that_of_the_draws(from_prior, interpreter):
    data = simulate("hazard", 30, 0).data
    fit = from_prior(psb.Regression("y ~ x", data, family="hazard", m=2), 1)
    model, draw = fit.model, fit.idata.posterior.isel(chain=0, draw=0)
    logp = pm.logp(model["y"].owner.inputs[0], data["y"].to_numpy())
    function = pm.compile(model.free_RVs, logp, mode=interpreter, on_unused_input="ignore")
    assert_allclose(
        function(*(draw[v.name].values for v in model.free_RVs)), fit.log_likelihood()[0, 0]
    )


def test_hazards_are_proportional_if_asked(from_prior):
    data, options = simulate("hazard", 60, 0).data, {"family": "hazard", "event": "seen", "m": 2}
    for given, is_proportional in [
        ({}, False),
        ({"nonproportional": "1"}, True),
        ({"monotone": {"x": 1}}, True),
    ]:
        fit = from_prior(psb.Regression("y ~ x", data, **options, **given))
        logs = np.log(fit.predict({"x": [0.2, 0.8]}, kind="hazard", times=[0.1, 1, 2]))
        assert np.allclose(logs.diff("row").diff("time"), 0) == is_proportional


def test_causes_keep_their_labels(from_prior, tmp_path):
    data = simulate("hazard", 60, 0).data
    data["end"] = np.where(data["seen"], np.where(data["z"] > 0, "death", "relapse"), "Censored")
    fit = from_prior(psb.Regression("y ~ 1 + (1 | g)", data, family="hazard", event="end"))
    fit.save(tmp_path / "fit.nc")
    answer = psb.load(tmp_path / "fit.nc").average(
        kind="incidence", times=[1, 2], groups="population"
    )
    assert answer.draws["cause"].values.tolist() == ["death", "relapse"]
    assert {"Intercept[death]", "g_relapse_sd", "baseline_sd[death]"} <= set(fit.summary().index)
    with pytest.raises(ValueError, match="spelling"):
        stray = data.assign(end=["death.", *data["end"][1:]])
        psb.Regression("y ~ 1", stray, family="hazard", event="end")


def test_aalen_johansen_with_late_entries():
    y, entry = np.array([1.0, 2, 3, 4]), np.array([0.0, 0, 1, 2.5])
    causes = np.array([[1, 0, 0, 0], [0, 1, 1, 0]])
    _, shares, at_risk = aalen_johansen(y, causes, np.ones(4), entry)
    assert at_risk.tolist() == [2, 2, 2, 2, 1]
    assert_allclose(shares, [[0, 0.5, 0.5, 0.5, 0.5], [0, 0, 0.25, 0.375, 0.375]])


@pytest.mark.parametrize("options", [{}, CAUSES])
def test_the_plotted_curves_are_the_mean_ones(options, drawn):
    _, fit = drawn("hazard", **options)
    axes = np.ravel(fit.plot_survival("x > 0.5", ax=Figure().subplots(1 + bool(options))))
    times, shares = axes[-1].lines[0].get_data()
    expected = fit.average(
        by="x > 0.5", kind="incidence" if options else "survival", times=times
    ).draws
    expected = expected.mean(("chain", "draw")).values[..., 0]
    assert_allclose(shares, expected[-1] if options else expected, atol=5e-3 if options else 1e-9)
    fit.plot_partial_dependence(
        "x", kind="incidence", times=[1, 2], ax=Figure().subplots(2 * len(axes))
    )


@pytest.mark.parametrize(
    "name", ["mixture", "poisson", "ordinal", "bernoulli", "hazard", "hurdle_gamma"]
)
def test_rows_get_a_density_each(name, drawn):
    case, fit = drawn(name)
    axes = np.ravel(
        fit.plot_density(case.data[:2], ax=Figure().subplots(1 + name.startswith("hurdle")))
    )
    assert all(len(panel.lines) == 2 for panel in axes)
    assert all((line.get_ydata() >= 0).all() for panel in axes for line in panel.lines)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("gaussian", {"kind": "quantile"}, "and `q` go together"),
        ("gaussian", {"q": 0.5}, "and `q` go together"),
        ("gaussian", {"kind": "quantile", "q": 90}, "above 0 and below 1"),
        ("gaussian", {"kind": "hazard", "times": 1}, "`kind` must be one of"),
        ("poisson", {"kind": "density", "outcomes": 0.5}, "whole number"),
        ("ordinal", {"kind": "density", "outcomes": 7}, "had the values"),
        ("categorical", {"kind": "quantile", "q": 0.5}, "no order"),
    ],
)
def test_bad_requests(name, options, message, drawn):
    with pytest.raises(ValueError, match=message):
        drawn(name)[1].predict(**options)


def test_a_group_may_have_the_name_of_a_familys_variable():
    data = simulate("hazard", 40, 0).data.rename(columns={"g": "baseline"})
    assert "baseline_sd" in psb.Regression("y ~ x + (1 | baseline)", data).model.named_vars
    names = psb.Regression("y ~ x + (1 | baseline)", data, family="hazard").model.named_vars
    assert {"baseline_sd", "baseline__sd"} <= set(names)


def test_durations_serve_for_entry_too(from_prior):
    data = simulate("hazard", 40, 0).data
    data = data.assign(start=data["y"] / 2)
    spans = data.assign(**{name: pd.to_timedelta(data[name], unit="D") for name in ("y", "start")})
    fits = (
        psb.Regression("y ~ x", each, family="hazard", entry="start", m=2) for each in (data, spans)
    )
    first, second = (from_prior(model, 2).log_likelihood() for model in fits)
    assert_allclose(first, second, rtol=1e-5)
