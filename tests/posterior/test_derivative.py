"""The analytic derivative against finite differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb


@pytest.mark.parametrize(
    ("name", "step", "size"),
    [("age", 1e-4, 1e-4), ("income", 0.02, 0.02), ("day", pd.Timedelta(seconds=5), 5)],
)
@pytest.mark.parametrize("scaling", ["smooth", "both"])
def test_equals_finite_differences(prior_trace, frame, name, step, size, scaling):
    two_outputs = prior_trace(outputs=2, dim="part", scale=[0.5, 0.1], m=20, scaling=scaling)
    inner = frame[(frame[name] > frame[name].min()) & (frame[name] < frame[name].max())]
    above, below = (
        psb.predict(two_outputs, inner.assign(**{name: inner[name] + shift}))
        for shift in (step, -step)
    )
    expected, slopes = (above - below) / (2 * size), psb.derivative(two_outputs, inner, name)
    assert slopes.dims == ("chain", "draw", "part", "row")
    assert_array_equal(slopes.row, inner.index)
    assert abs(expected).max() > 0
    assert_allclose(slopes, expected, rtol=1e-3, atol=1e-6 * float(abs(expected).max()))


def test_zero_outside_the_range_and_nan_where_missing(trace, frame):
    slopes = psb.derivative(trace, frame.iloc[:3].assign(income=[-1, 1e9, np.nan]), "income")
    assert (slopes[..., :2] == 0).all()
    assert slopes[..., 2].isnull().all()


def test_recovers_a_slope(fit, sparse_data):
    average = psb.derivative(fit, sparse_data[0], "ramp").mean("row")
    assert abs(average.mean() - 3) < 4 * average.std() < 1.5


@pytest.mark.parametrize("name", ["colour", "member"])
def test_levels_have_none(trace, frame, name):
    with pytest.raises(TypeError, match=f"'{name}' is .* no derivative"):
        psb.derivative(trace, frame, name)


def test_hard_trees_have_none(prior_trace, frame):
    with pytest.raises(ValueError, match="hard trees"):
        psb.derivative(prior_trace(bandwidth=0.0), frame, "age")
