import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pymc_softbart import Forest
from tests.reference import LIMIT, chain_mean, discrepancy


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_weighted_sweeps_recover_a_function_and_ignore_rows_without_weight(rng):
    X = pd.DataFrame(rng.random((300, 2)), columns=["used", "noise"])
    truth, weights = np.sin(6 * X["used"].to_numpy()), rng.integers(0, 3, 300)
    y = np.where(weights > 0, rng.normal(truth, 0.1 / np.sqrt(weights.clip(1))), np.nan)
    forest = Forest(X, y, sigma=0.1, random_seed=1)
    forest.sweep(y, weights, sweeps=200)
    draws = np.array([forest.sweep(y, weights) for _ in range(200)])
    assert np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)) < 0.05
    np.testing.assert_allclose(forest.predict(X[["noise", "used"]][::-1]), draws[-1][::-1])
    assert forest.split_counts.idxmax() == forest.s.idxmax() == "used"


@pytest.mark.statistical
def test_sweeps_on_data_drawn_from_the_forest_keep_its_prior(rng):
    """Geweke's joint test, on f and on the quartiles of the half-Cauchy leaf scale."""
    forest, found = Forest(rng.random((3, 2)), m=1, sigma=2.0, random_seed=1), []
    for _ in range(12_000):
        f = forest.sweep(rng.normal(forest.predict(), 2 / np.sqrt([1, 2, 4])), [1, 2, 4])
        found.append(
            [f[0] > 0, *(forest._live.trees.state.hyper[0] < np.tan(np.pi / 8 * np.array([1, 2])))]
        )
    assert discrepancy(chain_mean(np.array(found[200:], float)), ([0.5, 0.25, 0.5], 0)) < LIMIT


def test_albert_chib_probit(rng):
    X = rng.random((500, 3))
    truth = 3 * (X[:, 0] - 0.5)
    y = rng.random(500) < special.ndtr(truth)
    forest, draws = Forest(X, y, random_seed=rng), []
    for _ in range(400):
        f = forest.predict()
        low, high = np.where(y, -f, -np.inf), np.where(y, np.inf, -f)
        draws.append(forest.sweep(stats.truncnorm.rvs(low, high, f, random_state=rng)))
    assert np.sqrt(np.mean((np.mean(draws[150:], axis=0) - truth) ** 2)) < 0.4 * truth.std()


def test_setting_s_fixes_the_shares_of_splits(rng):
    forest, counts = Forest(rng.random((5, 3)), random_seed=1), []
    forest.s = [6, 3, 1]
    for _ in range(200):
        forest.sweep(np.zeros(5), np.zeros(5), sweeps=10)
        counts.append(forest.split_counts)
    np.testing.assert_allclose(forest.s, [0.6, 0.3, 0.1])
    shares = np.sum(counts, axis=0) / np.sum(counts)
    np.testing.assert_allclose(shares, [0.6, 0.3, 0.1], atol=5 * np.sqrt(0.25 / np.sum(counts) * 3))


def test_looking_at_s_does_not_change_the_chain(rng):
    X, y = rng.random((20, 3)), rng.normal(size=20)
    first, second = (Forest(X, y, random_seed=1) for _ in range(2))
    for _ in range(110):
        np.testing.assert_array_equal(first.sweep(y), second.sweep(y))
        assert first.s.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, np.nan, 1],), "missing values"),
        (([0, 1],), "different lengths"),
        (([0, 1, 2], [1, -1, 1]), "must not be negative"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    forest = Forest([0.0, 1.0, 2.0])
    with pytest.raises(ValueError, match=message):
        forest.sweep(*arguments)
    with pytest.raises(ValueError, match="sigma"):
        forest.sigma = 0
