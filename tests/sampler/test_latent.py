"""Jumps of latent values."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from pymc_softbart.sampler import latent
from pymc_softbart.sampler.latent import Jumps, find_jumps

COUNT, CHANCE = 3, 1e-5


def independent(values):
    return -0.5 * values**2


def chained(values):
    """A random walk with standard Normal steps."""
    return -0.5 * np.diff(values, prepend=0.0) ** 2


def p_value(terms, owner, from_noise):
    """Of the terms' distribution, some steps after exact draws."""
    rng, move, squares = np.random.default_rng(0), Jumps(np.array(owner), 2.0), []
    for _ in range(1500):
        values = from_noise(rng.standard_normal(COUNT))
        here = terms(values)
        for _ in range(8):
            here = move.step(terms, values, here, rng)
        assert_array_equal(here, terms(values))
        squares.append(-2 * here.sum())
    return stats.kstest(squares, stats.chi2(COUNT).cdf).pvalue


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("terms", "owner", "from_noise"),
    [
        (independent, [0, 1, 2], np.array),
        (independent, [1, 0, 3], np.array),
        (chained, [0, 1, 2], np.cumsum),
    ],
    ids=["right owners", "wrong owners", "dependent values"],
)
def test_jumps_keep_the_distribution(terms, owner, from_noise):
    assert p_value(terms, owner, from_noise) > CHANCE


@pytest.mark.statistical
def test_a_wrong_ratio_is_noticed(monkeypatch):
    monkeypatch.setattr(latent, "log_expit", np.zeros_like)
    assert p_value(independent, [0, 1, 2], np.array) < CHANCE


def test_owners_are_found():
    rng, owner = np.random.default_rng(0), np.array([4, 4, 0, 2, 1, 3, 0])
    found = find_jumps(lambda v: np.append(np.sin(v[owner]), 1.0), rng.normal(size=5), rng)
    assert_array_equal(found.owner, [*owner, 5])
    assert find_jumps(chained, rng.normal(size=5), rng) is None


def test_independent_values_cross_between_modes():
    def terms(values):
        return -50 * (np.abs(values) - 1) ** 2

    rng, values, move = np.random.default_rng(0), np.ones(400), Jumps(np.arange(400), 1.0)
    here = terms(values)
    for _ in range(500):
        here = move.step(terms, values, here, rng)
    assert stats.binomtest(int((values > 0).sum()), 400).pvalue > CHANCE
