"""Each move leaves the prior, and a small posterior, invariant."""

import functools

import numpy as np
import pytest

from pymc_softbart.kernel.settings import Prior
from pymc_softbart.kernel.soft import simulate, sweeper
from pymc_softbart.kernel.soft.moves import MOVES
from pymc_softbart.kernel.soft.simulate import draw_trees
from pymc_softbart.kernel.soft.state import FREQUENCY_SD
from pymc_softbart.kernel.soft.sweeper import MOVE_RATES
from pymc_softbart.kernel.soft.visits import ACCEPTED, CAPPED
from tests.reference import (
    LIMIT,
    chain_mean,
    discrepancy,
    make_prior,
    marginal,
    soft_trees,
    summaries,
    tree_values,
    weighted_mean,
)

pytestmark = pytest.mark.statistical

# Deep trees on few columns, in groups of unequal size and weight.
DEEP = {"group": (0, 1, 1), "weight": (0.7, 0.3), "beta": 0.9}
WAVES = {"group": (0, 1, 2), "weight": (0.7, 0.0, 0.3), "beta": 1.1, "smooth": 1}
PRIORS = {
    "deep": make_prior(**DEEP),
    "capped": make_prior(**DEEP, max_leaves=9),
    "learned": make_prior(**DEEP | {"beta": None}, alpha=None, bandwidth_mean=None, max_leaves=20),
    "idle": make_prior(group=(0, 1, 1), weight=(0.7, 0.3), beta=0.9, idle=(1,)),
    "kept": make_prior(3, weight=(0.1, 0.6, 0.3), keep=(0,), beta=1.5),
    "fixed": make_prior(**DEEP, concentration=np.inf, leaf_scale=0.5, bandwidth=0.0),
    "waves": make_prior(**WAVES, max_leaves=10),
    "periodic": make_prior(**WAVES, periodic=True),
    "only waves": make_prior(1, smooth=0, alpha=0.0),
}
X = np.random.default_rng(0).random((3, 6))


@functools.cache
def prior_draws(name, count=6000):
    rng = np.random.default_rng(1)
    forests = [draw_trees(rng, PRIORS[name]) for _ in range(count)]
    return forests, np.array([summaries(forest) for forest in forests])


@pytest.fixture
def grouped(monkeypatch):
    """Trees propose together, as they do on many rows."""
    monkeypatch.setattr(sweeper, "GROUPS_FROM", 0)


def only(**rates):
    return np.cumsum([rates.get(move, 0.0) for move in MOVES])


def drift_from_prior(rates, name="deep", count=2000, passes=10, drawn=None):
    """Start at exact draws and move: the paired changes are independent, with mean zero."""
    rng, changes = np.random.default_rng(2), []
    forests, before = prior_draws(name, drawn) if drawn else prior_draws(name)
    chain = soft_trees(PRIORS[name], X)
    chain.rates = rates
    for forest, start in zip(forests[:count], before, strict=False):
        for target, source in zip(chain.state, forest, strict=True):
            target.view(np.uint8)[:] = source.view(np.uint8)
        chain.rebuild()
        chain.sweep(rng, passes=passes)
        changes.append(summaries(chain.state) - start)
    error = np.std(changes, axis=0) / np.sqrt(count)
    return discrepancy((np.mean(changes, axis=0), error), (0, 0)), chain.tally


@pytest.mark.parametrize(
    ("name", "move"),
    [
        *((name, move) for name in ("deep", "waves") for move in MOVES[:-1] if move != "prune"),
        *((name, "wave") for name in ("waves", "periodic")),
    ],
)
def test_each_move_alone_keeps_the_prior(name, move):
    rates = only(grow=1, prune=1) if move == "grow" else only(**{move: 2})
    drift, tally = drift_from_prior(rates, name)
    assert tally[ACCEPTED, MOVES.index(move)] > 2000
    assert drift < LIMIT


@pytest.mark.parametrize("name", ["deep", "capped", "kept", "waves"])
def test_trees_that_propose_together_keep_the_prior(name, grouped):
    drift, tally = drift_from_prior(only(**MOVE_RATES | {"wave": float(name == "waves")}), name)
    assert tally[ACCEPTED].sum() > 20_000
    assert drift < LIMIT


def test_a_wrong_ratio_in_a_group_is_noticed(grouped):
    assert drift_from_prior(only(grow=1.2, prune=1))[0] > LIMIT


