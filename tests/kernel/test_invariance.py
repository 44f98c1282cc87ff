"""Each move leaves the prior, and a small posterior, invariant."""

import functools

import numpy as np
import pytest

from pymc_softbart.kernel.chain import MOVE_RATES, Chain
from pymc_softbart.kernel.moves import MOVES
from pymc_softbart.kernel.simulate import draw_forest
from pymc_softbart.kernel.sweep import ACCEPTED, CAPPED
from tests.reference import (
    LIMIT,
    chain_mean,
    discrepancy,
    forest_basis,
    make_prior,
    summaries,
    weighted_mean,
)

# Deep trees on few columns, in groups of unequal size and weight.
DEEP = {"group": (0, 1, 1), "weight": (0.7, 0.3), "beta": 0.9}
PRIORS = {
    "deep": make_prior(**DEEP),
    "capped": make_prior(**DEEP, max_leaves=9),
    "learned": make_prior(**DEEP | {"beta": None}, alpha=None, bandwidth_mean=None, max_leaves=20),
    "fixed": make_prior(**DEEP, concentration=np.inf, leaf_scale=0.5, bandwidth=0.0),
}
X = np.random.default_rng(0).random((3, 6))


@functools.cache
def prior_draws(name, count=6000):
    rng = np.random.default_rng(1)
    forests = [draw_forest(rng, PRIORS[name]) for _ in range(count)]
    return forests, np.array([summaries(forest) for forest in forests])


def only(**rates):
    return np.cumsum([rates.get(move, 0.0) for move in MOVES])


def drift_from_prior(rates, name="deep", count=2000, passes=10):
    """Start at exact draws and move: the paired changes are independent, with mean zero."""
    rng, changes = np.random.default_rng(2), []
    forests, before = prior_draws(name)
    chain = Chain(PRIORS[name], X)
    chain.rates = rates
    for forest, start in zip(forests[:count], before, strict=False):
        for target, source in zip(chain.forest[:-1], forest[:-1], strict=True):
            target.view(np.uint8)[:] = source.view(np.uint8)
        chain.rebuild()
        chain.sweep(rng, passes=passes)
        changes.append(summaries(chain.forest) - start)
    error = np.std(changes, axis=0) / np.sqrt(count)
    return discrepancy((np.mean(changes, axis=0), error), (0, 0)), chain.tally


@pytest.mark.parametrize("move", [move for move in MOVES if move != "prune"])
def test_each_move_alone_keeps_the_prior(move):
    drift, tally = drift_from_prior(only(grow=1, prune=1) if move == "grow" else only(**{move: 2}))
    assert tally[ACCEPTED, MOVES.index(move)] > 2000
    assert drift < LIMIT


def test_a_wrong_acceptance_ratio_is_noticed():
    # Proposing to grow more often than the ratio assumes makes that ratio wrong by 20%.
    assert drift_from_prior(only(grow=1.2, prune=1))[0] > LIMIT


def test_the_default_rates_are_balanced():
    assert MOVE_RATES["grow"] == MOVE_RATES["prune"]


@pytest.mark.parametrize("name", PRIORS)
def test_a_chain_with_no_likelihood_matches_independent_prior_draws(name):
    rng, chain, draws = np.random.default_rng(3), Chain(PRIORS[name], X), []
    for _ in range(8000):
        chain.sweep(rng, passes=3)
        chain.update_hyperparameters(rng)
        draws.append(summaries(chain.forest))
    assert discrepancy(chain_mean(draws), chain_mean(prior_draws(name)[1])) < LIMIT
    assert chain.tally[CAPPED].any() or name != "capped"


@functools.cache
def importance_posterior(name):
    """Prior trees, weighted by their likelihood with the leaves integrated out densely."""
    y, weight = np.array([1.5, -1.0, 0.3, 1.2, -0.8, 9.0]), np.array([4.0, 3, 1, 2, 4, 0])
    forests, features = prior_draws(name)
    seen, log_weights, means = weight > 0, [], []
    for forest in forests:
        basis = forest.hyper[0] * forest_basis(forest, X)
        kernel = basis.T @ basis
        covariance = kernel[seen][:, seen] + np.diag(1 / weight[seen])
        solved = np.linalg.solve(covariance, y[seen])
        log_weights.append(-0.5 * (np.linalg.slogdet(covariance)[1] + y[seen] @ solved))
        means.append(kernel[:, seen] @ solved)
    features = np.column_stack([features, means])
    return y, weight, weighted_mean(features, np.array(log_weights))


@pytest.mark.parametrize(
    ("name", "block_size"), [("deep", 2), ("deep", 1), ("capped", 2), ("fixed", 2)]
)
def test_a_tiny_posterior_matches_importance_sampling(name, block_size):
    y, weight, expected = importance_posterior(name)
    rng, chain, draws = np.random.default_rng(4), Chain(PRIORS[name], X), []
    for _ in range(8000):
        chain.set_likelihood(weight, weight * (y - chain.fit))
        chain.sweep(rng, block_size=block_size, passes=2.5)
        chain.update_hyperparameters(rng)
        draws.append([*summaries(chain.forest), *chain.fit])
    assert discrepancy(chain_mean(draws), expected) < LIMIT
    assert (
        discrepancy(chain_mean(np.array(draws)[:, :10]), chain_mean(prior_draws(name)[1][:, :10]))
        > LIMIT
    )
