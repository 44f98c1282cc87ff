"""The kernel's random numbers have their stated distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from pymc_softbart.kernel.stream import exponential, new_stream, normal, uniform
from tests.reference import LIMIT


@pytest.mark.parametrize(
    ("draw", "distribution"),
    [(uniform, stats.uniform), (exponential, stats.expon), (normal, stats.norm)],
    ids=["uniform", "exponential", "normal"],
)
def test_draws_are_independent_within_and_between_streams(draw, distribution):
    compiled, rng = numba.njit(lambda stream: draw(stream)), np.random.default_rng(0)
    streams = [new_stream(rng) for _ in range(10_000)]
    ranks = distribution.cdf([[compiled(stream) for _ in range(4)] for stream in streams])
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-4
    correlations = np.corrcoef(np.hstack([ranks[1:], ranks[:-1]]).T) - np.eye(8)
    assert np.abs(correlations).max() < LIMIT / np.sqrt(len(ranks))


def test_the_bits_are_those_of_splitmix64():
    found = numba.njit(lambda stream: uniform(stream))(np.zeros(1, np.uint64))
    assert found == (0xE220A8397B1DCDAF >> 11 | 1) / 2**53