def test_a_wrong_acceptance_ratio_is_noticed():
    # Proposing to grow more often than the ratio assumes makes that ratio wrong by 20%.
    assert drift_from_prior(only(grow=1.2, prune=1))[0] > LIMIT


def test_a_wrong_ratio_for_waves_is_noticed(monkeypatch):
    # The moves assume odds of 1 for a wave, and this prior has 1.2.
    monkeypatch.setattr(simulate, "WAVE_CHANCE", 0.55)
    monkeypatch.setitem(PRIORS, "more waves", PRIORS["periodic"])
    assert drift_from_prior(only(wave=2), "more waves", count=6000)[0] > LIMIT


@pytest.mark.parametrize("fault", ["no head start", "no condition"])
def test_a_wrong_prior_for_a_kept_predictor_is_noticed(fault, monkeypatch):
    with monkeypatch.context() as patch:
        if fault == "no head start":
            patch.setattr(Prior, "head_start", np.zeros(3))
        else:
            patch.setattr(simulate, "_splits_on", lambda *_: True)
        monkeypatch.setitem(PRIORS, fault, PRIORS["kept"])
        prior_draws(fault, 2000)
    assert drift_from_prior(only(grow=1, prune=1, change=1), fault, drawn=2000)[0] > LIMIT


def test_waves_have_a_squared_exponential_covariance():
    """Over trees c + wave * (T - c), whose c and T are single leaves, in units of the length."""
    gaps, products = np.array([0.0, 0.5, 1.0, 2.0, 4.0]), []
    for forest in prior_draws("only waves")[0]:
        f = tree_values(forest, 0.2 + gaps[None] / (2 * np.pi * forest.hyper[FREQUENCY_SD]))
        products.append(f[0] * f / forest.hyper[0] ** 2)
    assert discrepancy(chain_mean(products), (2 + np.exp(-(gaps**2) / 2), 0)) < LIMIT


def test_the_default_rates_are_balanced():
    assert MOVE_RATES["grow"] == MOVE_RATES["prune"]


@pytest.mark.parametrize("name", PRIORS)
def test_a_chain_with_no_likelihood_matches_independent_prior_draws(name):
    rng, chain, draws = np.random.default_rng(3), soft_trees(PRIORS[name], X), []
    for _ in range(8000):
        chain.sweep(rng, passes=3)
        chain.update_hyperparameters(rng)
        draws.append(summaries(chain.state))
    assert discrepancy(chain_mean(draws), chain_mean(prior_draws(name)[1])) < LIMIT
    assert chain.tally[CAPPED].any() or name != "capped"


@functools.cache
def importance_posterior(name):
    """Prior trees, weighted by their likelihood with the leaves integrated out densely."""
    y, weight = np.array([1.5, -1.0, 0.3, 1.2, -0.8, 9.0]), np.array([4.0, 3, 1, 2, 4, 0])
    forests, features = prior_draws(name)
    log_weights, means = zip(*(marginal(forest, X, y, weight) for forest in forests), strict=True)
    features = np.column_stack([features, means])
    return y, weight, weighted_mean(features, np.array(log_weights))


@pytest.mark.parametrize(
    ("name", "block_size"),
    [
        ("deep", 2),
        ("deep", 1),
        ("capped", 2),
        ("fixed", 2),
        ("kept", 2),
        ("waves", 1),
        ("periodic", 2),
    ],
)
def test_a_tiny_posterior_matches_importance_sampling(name, block_size):
    check_tiny_posterior(name, block_size)


@pytest.mark.parametrize(("name", "block_size"), [("deep", 3), ("deep", 2), ("capped", 3)])
def test_so_it_does_where_trees_propose_together(name, block_size, grouped):
    check_tiny_posterior(name, block_size)


def check_tiny_posterior(name, block_size):
    y, weight, expected = importance_posterior(name)
    rng, chain, draws = np.random.default_rng(4), soft_trees(PRIORS[name], X), []
    for _ in range(8000):
        chain.set_likelihood(weight, weight * (y - chain.fit))
        chain.sweep(rng, block_size=block_size, passes=2.5)
        chain.update_hyperparameters(rng)
        draws.append([*summaries(chain.state), *chain.fit])
    assert discrepancy(chain_mean(draws), expected) < LIMIT
    assert (
        discrepancy(chain_mean(np.array(draws)[:, :10]), chain_mean(prior_draws(name)[1][:, :10]))
        > LIMIT
    )
