"""The plots draw the numbers that the functions return."""

import sys
from contextlib import nullcontext

import arviz as az
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import softmax

import pymc_softbart as psb

pytestmark = pytest.mark.filterwarnings("ignore:`selected`")  # these traces are not sparse

SAMPLES = ("chain", "draw")


@pytest.fixture
def ax():
    return Figure().subplots()


def test_whole_numbers_get_whole_ticks(trace, frame, ax):
    psb.plot_partial_dependence(trace, frame, "age", grid=np.arange(30, 48), ax=ax)
    assert not (ax.get_xticks() % 1).any()


def test_partial_dependence_band(trace, frame, ax):
    assert psb.plot_partial_dependence(trace, frame, "age", transform=np.exp, ax=ax) is ax
    draws = psb.partial_dependence(trace, frame, "age", transform=np.exp)
    assert_allclose(ax.lines[0].get_data(), [draws.grid, draws.mean(SAMPLES)])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    low, high = draws.quantile([0.025, 0.975], SAMPLES)
    assert_allclose([band.min(), band.max()], [low.min(), high.max()])
    assert ax.get_xlabel() == "age"


def test_a_panel_for_each_output(two_outputs, frame, ax):
    plt.switch_backend("agg")
    axes = psb.plot_partial_dependence(two_outputs, frame, "colour")
    plt.close(axes[0].figure)
    draws = psb.partial_dependence(two_outputs, frame, "colour")
    for panel, part in zip(axes, "ab", strict=True):
        assert panel.get_title() == f"part {part}"
        assert [label.get_text() for label in panel.get_xticklabels()] == list(draws.grid.values)
        assert_allclose(panel.lines[0].get_ydata(), draws.sel(part=part).mean(SAMPLES))
    with pytest.raises(ValueError, match="2 panel"):
        psb.plot_variable_importance(two_outputs, ax=ax)


@pytest.mark.parametrize("pair", [("colour", "age"), ("age", "colour"), ("smoker", "colour")])
def test_pair_with_levels(trace, frame, ax, pair):
    psb.plot_partial_dependence(trace, frame, pair, ax=ax)
    mean = psb.partial_dependence(trace, frame, pair).mean(SAMPLES)
    red = mean.sel({f"grid_{pair.index('colour')}": "red"})
    assert ax.lines[-1].get_label() == "red"
    assert_allclose(ax.lines[-1].get_ydata(), red)


def test_surface(trace, frame, ax):
    psb.plot_partial_dependence(trace, frame, ("day", "income"), ax=ax)
    mean = psb.partial_dependence(trace, frame, ("day", "income")).mean(SAMPLES)
    assert_allclose([ax.collections[0].zmin, ax.collections[0].zmax], [mean.min(), mean.max()])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "income")


def test_conditional_expectation(two_outputs, frame):
    axes = psb.plot_conditional_expectation(two_outputs, frame, "age", ax=Figure().subplots(2))
    curves = psb.conditional_expectation(two_outputs, frame, "age").mean(SAMPLES)
    for panel, expected in zip(axes, curves, strict=True):
        *thin, thick = (line.get_ydata() for line in panel.lines)
        assert_allclose(thin, expected)
        assert_allclose(thick, expected.mean("row"))


def test_derivative(trace, frame, ax):
    psb.plot_derivative(trace, frame, "income", ax=ax)
    seen = frame.dropna()
    expected = psb.derivative(trace, seen, "income").median(SAMPLES)
    assert_allclose(ax.lines[0].get_data(), [seen["income"], expected])


def test_variable_importance(fit, ax):
    psb.plot_variable_importance(fit, ax=ax)
    pip, names = psb.variable_importance(fit)["pip"], [t.get_text() for t in ax.get_yticklabels()]
    assert set(names[:3]) == {"wave", "bowl", "ramp"}
    assert_allclose([bar.get_width() for bar in ax.patches], pip[names])


@pytest.mark.filterwarnings("error")
def test_fit(fit, sparse_data):
    trace, scatter = psb.plot_fit(fit, "mu", ax=Figure().subplots(2))
    assert_allclose([line.get_ydata() for line in trace.lines], fit.posterior["sigma"])
    expected = [sparse_data[1], fit.posterior["mu"].mean(SAMPLES)]
    assert_allclose(scatter.lines[0].get_data(), expected)


def test_fit_from_forests_alone(trace, frame):
    y = expected = np.exp(psb.predict(trace, frame)).mean(SAMPLES).values
    _, scatter = psb.plot_fit(trace, observed=y, transform=np.exp, ax=Figure().subplots(2))
    assert_allclose(scatter.lines[0].get_data(), [y, expected])
    with pytest.raises(ValueError, match="Set `observed`"):
        psb.plot_fit(trace)
    with pytest.raises(ValueError, match="has shape"):
        psb.plot_fit(trace, observed=y[:5])


