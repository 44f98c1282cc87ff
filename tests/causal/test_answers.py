"""Each answer equals what plain arithmetic makes of the fit's predictions."""

import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import pymc_softbart as psb
from pymc_softbart.models.questions import walk

pytestmark = pytest.mark.usefixtures("short_pilots")


def both_arms(fit, data, **options):
    return (fit.predict(data.assign(drug=value), **options) for value in (False, True))


def mean(values, weights):
    return np.average(values, axis=-1, weights=weights)


@pytest.mark.parametrize("name", ["gaussian", "constant", "binary", "rate", "ordinal", "slopes"])
def test_effects_are_contrasts_of_predictions(name, drawn, data):
    fit = drawn(name)
    before, after = both_arms(fit, data)
    xr.testing.assert_allclose(fit.conditional_effect(), (after - before).rename("effect"))
    assert_allclose(fit.conditional_effect(data, scale="ratio"), after / before)
    before, after = both_arms(fit, data, kind="link")
    assert_allclose(fit.conditional_effect(scale="link"), after - before, atol=1e-12)


def test_a_ratio_is_that_of_the_means_and_rows_count_by_their_weight(drawn, data):
    fit = drawn("binary")
    before, after = (mean(each, data["times"]) for each in both_arms(fit, data))
    assert_allclose(fit.average_effect(), after - before)
    assert_allclose(fit.average_effect(scale="ratio"), after / before)
    assert_allclose(fit.average_outcome(), np.stack([before, after], axis=-1))


def test_a_binomial_effect_is_a_risk_in_one_trial(drawn, data):
    before, after = both_arms(drawn("binomial"), data)
    expected = (after - before).sum("row") / (data["times"] + 9).sum()
    assert_allclose(drawn("binomial").average_effect(), expected)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_restricted_mean_is_the_area_under_the_survival_curve(family, drawn, data):
    fit, rows, roots = drawn(family), data[:4], np.linspace(0, 1, 401)
    times = 2 * roots**4  # close together where a curve can be steep
    before, after = both_arms(fit, rows, kind="survival", times=times)
    area = simpson((after - before).values, x=times, axis=2)
    assert_allclose(fit.conditional_effect(rows, horizon=2), area, atol=1e-5)
    followed = data.groupby("drug")["time"].max().min()
    assert_allclose(fit.average_effect(), fit.average_effect(horizon=followed))
    assert f"up to {followed:g}" in fit.average_effect().long_name
    before, after = both_arms(fit, rows)
    assert_allclose(fit.conditional_effect(rows, horizon=np.inf), after - before)


@pytest.mark.parametrize("name", ["arms", "classes"])
def test_each_arm_is_compared_with_the_control(name, drawn, data):
    fit = drawn(name)
    under = {arm: fit.predict(data.assign(arm=arm)) for arm in ("placebo", "low", "high")}
    for arm in ("low", "high"):
        effect = under[arm] - under["placebo"]
        assert_allclose(fit.conditional_effect().sel(arm=arm), effect, atol=1e-12)
        for over, rows in [("treated", arm), ("untreated", "placebo")]:
            expected = mean(effect, data["arm"] == rows)
            assert_allclose(fit.average_effect(over=over).sel(arm=arm), expected, atol=1e-12)
    between = (under["high"] - under["low"]).mean("row")
    assert_allclose(fit.average_effect(contrast=("low", "high")), between, atol=1e-12)


def test_a_dose_response_curve(drawn, data):
    fit, doses = drawn("dose"), [-0.5, 0.3, 1.2]
    under = [fit.predict(data.assign(mg=np.exp(dose))) for dose in doses]
    curve = fit.average_outcome(grid=doses)
    assert_allclose(curve, np.stack([each.mean("row") for each in under], axis=-1))
    assert_allclose(fit.conditional_effect(contrast=doses[::2]), under[2] - under[0], atol=1e-12)
    quartiles = np.log(data["mg"]).quantile([0.25, 0.75])
    assert_allclose(fit.average_effect(), fit.average_effect(contrast=quartiles))
    slopes = np.diff(curve) / np.diff(doses)
    assert np.abs(np.diff(slopes)).max() > 0.01  # the curve can bend


