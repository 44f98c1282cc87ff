"""The event study."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_softbart as psb
from benchmarks.panels import staggered
from tests.prior_fit import fit_from_prior

ROLES = {"unit": "unit", "time": "time", "treatment": "on"}
DATA = staggered(40, 0)


def study(data=DATA, formula="y ~ 1", draws=20, **arguments):
    model = psb.EventStudy(formula, data, **ROLES | arguments, m=2, leaf_scale=1e-6)
    return fit_from_prior(model, draws)


def gains(fit):
    return pd.Series(fit.definition.frame["gain"].values, fit.definition.frame.index).sort_index()


def by_hand(data, weights=None):
    """Each treated row's change since its last untreated one, less that of the untreated."""
    y = data.pivot(index="unit", columns="time", values="y")
    untreated = y.where(data.pivot(index="unit", columns="time", values="on") == False)  # noqa: E712
    weights, found = pd.Series(1.0, y.index) if weights is None else weights, {}
    for label, row in data[data["on"]].iterrows():
        base = untreated.loc[row["unit"]].last_valid_index()
        others = (untreated[row["time"]] - untreated[base]).dropna()
        found[label] = (
            row["y"] - y.loc[row["unit"], base] - np.average(others, weights=weights[others.index])
        )
    return pd.Series(found).sort_index()


def test_gains_are_differences_in_differences_also_with_gaps_and_weights():
    kept = (np.random.default_rng(0).random(len(DATA)) < 0.8) | (DATA["time"] == 0)
    data = DATA[kept].assign(w=1 + DATA["unit"] % 3).sample(frac=1, random_state=0)
    assert_allclose(gains(study(data)), by_hand(data))
    fit, expected = (
        study(data, draws=400, weights="w"),
        by_hand(data, data.groupby("unit")["w"].first()),
    )
    assert_allclose(gains(fit), expected)
    draws = fit.average_effect()
    assert (
        abs(draws.mean() - np.average(expected, weights=data["w"][expected.index]))
        < draws.std() / 4
    )


def test_two_periods_have_welchs_standard_error():
    data = staggered(200, 1).query("time in (3, 4)")
    y, on = (data.pivot(index="unit", columns="time", values=name) for name in ("y", "on"))
    arms = (y[4] - y[3]).groupby(on[4])
    draws = study(data, draws=600).average_effect(population=True)
    assert float(draws.std()) == pytest.approx(
        np.sqrt((arms.var() / arms.size()).sum()), rel=4 / 1200**0.5
    )


def test_copies_of_a_unit_in_one_cluster_add_nothing():
    copies = pd.concat(
        [DATA.assign(state=DATA["unit"], unit=DATA["unit"] + 100 * k) for k in range(4)]
    )
    once, often = study(), study(copies.reset_index(drop=True), cluster="state")
    assert float(often.average_effect().std()) == pytest.approx(
        float(once.average_effect().std()), rel=0.05
    )


def test_the_treated_rows_never_move_the_comparison(short_pilots):
    effect = DATA["on"] * (3 + DATA["x"] * DATA["time"])
    moved = study(DATA.assign(y=DATA["y"] + effect + DATA["unit"]), "y ~ x")
    assert_allclose(gains(moved) - gains(study(formula="y ~ x")), effect[DATA["on"]], atol=1e-6)


def test_leads_notice_earlier_trends():
    data = staggered(150, 0)
    data["y"] -= data["time"] * np.sin(2 * data["x"]) / 2
    adopts = data.groupby("unit")["on"].transform("any")
    assert "Leads: no sign" in repr(study(data, draws=200).summary())
    fit = study(data.assign(y=data["y"] + 0.3 * adopts * data["time"]), draws=200)
    table = fit.event_table()
    assert "Leads: earlier trends differ" in repr(fit.summary())
    assert table.loc[-4, "upper"] < 0 < table.loc[0, "lower"] and -1 not in table.index
    assert_allclose(fit.effect_table("event_time"), table.loc[0:])
    assert len(fit.plot_event_study(ax=Figure().subplots()).lines[0].get_xdata()) == 7


def test_dates_and_labels_and_a_saved_fit(short_pilots, tmp_path):
    data = DATA.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA["time"], unit="W"))
    data = data.assign(
        unit="u" + DATA["unit"].astype(str), cohort=np.where(DATA["x"] > 0.5, "old", "new")
    )
    fit = study(data, "y ~ x + cohort")
    fit.save(tmp_path / "fit.nc")
    loaded = psb.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.conditional_effect(), fit.conditional_effect())
    pd.testing.assert_frame_equal(loaded.effect_table("cohort"), fit.effect_table("cohort"))
    assert fit.effect_table("cohort").index[0] == pd.Timestamp("2020-01-29")
    assert fit.conditional_effect()["row"].values.tolist() == DATA.index[DATA["on"]].tolist()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(on=DATA["on"] & (DATA["time"] < 9)), {}, "switches off"),
        (DATA.assign(on=DATA["time"] > 4), {}, "No treated row has an untreated comparison"),
        (DATA.assign(on=(DATA["time"] > 4) & (DATA["unit"] == 0)), {}, "Only one unit"),
        (DATA.assign(time=DATA["time"] // 2), {}, "several rows at one time"),
        (DATA.assign(time="week " + DATA["time"].astype(str)), {}, "no order"),
        (DATA.assign(unit=["U0"] + [f"u{each}" for each in DATA["unit"][1:]]), {}, "spelling"),
        (DATA.assign(w=DATA["time"]), {"weights": "w"}, "changes within a unit"),
        (DATA, {"formula": "y ~ x + (1 | unit)"}, "no group term"),
        (DATA, {"formula": "y ~ x + time"}, "time"),
        (DATA, {"family": "poisson"}, "no setting 'family'"),
    ],
)
def test_bad_panels(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(data, **options)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (DATA.assign(on=DATA["on"] | (DATA["unit"] == 0)), "y ~ 1", "no row before the treatment"),
        (DATA.assign(on=DATA["on"] | (DATA["time"] == 9)), "y ~ 1", "40 treated row.* left out"),
        (DATA.assign(x=DATA["x"] + DATA["time"]), "y ~ x", "changes within units"),
    ],
)
def test_what_is_left_out_is_said(data, formula, message, short_pilots):
    with pytest.warns(UserWarning, match=message):
        study(data, formula)


@pytest.mark.statistical
def test_effects_that_vary_are_recovered():
    data = staggered(400, 0)
    model, truth = psb.EventStudy("y ~ x", data, **ROLES), data.loc[data["on"], "effect"]
    fit = model.fit(draws=250, tune=200, chains=1, random_seed=0, quiet=True)
    draws, rows = fit.average_effect(), fit.conditional_effect()
    assert abs(draws.mean() - truth.mean()) < 4 * draws.std() < 0.25
    assert (
        np.sqrt(np.mean((rows.mean(("chain", "draw")) - truth.to_numpy()) ** 2)) < truth.std() / 2
    )
