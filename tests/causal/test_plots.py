"""The plots show the numbers that the tables give."""

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

matplotlib.use("Agg")
import matplotlib.pyplot as plt

pytestmark = pytest.mark.usefixtures("short_pilots")


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_overlap(drawn, data, ax):
    assert drawn("gaussian").plot_overlap(ax=ax) is ax
    heights, edges, _ = next(x for x in ax.patches if x.get_label() == "True").get_data()
    assert_allclose(heights * data["drug"].sum(), np.histogram(data["p"][data["drug"]], edges)[0])
    assert len(drawn("arms").plot_overlap()) == 3
    points = np.concatenate([x.get_ydata() for x in drawn("dose").plot_overlap().lines[:2]])
    assert_allclose(np.sort(points), np.sort(np.log(data["mg"])))


def test_sorted_effects(drawn, ax):
    fit = drawn("binary")
    curve, null, rug = fit.plot_effects(scale="ratio", ax=ax).lines
    means = fit.conditional_effect(scale="ratio").mean(("chain", "draw"))
    assert_allclose(curve.get_ydata(), np.sort(means))
    assert null.get_ydata()[0] == 1
    assert len(rug.get_xdata()) == (~fit.overlap()["overlaps"]).sum()
    assert drawn("classes").plot_effects()[-1].get_title() == "arm low, category west"


def test_subgroups(drawn, ax):
    fit = drawn("gaussian")
    assert fit.plot_subgroups("site", ax=ax) is ax
    assert_allclose(ax.lines[0].get_xdata(), fit.effect_table("site")["mean"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["north", "south", "west"]


@pytest.mark.parametrize("name", ["dose", "arms"])
def test_dose_response(name, drawn, ax):
    assert drawn(name).plot_dose_response(ax=ax) is ax
    assert_allclose(ax.lines[0].get_ydata(), drawn(name).average_outcome().mean(("chain", "draw")))
