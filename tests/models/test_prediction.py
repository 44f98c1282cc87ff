"""Predictions of the whole model: kinds, partial dependence, and ArviZ's comparisons."""

import arviz as az
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.models.checks.censoring import kaplan_meier
from pymc_softbart.posterior.trace import group

DRAWS = ("chain", "draw")


def test_survival_curves(drawn):
    _, fit = drawn("weibull")
    curves = fit.predict(kind="survival", times=[0, 2])
    assert curves.dims == (*DRAWS, "time", "row")
    shape, scale = group(fit.idata, "posterior")["shape"], np.exp(fit.predict(kind="link"))
    assert_allclose(curves.sel(time=2), np.exp(-((2 / scale) ** shape)))
    assert (curves.sel(time=0) == 1).all()


def test_probabilities(drawn):
    case, fit = drawn("binomial")
    chance = fit.predict(case.data.drop(columns="size"), kind="probability")
    assert_allclose(chance * case.data["size"].to_numpy(), fit.predict())
    for name in ("ordinal", "categorical"):
        assert_allclose(drawn(name)[1].predict(kind="probability").sum("category"), 1)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("poisson", {"kind": "median"}, "`kind` must be one of"),
        ("poisson", {"kind": "probability"}, "no classes"),
        ("poisson", {"kind": "survival", "times": [1]}, "needs the family"),
        ("poisson", {"kind": "outcome", "term": "f"}, "scale of the link"),
        ("weibull", {"kind": "survival"}, "go together"),
        ("weibull", {"kind": "survival", "times": [-1]}, "from 0 up"),
    ],
)
def test_what_a_model_cannot_predict(name, options, message, drawn):
    with pytest.raises(ValueError, match=message):
        drawn(name)[1].predict(**options)


@pytest.mark.parametrize(
    ("name", "feature", "grid", "options"),
    [
        ("poisson", "x", [0.2, 0.9], {}),
        ("slopes", "z", [-1, 2], {}),
        ("slopes", "g", [3, 1], {}),
        ("varying_and_offset", "x", [0.2, 0.9], {}),
        ("categorical", "x", [0.2, 0.9], {"groups": False}),
        ("weibull", "idle", [0.2, 0.9], {"kind": "survival", "times": [1, 2, 3]}),
    ],
)
def test_partial_dependence_is_the_mean_prediction(name, feature, grid, options, drawn):
    case, fit = drawn(name)
    found = fit.partial_dependence(feature, grid=grid, **options)
    for value in grid:
        expected = fit.predict(case.data.assign(**{feature: value}), **options).mean("row")
        assert_allclose(found.sel(grid=value), expected)
    fit.plot_partial_dependence(feature, ax=Figure().subplots(found[0, 0, ..., 0].size), **options)


def test_partial_dependence_reaches_expressions_and_pairs(probit, causal, regression, new):
    """The first has sqrt(x), and the second a propensity that follows x."""
    for fit in (probit, causal, regression):
        found = fit.partial_dependence(("site", "x"), new[:20], (["north", "東"], [0.1, 0.5, 0.9]))
        expected = fit.predict(new[:20].assign(site="東", x=0.1)).mean("row")
        assert_allclose(found.sel(grid_0="東", grid_1=0.1), expected)
    with pytest.raises(ValueError, match="uses no column 'gappy'"):
        probit.partial_dependence("gappy")


def test_a_picked_chain_predicts(drawn):
    _, fit = drawn("categorical")
    picked = type(fit)(fit.definition, fit.idata.sel(chain=0))
    assert_allclose(picked.predict(), fit.predict()[0])


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_arviz_prefers_the_model_that_explains_more(regression, varying, train):
    """The second fit is of another outcome, so it is given the first one's."""
    other = type(varying)(
        psb.VaryingCoefficient("y ~ x", train, covariate="dose (µg/l)"), varying.idata
    )
    traces = {"right": regression.with_log_likelihood(), "wrong": other.with_log_likelihood()}
    assert az.compare(traces).index[0] == "right"
    assert not group(regression.idata, "log_likelihood")


def test_rows_of_weight_zero_are_left_out_of_loo(drawn):
    case, fit = drawn("sd_and_weights")
    rows = group(fit.with_log_likelihood(), "log_likelihood")["row"]
    assert list(rows.values) == list(case.data.index[case.data["h"] > 0])


@pytest.mark.statistical
@pytest.mark.parametrize("name", ["slopes", "varying_and_offset", "sd_and_weights"])
def test_a_known_truth_is_found(name, sample, interpreter, monkeypatch):
    """The error is about the posterior's spread. `benchmarks.multilevel` has every family."""
    monkeypatch.setattr("pymc_softbart.models.terms.group._MANY", 10)  # as with thousands
    case = simulate(name, 300, 0)
    options = {} if case.parameters else {"compile_kwargs": {"mode": interpreter}}
    model = psb.Regression(case.formula, case.data, **case.arguments)
    fit = sample(model, draws=100, tune=120, softbart={"sweeps": 1}, **options)
    mean, summary = fit.predict(), fit.summary()
    assert np.median(np.abs(mean.mean(DRAWS) - case.mean) / mean.std(DRAWS)) < 2 * 0.6745
    assert mean.std(DRAWS).mean() < 0.25 * case.mean.std()
    for row, truth in case.parameters.items():
        assert abs(summary.loc[row, "mean"] - truth) < 4 * summary.loc[row, "sd"], row
    forests = {"beta_z": case.data["x"] - 0.5, "beta_u": -0.3, "log_sd": 2 * case.data["idle"] - 2}
    for term in set(forests) & set(fit.definition.terms):
        draws = psb.predict(fit.idata, fit.predictors(), term)
        assert (
            np.abs(draws.mean(DRAWS).values - forests[term]).mean()
            < 2 * draws.std(DRAWS).mean()
            < 0.4
        )


def test_plots_count_a_row_as_often_as_its_weight(drawn):
    data = simulate("weibull", 40, 0).data.query("h > 0")
    y, seen, counts = data["y"].round(1).to_numpy(), data["seen"].to_numpy(), data["h"].to_numpy()
    repeated = stats.CensoredData.right_censored(y.repeat(counts), ~seen.repeat(counts))
    assert_allclose(kaplan_meier(y, seen, counts)[1][1:], stats.ecdf(repeated).sf.probabilities)

    case, fit = drawn("bernoulli", weights="h")
    shares = psb.plot_fit(fit, ax=Figure().subplots(2))[1].lines[-1].get_xdata()
    data = case.data.assign(p=fit.predict().mean(DRAWS)).query("h > 0").sort_values("p")
    lowest = data[: -(-len(data) // len(shares))]
    assert shares[0] == pytest.approx(np.average(lowest["y"], weights=lowest["h"]))
