"""The number of sweeps in a draw."""

import numpy as np
import pytest

from benchmarks.measure import regression, sample
from pymc_softbart.sampler.effort import Effort


@pytest.mark.parametrize(
    ("rows", "given", "rate", "expected"),
    [
        (100, None, 2.0, 3),
        (100, None, 0.6, 6),
        (100, None, 0.0, 12),
        (500, None, 0.1, 6),
        (2_000, None, 0.1, 3),
        (10_000, None, 0.1, 1),
        (10**6, None, 0.1, 0.3),
        (100, 2, 0.1, 2),
        (100, 20, 2.0, 20),
    ],
)
def test_sweeps_follow_rows_and_accepted_changes_unless_given(rows, given, rate, expected):
    effort = Effort(rows, given)
    for draw in range(200):
        effort.learn(rate * effort.sweeps, draw)
    assert effort.sweeps == expected


def test_a_harder_fit_gets_more_sweeps_and_they_are_fixed_after_warm_up():
    rng, found = np.random.default_rng(0), []
    X = rng.random((100, 3))
    for noise in (3.0, 0.01):
        model = regression(X, rng.normal(np.sin(6 * X[:, 0] * X[:, 1]) + X[:, 2], noise))
        idata, _ = sample(model=model, draws=100, tune=200, chains=1, random_seed=0)
        (sweeps,) = np.unique(idata.sample_stats["f_sweeps"])
        found.append(sweeps)
    assert found[0] <= 4 < found[1]
