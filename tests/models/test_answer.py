"""The table, verdict, comparisons and plot of an answer."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_softbart as psb

pytestmark = pytest.mark.filterwarnings("ignore:The forest ignores")

SAMPLES = ("chain", "draw")


def with_draws(answer, values):
    draws = answer.draws.isel(draw=np.zeros(values.shape[1], int)).copy(data=values)
    return replace(answer, draws=draws.assign_coords(draw=np.arange(values.shape[1])))


@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_the_table_judges_this_very_quantity(regression):
    answer = regression.contrast("site", by="x > 0.5")
    table, draws = answer.table(0.8), answer.draws.to_dataset(name="it")
    assert table.index.names == ["contrast", "x > 0.5"]
    assert table.index[0] == ("south/west vs north", False)
    assert_allclose(table["lower"], answer.draws.quantile(0.1, SAMPLES).values.ravel())
    for column, judge in {"r_hat": az.rhat, "ess": az.ess, "mcse": az.mcse}.items():
        assert_allclose(table[column], judge(draws)["it"].values.ravel(), rtol=1e-2)
    assert repr(answer).startswith("Mean change in y when site goes from north to each other")


def test_the_verdict_names_the_rows_that_cannot_be_trusted(regression):
    answer = regression.average(by="site")
    noise = np.random.default_rng(0).normal(size=(2, 1000, 3))
    assert with_draws(answer, noise).ok
    sticky = np.tile(noise[:1, :20].repeat(25, axis=1), (2, 2, 1))  # all halves are alike
    assert "Too few draws are effective" in with_draws(answer, sticky).verdict
    noise[0, :, 1] += 2
    apart = with_draws(answer, noise)
    assert not apart.ok
    with pytest.warns(UserWarning, match="disagree on 'south/west':"):
        apart.table()
    assert "too few draws" in with_draws(answer, noise[:, :3]).verdict


def test_subgroups_are_compared_draw_by_draw(drawn):
    fit = drawn("poisson")[1]
    means, ratios = fit.average(by="g"), fit.contrast("x", scale="ratio", by="x > 0.5")
    assert len(means.table()) == len(set(fit.definition.frame["g"].values)) > 10
    found = means.compare(reference=3).draws.sel(g="0 vs 3")
    assert_allclose(found, means.draws.sel(g=0) - means.draws.sel(g=3))
    assert_allclose(ratios.compare().draws[..., 0], ratios.draws[..., 1] / ratios.draws[..., 0])
    with pytest.raises(ValueError, match="Ask the question with by="):
        fit.average().compare()
    with pytest.raises(ValueError, match="`reference` must be one of"):
        means.compare(reference="x")


def test_combinations_with_no_rows_are_left_out(regression, train):
    rows = train[(train["site"] != "north") | (train["x"] > 0.5)]
    answer = regression.average(rows, by=["site", "x > 0.5", "gappy > 0.5"])
    assert answer.draws.sel(site="north").isnull().any()
    expected = regression.predict(rows[(rows["site"] == "north") & rows["gappy"].isna()])
    table = answer.table()
    assert len(table) == 15
    assert_allclose(table.loc[("north", True, "missing"), "mean"], expected.mean())


def test_the_plot_shows_the_table_and_names_its_intervals(drawn):
    answer = drawn("ordinal")[1].slope("x", by="x > 0.5")
    axes = answer.plot(prob=0.8, ax=Figure().subplots(4))
    rows = answer.table(0.8).loc[2]
    assert axes[1].get_title() == "category 2"
    assert axes[1].get_title("right") == "50% and 80% intervals"
    assert_allclose(
        np.array(axes[1].collections[0].get_segments())[..., 0], rows[["lower", "upper"]]
    )


def test_imputations_are_pooled_and_judged_each_on_its_own(regression):
    answer = regression.average()
    noise = np.random.default_rng(0).normal(size=(2, 2, 500)) + np.array([0, 5])[:, None, None]
    each = iter(noise)
    pooled = psb.Pool([regression] * 2).apply(lambda _: with_draws(answer, next(each)))
    assert pooled.ok
    assert_allclose(pooled.table()["sd"], noise.std())
    values = iter([[0.1, 0.5], [0.2, 0.5]])
    with pytest.raises(ValueError, match="different questions"):
        psb.Pool([regression] * 2).apply(lambda fit: fit.contrast("x", next(values)))
