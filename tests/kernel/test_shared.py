"""Sweeps of trees that several outputs share."""

import dataclasses
import functools

import numpy as np
import pytest

from pymc_softbart.kernel.forest import SharedForests
from pymc_softbart.kernel.kinds import draw_forest, draw_shared
from pymc_softbart.kernel.soft import sweeper
from tests.reference import (
    LIMIT,
    chain_mean,
    discrepancy,
    forest_values,
    make_prior,
    marginal,
    summaries,
    used_nodes,
    weighted_mean,
)

PRIOR = make_prior(3, beta=1.2, weight=(0.6, 0.4, 0.0), smooth=2)
PRIORS = [PRIOR, dataclasses.replace(PRIOR, loc=1.0, scale=3.0)]
X = np.random.default_rng(0).random((3, 5))
Y = np.array([[1.5, -1.0, 0.3, 1.2, -0.8], [-3.0, 4.0, 2.0, -1.0, 5.0]])
WEIGHTS = {
    "none": np.zeros((2, 5)),
    "proportional": np.outer([1, 0.1], [3.0, 2, 1, 2, 0]),
    "own": np.array([[3.0, 2, 1, 2, 0], [0.1, 0, 0.2, 0.05, 0.4]]),
}


def features(forests):
    return [*summaries(forests[0]), np.tanh(forests[1].hyper[0])]


@functools.cache
def prior_draws():
    rng = np.random.default_rng(1)
    return [[each["soft"] for each in draw_shared(rng, PRIORS)] for _ in range(5000)]


def expected(weights):
    """By importance sampling. Given the trees, the outputs are independent Gaussian processes."""
    found, log_weights = [], []
    for forests in prior_draws():
        cases = zip(forests, PRIORS, Y, weights, strict=True)
        values, means = zip(
            *(marginal(f, X, (y - p.loc) / p.scale, w * p.scale**2) for f, p, y, w in cases),
            strict=True,
        )
        found.append([*features(forests), *np.ravel(means) * weights.any()])
        log_weights.append(sum(values))
    return weighted_mean(found, np.array(log_weights))


def sampled(weights, block_size=2):
    rng, chain, found = np.random.default_rng(2), SharedForests(PRIORS, X), []
    for _ in range(6000):
        chain.trees.set_likelihood(weights.ravel(), weights.ravel() * (Y.ravel() - chain.fit))
        chain.trees.sweep(rng, block_size=block_size, passes=2)
        for each in (chain, *chain.members):
            each.trees.update_hyperparameters(rng)
        fits = (
            np.ravel([member.trees.fit / member.prior.scale for member in chain.members])
            * weights.any()
        )
        found.append([*features([member.trees.state for member in chain.members]), *fits])
    return chain_mean(found)


@pytest.mark.statistical
@pytest.mark.parametrize(("name", "block_size"), [("none", 2), ("proportional", 1), ("own", 2)])
def test_the_prior_and_tiny_posteriors_match_importance_sampling(name, block_size):
    assert discrepancy(sampled(WEIGHTS[name], block_size), expected(WEIGHTS[name])) < LIMIT


@pytest.mark.statistical
def test_weights_that_are_wrongly_taken_for_proportional_are_noticed(monkeypatch):
    monkeypatch.setattr(sweeper, "_ratios", lambda weight, totals: totals[1:] / totals[:-1])
    assert discrepancy(sampled(WEIGHTS["own"]), expected(WEIGHTS["own"])) > LIMIT


def test_outputs_keep_one_structure_and_true_caches_through_moves_and_undoing():
    rng = np.random.default_rng(3)
    priors = [dataclasses.replace(PRIOR, m=5, scale=scale) for scale in (1.0, 2.0, 0.5)]
    rows, y = rng.random((3, 1100)), rng.normal(size=3300)
    chain = SharedForests(priors, rows, draw_shared(rng, priors))
    for sweep in range(24):
        mover = (chain if sweep % 2 else chain.members[sweep % 3]).trees
        before, structure = chain.fit, used_nodes(chain.trees.state)[["column", "cut"]].tolist()
        mover.set_likelihood(0.05, 0.05 * (y[: mover.size] - mover.fit))
        assert mover.sweep(rng, block_size=3, passes=2)
        if sweep % 5 == 0:
            mover.undo()
            np.testing.assert_allclose(chain.fit, before, atol=1e-9)
        if sweep % 2:
            structure = used_nodes(chain.trees.state)[["column", "cut"]].tolist()
        for member in chain.members:
            assert used_nodes(member.trees.state)[["column", "cut"]].tolist() == structure
            np.testing.assert_allclose(
                member.fit, member.prior.scale * forest_values(member.state, rows), atol=1e-8
            )


def test_forests_with_different_trees_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="different trees"):
        SharedForests(PRIORS, X, [draw_forest(rng, prior) for prior in PRIORS])
