"""Interpretation counts the rough part."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import pymc_softbart as psb


@pytest.mark.parametrize("transform", [None, expit])
@pytest.mark.parametrize("feature", ["income", "colour", ("age", "colour")])
def test_dependence_equals_brute_force(rough_trace, frame, feature, transform):
    trace, names = rough_trace(draws=2, scaling="both"), np.atleast_1d(feature)
    curves = psb.conditional_expectation(trace, frame, feature, transform=transform)
    average = psb.partial_dependence(trace, frame, feature, transform=transform)
    assert_allclose(average, curves.mean("row"), atol=1e-9)
    for at in (0, 2, -1):
        point = curves.isel(dict.fromkeys(curves.dims[3:], at))
        values = {name: point[dim].item() for name, dim in zip(names, curves.dims[3:], strict=True)}
        expected = psb.predict(trace, frame.assign(**values)).values
        assert_allclose(point, (transform or np.asarray)(expected), atol=1e-9)


def test_its_derivative_is_the_slope_over_a_tenth_of_the_range(rough_trace):
    X = np.column_stack([np.linspace(0, 20, 41), np.random.default_rng(0).random(41)])
    trace = rough_trace(X, scaling="minmax", leaf_scale=1e-12)
    rows = X[[0, 7, 20]] + [1e-3, 0]
    high, low = rows + np.array([1, 0]), np.maximum(rows - [1, 0], 0)
    rise = (psb.predict(trace, high) - psb.predict(trace, low)).values
    assert np.abs(rise).max() > 0.1
    assert_allclose(psb.derivative(trace, rows, 0), rise / (high - low)[:, 0], atol=1e-8)


def test_boxes_from_the_prior_select_nothing(rough_trace):
    trace = rough_trace(m=1, max_leaves=1, sparse=True, draws=100)
    assert psb.variable_importance(trace)["pip"].max() < 0.05