def test_a_slope_follows_a_treatment_that_is_a_comparison(drawn, data):
    fit = drawn("compared")
    expected = fit.predict(data.assign(arm="low")) - fit.predict(data.assign(arm="high"))
    assert_allclose(fit.conditional_effect(), expected)
    assert_allclose(
        fit.conditional_effect(data[["x"]], groups=False), fit.idata.posterior["effect"]
    )


def test_a_new_group_has_one_effect_for_all_its_rows(drawn, data, monkeypatch):
    monkeypatch.setattr(walk, "CHUNK_ROWS", 7)
    fit, new = drawn("slopes"), data.assign(clinic=99)
    own = fit.conditional_effect(new, new_groups=True) - fit.conditional_effect(new, groups=False)
    assert float(own.std("row").max()) < 1e-12 < float(own.std())


def test_populations(drawn, data, monkeypatch):
    monkeypatch.setattr(walk, "CHUNK_ROWS", 32)
    fit, p, drug = drawn("survey"), data["p"], data["drug"]
    kept = p >= min(0.05, drug.mean() / 10)
    assert 0 < kept.mean() < 1
    for options, weights in [
        ({}, 1),
        ({"treated": True}, drug),
        ({"over": "untreated"}, ~drug),
        ({"over": "overlap"}, p * (1 - p)),
        ({"over": "untreated", "trim": True}, ~drug & kept),
    ]:
        expected = mean(fit.idata.posterior["effect"], weights * data["times"])
        assert_allclose(fit.average_effect(**options), expected)


@pytest.mark.parametrize("name", ["gaussian", "binary", "survey", "slopes"])
def test_the_bootstrap_adds_the_variance_of_sampling(name, drawn, data):
    """Of a Dirichlet mean over n units it is their variance over n + 1."""
    fit, draws = copy.copy(drawn(name)), 3000
    fit.idata = fit.idata.isel(draw=[3] * draws)
    effects = fit.conditional_effect().values[0, 0]
    if name == "survey":  # to first order
        shares = data["times"] / data["times"].sum()
        variance = np.sum((shares * (effects - shares @ effects)) ** 2)
    else:
        units = effects.repeat(data["times"]) if name == "binary" else effects
        units = units.reshape(-1, 6).mean(axis=0) if name == "slopes" else units
        variance = units.var() / (len(units) + 1)
    found = fit.average_effect(population=True, random_seed=0)
    assert float(found.var()) == pytest.approx(variance, rel=5 * np.sqrt(2 / draws))
    assert abs(found.mean() - fit.average_effect().mean()) < 5 * np.sqrt(variance / draws)


def test_subgroups(drawn, data):
    fit = drawn("binary")
    table = fit.effect_table(["site", "x > 0.5"], over="treated", scale="ratio", prob=0.8)
    for (site, high), row in table.iterrows():
        rows = data[(data["site"] == site) & ((data["x"] > 0.5) == high) & data["drug"]]
        draws = fit.average_effect(rows, scale="ratio")
        expected = [len(rows), draws.mean(), draws.quantile(0.9)]
        assert_allclose(row[["rows", "mean", "upper"]], expected)
    assert table["rows"].sum() == data["drug"].sum()
    assert fit.effect_table("x")["rows"].tolist() == [23, 22, 22, 23]
    mostly_one = data.assign(unused=data["x"].where(data["x"] < 0.2, 1.0))
    assert fit.effect_table("unused", mostly_one)["rows"].iloc[-1] == (data["x"] >= 0.2).sum()
    days = data.assign(unused=pd.date_range("2020", periods=len(data)))
    assert fit.effect_table("unused", days).index[0] == "<= 2020-01-23"
    gappy = data.assign(unused=data["unused"].where(data["x"] > 0.2))
    assert fit.effect_table("unused", gappy)["rows"].iloc[-1] == (data["x"] <= 0.2).sum()


def test_tables_label_arms_and_classes(drawn, data):
    fit = drawn("classes")
    table = fit.effect_table("unused", data, over="treated")
    rows = data[(data["unused"] == 1) & (data["arm"] == "low")]
    expected = fit.average_effect(rows).sel(arm="low", category="south").mean()
    assert_allclose(table.loc[("low", "south", 1), ["rows", "mean"]], [len(rows), expected])
    summary = fit.summary().loc["average_effect[low, south]"]
    assert_allclose(fit.effect_table().loc[("low", "south", "average")][1:], summary)