def test_links_of_plots_see_all_outputs(two_outputs, frame):
    link = {"transform": lambda f: softmax(f, axis=0)}
    shares = softmax(psb.predict(two_outputs, frame).values, axis=2).mean(axis=(0, 1))
    _, scatter = psb.plot_fit(two_outputs, observed=shares.T, ax=Figure().subplots(2), **link)
    assert_allclose(scatter.lines[0].get_data(), [shares.ravel()] * 2)
    axes = psb.plot_conditional_expectation(two_outputs, frame, 0, ax=Figure().subplots(2), **link)
    first, second = (np.array([line.get_ydata() for line in panel.lines]) for panel in axes)
    assert_allclose(first + second, 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("outcome", "others", "cause"),
    [
        (lambda f, z: f + 0.1 * z, {"nu": 4.0}, None),
        (lambda f, z: f + 3 * z, {}, "further from it than `sigma`"),
        (lambda f, z: np.exp(f) + 0.1 * z, {}, "do not centre on it"),
        (lambda f, z: f + 0.1 * z, {"slope": -0.01}, "also has 'slope'"),
    ],
)
def test_a_term_is_not_passed_off_as_the_mean(trace, outcome, others, cause):
    f, z = np.random.default_rng(0).normal(size=(2, 500))
    draws = {name: (SAMPLES, [[value]]) for name, value in {"sigma": 0.1, **others}.items()}
    draws["f_forest"] = trace["posterior/f_forest"].variable[:1, :1]
    idata = trace.copy()
    idata["posterior"] = xr.Dataset({"f": ((*SAMPLES, "row"), [[f]]), **draws})
    with pytest.warns(UserWarning, match=cause) if cause else nullcontext():
        _, scatter = psb.plot_fit(idata, observed=outcome(f, z), ax=Figure().subplots(2))
    assert scatter.get_ylabel() == "fitted f"


def test_without_matplotlib(trace, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib"):
        psb.plot_variable_importance(trace)


def test_dependence_on_all_predictors(two_outputs, frame):
    axes = psb.plot_partial_dependence(two_outputs, frame, ax=Figure().subplots(2, 3))
    assert [panel.get_xlabel() for panel in axes] == list(frame)
    assert len({panel.get_ylim() for panel in axes}) == 1
    for panel, name in zip(axes, frame, strict=True):
        mean = psb.partial_dependence(two_outputs, frame, name).mean(SAMPLES)
        assert_allclose([line.get_ydata() for line in panel.lines], mean)
    with pytest.raises(ValueError, match="Name that one"):
        psb.plot_partial_dependence(two_outputs, frame, grid=[1, 2])


def test_shapley_values_of_all_rows(trace, ax):
    values = psb.shapley_values(trace)
    assert psb.plot_shapley_values(values, ax=ax) is ax
    mean, dots = values.mean(SAMPLES).to_pandas(), ax.collections[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == list(mean.abs().mean().sort_values(ascending=False).index)
    x, y = dots.get_offsets().T
    is_age = np.rint(y) == names.index("age")
    by_colour = x[is_age][np.argsort(dots.get_array()[is_age])]
    assert_allclose(by_colour, mean["age"].iloc[np.argsort(values["number"].values[:, 0])])


def test_shapley_values_of_one_row_lead_to_its_fit(two_outputs, frame, monkeypatch):
    monkeypatch.setattr("pymc_softbart.explain.plots._MAX_LINES", 4)
    values, f = (
        psb.shapley_values(two_outputs, frame),
        psb.predict(two_outputs, frame).mean(SAMPLES),
    )
    axes = psb.plot_shapley_values(values, "case 3", ax=Figure().subplots(2))
    for panel, fitted in zip(axes, f, strict=True):
        first, *_, last = panel.patches
        assert_allclose(first.get_x(), fitted.mean())
        assert_allclose(last.get_x() + last.get_width(), fitted[3])
        assert panel.get_yticklabels()[-1].get_text() == "3 others"
    with pytest.raises(ValueError, match="label of exactly one row"):
        psb.plot_shapley_values(values, 3)
    with pytest.raises(TypeError, match="unaveraged"):
        psb.plot_shapley_values(values.mean(SAMPLES))


def test_effects_and_interactions(two_outputs, trace, ax):
    table = psb.effect_importance(two_outputs)
    axes = psb.plot_effect_importance(table, ax=Figure().subplots(2, 2))
    assert_allclose(axes[1].lines[0].get_xdata(), table.loc["a", "r_squared"])
    assert_allclose(axes[2].lines[0].get_xdata(), table.loc["b", "effect"])
    pairs = psb.interaction_strength(trace)
    assert psb.plot_effect_importance(pairs, ax=ax) is ax
    assert ax.get_yticklabels()[0].get_text() == " and ".join(pairs.index[0])
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], pairs.iloc[0, 1:])
    with pytest.raises(TypeError, match="effect_importance"):
        psb.plot_effect_importance(psb.variable_importance(trace))


def test_convergence_over_rows(fit, trace):
    axes, f = psb.plot_convergence(fit, ax=Figure().subplots(2)), fit.posterior["f"].to_dataset()
    for panel, statistic in zip(axes, (az.rhat, az.ess), strict=True):
        assert_allclose(panel.lines[0].get_xdata()[1:], np.sort(statistic(f)["f"]))
    with pytest.raises(ValueError, match="Sample longer"):
        psb.plot_convergence(trace)
