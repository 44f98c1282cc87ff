"""Explanations of ready-made fits say which part they cover, and on which scale."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_softbart as psb


def test_a_fit_takes_its_data_and_names_the_scale(train, new, from_prior):
    fit = from_prior(psb.Probit("ill ~ sqrt(x) + site", train, m=3), draws=4)
    with warnings.catch_warnings(action="error"):
        values = psb.shapley_values(fit, new[:5])
    assert_allclose(values.sum("predictor") + values["baseline"], fit.predict(new[:5], kind="link"))
    assert_allclose(values, psb.shapley_values(fit, fit.predictors(new[:5]), train))
    assert list(values["predictor"]) == ["sqrt(x)", "site"]
    assert values.attrs["long_name"] == "f (probit scale, event 'yes')"
    assert list(psb.shapley_values(fit)["row"]) == list(train.index)


@pytest.fixture(scope="module")
def multilevel(train, from_prior):
    model = psb.Regression("y ~ x + site + (1 | clinic)", train, linear="partial", weights="weight")
    return from_prior(model, draws=4)


def test_other_terms_are_named(multilevel):
    with pytest.warns(UserWarning, match="leaves out the model's 'linear', 'clinic'"):
        psb.interaction_strength(multilevel)
    with warnings.catch_warnings(action="error"):
        values = psb.shapley_values(multilevel, var_name="f")
    assert_allclose(values.sum("predictor") + values["baseline"], multilevel.predict(term="f"))


def test_classes_count_only_by_their_differences(train, from_prior):
    fit = from_prior(psb.Regression("site ~ x", train, family="categorical", m=3), draws=2)
    with pytest.warns(UserWarning, match="differences between classes"):
        values = psb.shapley_values(fit)
    assert_allclose(values.sum("predictor") + values["baseline"], fit.predict(kind="link"))


def test_dependence_on_all_columns(multilevel, train):
    axes = multilevel.plot_partial_dependence(data=train[:9], ax=Figure().subplots(3))
    curves = {panel.get_xlabel(): panel.lines[0].get_ydata() for panel in axes}
    assert set(curves) == {"x", "site", "partial"}
    for name, curve in curves.items():
        assert_allclose(curve, np.mean(multilevel.partial_dependence(name, train[:9]), axis=(0, 1)))
