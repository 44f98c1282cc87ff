"""Simulation-based calibration through `pm.sample`, and faults that it must find.

`run.py calibration` runs this file. `benchmarks/calibration.py` explains the method.
"""

import numpy as np
import pytensor
import pytest
from scipy import signal

from benchmarks.calibration import (
    CASES,
    DISTORTIONS,
    FALSE_ALARMS,
    OF_F,
    Replicates,
    p_values,
    scores,
    simulate,
    with_wrong_prior,
)

pytestmark = pytest.mark.statistical

COMPILED = "normal"  # it asks for so many gradients that compiling pays


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in CASES],
)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def replicates(name, interpreter):
    with pytensor.config.change_flags(**{} if name == COMPILED else {"mode": interpreter}):
        return simulate(CASES[name])


def test_the_truth_is_like_a_draw_from_the_posterior(replicates):
    p = p_values(scores(replicates))
    assert (p > FALSE_ALARMS).all(), p.sort_values().to_string()


@pytest.mark.parametrize("fault", DISTORTIONS)
def test_distorted_draws_are_noticed(replicates, fault):
    p = p_values(scores(replicates.distorted(**DISTORTIONS[fault])))
    assert p[OF_F].min() < FALSE_ALARMS


def test_a_sampler_with_a_wrong_prior_is_noticed(interpreter):
    with pytensor.config.change_flags(mode=interpreter):
        p = p_values(scores(with_wrong_prior()))
    assert p["f bandwidth: location"] < FALSE_ALARMS


@pytest.mark.parametrize("threshold", [-np.inf, 0.5])
def test_an_exact_chain_whose_draws_are_alike_passes(threshold):
    """Each posterior is N(0, 1), and each chain is autoregressive."""
    rng, correlation = np.random.default_rng(0), 0.5
    shocks = rng.normal(size=(2000, 100, 1)) * np.sqrt(1 - correlation**2)
    draws = signal.lfilter([1], [1, -correlation], shocks, axis=1)[:, -60:]
    truth = rng.normal(size=20_000)
    truth = truth[truth > threshold][: len(draws), None]
    exact = Replicates({"f": truth}, {"f": draws}, draws[..., 0] > threshold)
    assert p_values(scores(exact)).min() > FALSE_ALARMS
