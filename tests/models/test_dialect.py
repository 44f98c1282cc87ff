"""Readers take a fit with no X, intervals have one default, and wrong options name the call."""

import inspect

import pytest
import xarray as xr
from matplotlib.figure import Figure

import pymc_softbart as psb
from pymc_softbart.causal.fit import CausalFit
from pymc_softbart.models.questions.answer import Answer

PUBLIC = [getattr(psb, name) for name in psb.__all__ if name.islower()]
PUBLIC += [
    f for kind in (CausalFit, Answer) for _, f in inspect.getmembers(kind, inspect.isfunction)
]
PUBLIC = [each for each in PUBLIC if not each.__name__.startswith("_")]
NO_INTERVALS = {"plot_convergence", "plot_variable_importance", "plot_overlap", "plot_balance"}


def test_readers_use_the_training_rows_of_a_fit(probit, train):
    xr.testing.assert_allclose(psb.predict(probit), psb.predict(probit, train))
    for read in (psb.partial_dependence, psb.conditional_expectation):
        expected = read(probit, train, "site", ["north"])
        xr.testing.assert_allclose(read(probit, "site", ["north"]), expected)
        xr.testing.assert_allclose(read(probit, feature="site", grid=["north"]), expected)
    assert psb.partial_dependence(probit, ("site", "sqrt(x)")).ndim == 4
    xr.testing.assert_allclose(psb.derivative(probit, 0), psb.derivative(probit, train, 0))


def test_every_interval_has_one_default():
    defaults = {each.__name__: inspect.signature(each).parameters.get("prob") for each in PUBLIC}
    lacking = {name for name, prob in defaults.items() if name.startswith("plot") and prob is None}
    assert lacking <= NO_INTERVALS
    assert {prob.default for prob in defaults.values() if prob} == {0.95, None}


def test_plots_say_which_intervals_they_show(drawn, causal):
    fit = drawn("poisson")[1]
    plots = [
        lambda **options: psb.plot_partial_dependence(fit, "x", **options),
        lambda **options: psb.plot_conditional_expectation(fit, "x", **options),
        lambda **options: psb.plot_derivative(fit, "x", **options),
        lambda **options: fit.plot_partial_dependence("x", **options),
        lambda **options: causal.plot_subgroups("site", **options),
        causal.plot_effects,
        causal.plot_dose_response,
    ]
    for plot in plots:
        assert "80% interval" in plot(prob=0.8, ax=Figure().subplots()).get_title("right")
    with pytest.warns(UserWarning, match="leaves out the model's 'g'"):
        axes = psb.plot_effect_importance(fit, prob=0.8, ax=Figure().subplots(2))
    assert axes[0].get_title("right") == "80% interval"
    with pytest.raises(ValueError, match="Make it again with prob"):
        psb.plot_effect_importance(psb.effect_importance(fit, var_name="f"), prob=0.8)


def test_a_wrong_option_is_reported_under_the_name_that_was_called(causal):
    for name, method in inspect.getmembers(causal, inspect.ismethod):
        parameters = inspect.signature(method).parameters
        if "options" in parameters and not name.startswith("_"):
            needed = ["x" for each in parameters.values() if each.default is each.empty][:-1]
            with pytest.raises(TypeError, match=f"`{name}` has no option 'nonsense'"):
                method(*needed, nonsense=1)


def test_the_summary_names_the_predictors_that_matter(regression):
    (line,) = (each for each in repr(regression.summary()).splitlines() if "Matters" in each)
    assert all(f" {name} (" in line for name in ("x", "site", "gappy"))
