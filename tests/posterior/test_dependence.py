"""Partial dependence and conditional expectation against brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax

import pymc_softbart as psb
from pymc_softbart.posterior import trace as trace_module
from pymc_softbart.posterior.grid import make_grid
from pymc_softbart.predictors import Encoding


def brute_force(trace, X, name, grid):
    """(..., row, grid), by setting the column and predicting."""
    return np.stack([psb.predict(trace, X.assign(**{name: v})).values for v in grid], axis=-1)


@pytest.mark.parametrize("transform", [None, expit])
@pytest.mark.parametrize("feature", [5, 2, "colour", "member", "day"])
def test_equals_brute_force(trace, frame, feature, transform):
    """Scenario 27."""
    name = feature if isinstance(feature, str) else frame.columns[feature]
    curves = psb.conditional_expectation(trace, frame, feature, transform=transform)
    average = psb.partial_dependence(trace, frame, feature, transform=transform)
    some = np.unique(np.linspace(0, average.grid.size - 1, 5).astype(int))
    expected = (transform or np.asarray)(brute_force(trace, frame, name, average.grid.values[some]))
    assert np.ptp(expected, axis=-1).max() > 0.01
    assert_allclose(curves[..., some], expected, atol=1e-9)
    assert_allclose(average[..., some], expected.mean(axis=-2), atol=1e-9)
    assert average.dims == ("chain", "draw", "grid")
    assert average.grid.attrs["long_name"] == name
    assert curves.dims == ("chain", "draw", "row", "grid")
    assert_array_equal(curves.row, frame.index)


def test_default_grids(trace, frame):
    """Scenario 27: right labels. They come from the fit, so one row gets them all."""
    for X in (frame, frame.iloc[:1]):
        grids = {name: psb.partial_dependence(trace, X, name).grid.values for name in frame}
        assert list(grids["colour"]) == ["blue", "cyan", "green", "pink", "red"]
        assert list(grids["smoker"]) == [0, 1]
        assert grids["member"].dtype == bool
        for name in ("age", "income", "day"):
            assert list(grids[name][[0, -1]]) == [frame[name].min(), frame[name].max()]
            assert len(grids[name]) >= 17


@pytest.mark.parametrize(
    ("name", "grid"), [("colour", ["red", "blue"]), ("income", [3e4, np.nan, 0.0])]
)
def test_given_grid_keeps_its_order(trace, frame, name, grid):
    average = psb.partial_dependence(trace, frame, name, grid)
    assert_array_equal(average.grid, grid)
    assert_allclose(average, brute_force(trace, frame, name, grid).mean(axis=-2), atol=1e-9)


@pytest.mark.parametrize("transform", [None, np.exp])
def test_pair_with_two_outputs(two_outputs, frame, transform):
    incomes = [2e4, 4e4]
    average = psb.partial_dependence(
        two_outputs, frame, ("income", 1), (incomes, None), transform=transform
    )
    assert average.dims == ("chain", "draw", "part", "grid_0", "grid_1")
    for income in incomes:
        values = brute_force(
            two_outputs, frame.assign(income=income), "colour", average.grid_1.values
        )
        expected = (transform or np.asarray)(values).mean(axis=-2)
        assert_allclose(average.sel(grid_0=income), expected, atol=1e-9)


def test_a_link_sees_all_outputs(two_outputs, frame):
    grid, link = [30.0, 60.0], {"transform": lambda f: softmax(f, axis=0)}
    expected = softmax(brute_force(two_outputs, frame, "age", grid), axis=2)
    curves = psb.conditional_expectation(two_outputs, frame, "age", grid, **link)
    assert_allclose(curves, expected, atol=1e-9)
    stacked = two_outputs.copy()
    stacked["posterior"] = stacked["posterior"].to_dataset().stack(sample=("chain", "draw"))
    average = psb.partial_dependence(stacked, frame, "age", grid, **link)
    average = average.unstack().transpose("chain", "draw", ...)
    assert_allclose(average, expected.mean(axis=3), atol=1e-9)


@pytest.mark.parametrize("axis", [None, 1, -1])
@pytest.mark.parametrize("size", [1, 3])
def test_a_link_over_another_axis_is_refused(two_outputs, frame, axis, size):
    X, grid = frame.iloc[:size], [30.0, 40.0, 50.0][:size]
    with pytest.raises(ValueError, match="outputs, which are on the first axis"):
        psb.partial_dependence(two_outputs, X, "age", grid, transform=lambda f: softmax(f, axis))


@pytest.mark.parametrize("scaling", ["smooth", "quantile", "minmax"])
def test_grids_of_whole_numbers_days_and_ordered_levels(scaling):
    rng, sizes = np.random.default_rng(0), ["small", "medium", "large"]
    X = pd.DataFrame({"hour": np.arange(240) % 24, "tens": 10 * rng.integers(500, size=240)})
    X["day"] = pd.Timestamp("2020") + pd.to_timedelta(X["tens"] / 10, unit="D")
    X["size"] = pd.Categorical(sizes * 80, sizes, ordered=True)
    encoding = Encoding.learn(X, scaling)
    hour, tens, day, size = (
        make_grid(encoding, encoding.codes(X), name, None).coords["grid"].values for name in X
    )
    assert list(hour) == list(range(24))
    assert 40 < len(tens) <= 50
    assert not (tens % 10).any()
    assert_array_equal(day, day.astype("M8[D]"))
    assert list(size) == sizes


@pytest.mark.parametrize("options", [{"bandwidth": 0.0}, {"alpha": 0.01}, {"beta": 0.3}])
def test_hard_bare_and_deep_trees(prior_trace, frame, options):
    trace, grid = prior_trace(**options), [30.0, 60.0]
    expected = brute_force(trace, frame, "age", grid)
    assert_allclose(psb.conditional_expectation(trace, frame, "age", grid), expected, atol=1e-9)


def test_chunks_change_nothing(trace, frame, monkeypatch):
    def results():
        return [
            psb.predict(trace, frame),
            psb.partial_dependence(trace, frame, "age"),
            psb.partial_dependence(trace, frame, "age", transform=np.exp),
            psb.conditional_expectation(trace, frame, ("age", "smoker")),
            psb.derivative(trace, frame, "age"),
        ]

    whole = results()
    monkeypatch.setattr(trace_module, "_ROW_CHUNK", 256 * 24)
    monkeypatch.setattr(trace_module, "_FOREST_CHUNK", 1000)
    for chunked, expected in zip(results(), whole, strict=True):
        assert_allclose(chunked, expected, atol=1e-12)


def test_recovers_a_line(fit, sparse_data):
    curve = psb.partial_dependence(fit, sparse_data[0], "ramp", [0.2, 0.8])
    slope = curve.diff("grid") / 0.6
    assert abs(slope.mean() - 3) < 4 * slope.std() < 1.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"feature": "Age"}, "no predictor 'Age'"),
        ({"feature": ("age", 0)}, "pair of different"),
        ({"feature": [0, 1, 2]}, "pair of different"),
        ({"feature": (0, 2), "grid": [30, 40]}, "must be a pair"),
        ({"feature": "age", "grid": 20}, "list of the predictor's values"),
        ({"feature": "colour", "grid": ["mauve"]}, "unseen"),
        ({"feature": "age", "grid": [np.nan]}, "missing"),
        ({"feature": "age", "transform": np.mean}, "same shape"),
        ({"feature": "age", "transform": "exp"}, "must be a function"),
    ],
)
def test_bad_arguments(trace, frame, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        psb.partial_dependence(trace, frame, **arguments)
