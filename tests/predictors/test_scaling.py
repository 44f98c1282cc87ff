"""The maps of numeric columns onto [0, 1]."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PchipInterpolator
from scipy.stats import norm

from pymc_softbart.predictors import Encoding

SCALINGS = ["smooth", "quantile", "minmax", "both"]


def learn(values, scaling="smooth"):
    return Encoding.learn(values, scaling).predictors[0]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_minmax_is_linear_and_level_outside():
    predictor = learn([2, 3, 10], "minmax")
    assert_array_equal(predictor.unit([-5, 2, 4, 10, 99]), [[0, 0, 0.25, 1, 1]])
    assert_array_equal(predictor.slopes([-5, 2, 4, 10, 99]), [[0, 0.125, 0.125, 0.125, 0]])


def test_both_gives_the_smooth_rank_and_the_line_before_the_gaps(rng):
    values = np.append(rng.lognormal(size=50), np.nan)
    rank, gaps = learn(values).unit(values)
    line, _ = learn(values, "minmax").unit(values)
    assert_array_equal(learn(values, "both").unit(values), [rank, line, gaps])


def test_quantile_is_the_empirical_cdf():
    assert_array_equal(learn([1, 2, 2, 9, 50], "quantile").unit([1, 2, 9, 50]), [[0, 0.5, 0.75, 1]])


def test_quantile_knots_are_capped(rng):
    values = np.sort(rng.lognormal(size=20_000))
    predictor = learn(values, "quantile")
    assert len(predictor.curve.knots) == 1_000
    assert_allclose(predictor.unit(values)[0], np.linspace(0, 1, 20_000), atol=1.1e-3)


@pytest.mark.parametrize("scaling", SCALINGS)
def test_two_values_and_one(scaling):
    assert_array_equal(learn([7, 7, 7, -1], scaling).unit([-1, 7]), [[0, 1]])
    assert_array_equal(learn([7, 7], scaling).unit([-1, 7, 9]), [[0.5, 0.5, 0.5]])
    assert_array_equal(learn([7], scaling).slopes([7]), [[0]])


@pytest.mark.parametrize("count", [3, 5, 129, 1_000])
def test_an_even_grid_gives_a_straight_line(count):
    grid = np.linspace(0, 1, count)
    # Kernels are reflected only once, which shows with the wide ones of a tiny sample.
    assert_allclose(learn(grid).unit(grid)[0], grid, atol=2e-3)


def test_smoothing_removes_most_of_the_sampling_wiggle(rng):
    def wiggle(scaling):
        return np.mean([np.std(learn(row, scaling).unit(row)[0] - row) for row in samples])

    samples = rng.random((20, 250))
    assert wiggle("smooth") < 0.6 * wiggle("quantile")


def test_a_large_normal_sample_gives_the_normal_cdf(rng):
    grid = np.linspace(-3, 3, 50)
    assert_allclose(learn(rng.normal(size=100_000)).unit(grid)[0], norm.cdf(grid), atol=0.015)


@pytest.mark.parametrize("shape", ["skewed", "outliers", "zero-inflated", "two clusters"])
def test_awkward_columns_keep_their_resolution(rng, shape):
    bulk, extra = {
        "skewed": (rng.lognormal(sigma=3, size=1_000), []),
        "outliers": (rng.random(1_000), [-1e30, 1e9]),
        "zero-inflated": (rng.exponential(size=1_000), np.zeros(20_000)),
        "two clusters": (rng.normal(size=1_000) + np.repeat([0, 1e4], 500), []),
    }[shape]
    deciles = np.quantile(bulk, np.linspace(0.05, 0.95, 10))
    assert np.diff(learn(np.r_[bulk, extra]).unit(deciles)[0]).min() > 0.04


@pytest.mark.parametrize("scaling", SCALINGS)
@pytest.mark.parametrize(("shift", "factor"), [(0, 1e-15), (1e9, 1), (-3e9, 1e9), (0, 1e-200)])
def test_shifting_and_rescaling_change_nothing(rng, scaling, shift, factor):
    values = rng.gamma(2, size=300).round(2)
    moved = shift + factor * values
    assert_allclose(
        learn(moved, scaling).unit(moved), learn(values, scaling).unit(values), atol=1e-5
    )


def test_the_cubic_is_pchip_between_inner_knots(rng):
    predictor = learn(rng.lognormal(size=500))
    knots = predictor.curve.knots
    reference = PchipInterpolator(knots, predictor.curve.heights)
    grid = np.linspace(knots[1], knots[-2], 2_000)
    assert 16 <= len(knots) <= 32
    assert_allclose(predictor.unit(grid)[0], reference(grid), atol=1e-12)
    assert_allclose(predictor.slopes(grid)[0], reference(grid, 1), atol=1e-12)


def test_slope_is_the_derivative_and_is_continuous(rng):
    predictor = learn(rng.normal(size=200))
    inner = np.array(predictor.curve.knots[1:-1])
    grid = np.r_[inner, np.linspace(-5, 5, 101)]
    difference = (predictor.unit(grid + 1e-7) - predictor.unit(grid - 1e-7))[0] / 2e-7
    assert_allclose(predictor.slopes(grid)[0], difference, atol=1e-6)
    assert_allclose(predictor.slopes(inner - 1e-9), predictor.slopes(inner + 1e-9), atol=1e-6)


def test_a_category_has_no_slope():
    with pytest.raises(TypeError, match="'x0' is categorical"):
        learn(["a", "b"]).slopes([0])


def test_unknown_scaling():
    with pytest.raises(ValueError, match="'smooth', 'quantile', 'minmax', 'both', not 'rank'"):
        learn([1, 2], "rank")