def test_the_projection_is_weighted_least_squares(drawn, data):
    fit, root = drawn("binary"), np.sqrt(data["times"].to_numpy())[:, None]
    Z = np.column_stack([np.ones(len(data)), data["x"], pd.get_dummies(data["site"]).iloc[:, 1:]])
    expected = np.linalg.lstsq(root * Z, root * fit.conditional_effect().values[0].T)[0]
    table = fit.effect_projection("x + site")
    assert list(table.index) == ["Intercept", "x", "site[south]", "site[west]"]
    assert_allclose(table[["mean", "sd"]].T, [expected.mean(axis=1), expected.std(axis=1)])
    wider = fit.effect_projection("x + site", population=True, random_seed=0)
    assert_allclose(wider["mean"], table["mean"], atol=table["sd"].max())


def test_top_shares(drawn, data):
    fit = drawn("gaussian")
    effects = fit.conditional_effect().mean(("chain", "draw")).to_series()
    assert_allclose(
        fit.top_effects([0.2, 1])["mean"], [effects.nlargest(18).mean(), effects.mean()]
    )
    assert_allclose(fit.top_effects(0.2, lowest=True)["mean"], effects.nsmallest(18).mean())
    by_x = effects[data["x"].nlargest(9).index].mean()
    assert_allclose(fit.top_effects(0.1, priority="x")["mean"], by_x)
    tied = fit.top_effects(0.1, priority="site == 'west'")
    assert_allclose(tied["mean"], effects[data["site"] == "west"].mean())


def test_a_constant_effect_has_no_forest(drawn):
    fit = drawn("constant")
    assert_allclose(fit.average_effect(population=True), fit.idata.posterior["effect"])
    assert list(fit.predictors()) == ["x"]
    assert fit.moderation().loc["(all)", ["upper", "certainty"]].tolist() == [0, 0]


def test_one_chain_may_be_picked(drawn):
    fit = copy.copy(drawn("arms"))
    whole, fit.idata = fit.average_effect(), fit.idata.sel(chain=0)
    xr.testing.assert_equal(fit.average_effect(), whole.sel(chain=0))


def test_every_design_is_saved(any_design, data, tmp_path):
    any_design.save(tmp_path / "fit.nc")
    loaded = psb.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(
        loaded.conditional_effect(data), any_design.conditional_effect(data)
    )
    xr.testing.assert_equal(loaded.predict(), any_design.predict())
    pd.testing.assert_frame_equal(loaded.overlap(), any_design.overlap())
    for each in any_design.model.data_vars:
        np.testing.assert_array_equal(loaded.model[each.name].get_value(), each.get_value())


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("gaussian", lambda fit: fit.average_effect(over="att"), "`over` must be one of"),
        ("gaussian", lambda fit: fit.average_effect(scale="odds"), "`scale` must be one of"),
        ("gaussian", lambda fit: fit.average_effect(trim=0.1), "True or False"),
        ("gaussian", lambda fit: fit.average_effect(horizon=3), "needs the family"),
        ("gaussian", lambda fit: fit.average_effect(treated=True, over="overlap"), "contradicts"),
        ("gaussian", lambda fit: fit.effect_table("unused"), "Pass the frame as `data`"),
        ("gaussian", lambda fit: fit.effect_projection("x + I(2 * x)"), "repeat each other"),
        ("gaussian", lambda fit: fit.top_effects(20), "above 0 and up to 1"),
        ("weibull", lambda fit: fit.average_effect(horizon=-1), "positive time"),
        ("ordinal", lambda fit: fit.top_effects(), "Each class has its own effect"),
        ("arms", lambda fit: fit.average_effect(contrast=("low", "hihg")), "no value 'hihg'"),
        ("arms", lambda fit: fit.average_effect(contrast="low"), "two values"),
        ("arms", lambda fit: fit.average_outcome(over="treated"), "Several arms"),
        ("dose", lambda fit: fit.average_effect(contrast=(0, 50)), "says nothing about 50"),
        ("dose", lambda fit: fit.average_effect(treated=True), "A dose has no treated"),
        ("survey", lambda fit: fit.average_effect({"x": [0.5]}), "no column 'times'"),
    ],
)
def test_bad_questions(name, call, message, drawn):
    with pytest.raises((TypeError, ValueError), match=message):
        call(drawn(name))
