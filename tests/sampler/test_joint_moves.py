"""Moves of whole forests, and of forests with other parameters, leave the posterior invariant."""

import numpy as np
import pytest

from pymc_softbart.kernel.chain import Chain
from pymc_softbart.kernel.simulate import draw_forest
from pymc_softbart.sampler import flow
from pymc_softbart.sampler.levels import Trades
from pymc_softbart.sampler.multiplier import Multiplier, find_multipliers
from pymc_softbart.sampler.proposals import Position
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.scalars import slice_update
from pymc_softbart.sampler.stretch import Stretch
from pymc_softbart.sampler.target import Target
from tests.reference import LIMIT, chain_mean, discrepancy, forest_values, make_prior, used_nodes
from tests.sampler.densities import ROWS, Density, X, logit, normal

FREE = make_prior(m=2, beta=1.5, loc=0.6, scale=0.7, leaf_scale_df=4.0, rough=3)


def weak(likelihood):
    """So weak that rejection sampling is cheap. It stays below 0."""
    return lambda eta: tuple(0.15 * part for part in likelihood(eta))


class Product(Density):
    """`a * f`, where log a is standard normal, or a itself is Normal(1, 1)."""

    def __init__(self, is_logarithm):
        super().__init__(weak(normal), offsets=1)
        self.is_logarithm = is_logarithm

    def predictor(self, state):
        return state[..., :ROWS] * (np.exp if self.is_logarithm else np.positive)(state[..., ROWS:])

    def __call__(self, state):
        value, gradient = self.likelihood(self.predictor(state))
        factor = self.predictor(np.append(np.ones(ROWS), state[-1]))
        prior = -0.5 * (state[-1] - (not self.is_logarithm)) ** 2
        return value + prior, np.append(factor * gradient, 0.0)


def drift(density, make_move, count=1500, repeats=6):
    """Start at exact posterior draws, by rejection, and move: the changes have mean zero."""
    rng, changes, rows = np.random.default_rng(0), [], density.fits["f"]
    centre = getattr(density, "is_logarithm", True) is False

    def features(state, chains):
        leaves = [chain.standard_leaves() for chain in chains]
        scales = [[c.forest.hyper[0], np.log(c.rough.scale) / 20] for c in chains]
        scales += [[z.mean() ** 2, np.mean(z**2) / 2] for z in leaves]
        return np.tanh(np.concatenate([state, state**2 / 4, *scales]))

    while len(changes) < count:
        forests = [draw_forest(rng, FREE) for _ in rows]
        fits = [FREE.loc + FREE.scale * forest_values(forest, X) for forest in forests]
        state = np.concatenate([*fits, rng.normal(centre, 1, len(density.design))])
        if density.likelihood(density.predictor(state))[0] < -rng.exponential():
            continue
        chains = [Chain(FREE, X, forest) for forest in forests]
        before, move = features(state, chains), make_move(chains)
        position = Position(state, density(state)[0])
        for _ in range(repeats):
            move(position, rng, None)
        for chain, at in zip(chains, rows, strict=True):
            np.testing.assert_allclose(state[at], chain.fit, atol=1e-9 * (1 + abs(state).max()))
        assert position.value == pytest.approx(density(state)[0])
        changes.append(features(state, chains) - before)
    assert np.mean(np.any(changes, axis=1)) > 0.5
    return discrepancy((np.mean(changes, axis=0), np.std(changes, axis=0) / count**0.5), (0, 0))


def targets(density):
    return [Target(density, rows, FREE.scale) for rows in density.fits["f"]]


def stretching(count=800):
    density = Density(weak(normal), forests=2)
    pairs = targets(density)
    return drift(density, lambda chains: Stretch(list(zip(chains, pairs, strict=True))), count)


def test_stretching_is_exact():
    assert stretching() < LIMIT


def test_stretching_without_its_jacobian_is_noticed(monkeypatch):
    prior = Chain.stretch_log_prior
    monkeypatch.setattr(Chain, "stretch_log_prior", lambda self, step: prior(self, step) - step)
    assert stretching(300) > LIMIT


def test_stretching_the_rough_part_is_exact():
    density = Density(weak(normal))
    assert drift(density, lambda c: Stretch([(c[0].rough, *targets(density))], 10.0)) < LIMIT


def trading(count=800):
    density = Density(weak(normal), forests=2)

    def make(chains):
        return Trades(density, list(zip(chains, density.fits["f"], strict=True)), np.zeros(8))

    return drift(density, make, count)


def test_trading_levels_is_exact():
    assert trading() < LIMIT


def test_a_trade_without_the_prior_of_the_leaves_is_noticed(monkeypatch):
    level_prior = Chain.level_prior
    monkeypatch.setattr(Chain, "level_prior", lambda self: (0.0, level_prior(self)[1]))
    assert trading(400) > LIMIT


def flowing(forests, count=1200):
    density = Density(weak(logit), forests=forests)

    def make(chains):
        updates = Sampler(density, list(zip(chains, density.fits["f"], strict=True)), 1).updates
        for update in updates:
            update.general.curvature[:], update.general._damping = 0.1, 1.0
        move = flow.Flow(updates, np.zeros(forests * ROWS))
        move._step = 1.0
        return move

    return drift(density, make, count)


@pytest.mark.parametrize("forests", [1, 2])
def test_the_hamiltonian_path_is_exact(forests):
    assert flowing(forests) < LIMIT


def test_a_path_judged_without_its_momentum_is_noticed(monkeypatch):
    monkeypatch.setattr(flow, "_energy", lambda leaves, momentum: 0.5 * leaves @ leaves)
    assert flowing(1, 600) > LIMIT


def multiplying(is_logarithm, count=1500):
    density = Product(is_logarithm)
    return drift(density, lambda c: Multiplier(c[0], *targets(density), ROWS, is_logarithm), count)


@pytest.mark.parametrize("is_logarithm", [True, False])
def test_moving_a_multiplier_with_its_forest_is_exact(is_logarithm):
    assert multiplying(is_logarithm) < LIMIT


def test_a_multiplier_that_ignores_the_level_is_noticed(monkeypatch):
    monkeypatch.setattr(Chain, "level_prior", lambda self: (0.0, 0.0))
    assert multiplying(True, 600) > LIMIT


@pytest.mark.parametrize(
    ("density", "expected"),
    [(Product(True), [True]), (Product(False), [False]), (Density(normal, offsets=1), [])],
)
def test_multipliers_are_told_from_other_parameters(density, expected):
    found = find_multipliers(Chain(FREE, X), *targets(density), np.linspace(0.2, 0.7, ROWS + 1))
    assert [move.is_logarithm for move in found] == expected


def test_the_slice_update_of_a_scalar_is_exact():
    def density(state):  # the logarithm of a Gamma(2) variable
        return 2 * state[0] - np.exp(state[0]), None

    rng, position, found = np.random.default_rng(0), Position(np.zeros(1), -1.0), []
    for _ in range(20_000):
        slice_update(density, position, 0, 4.0, rng)
        found.append(np.exp(position.state[0] * np.array([1, 2])))
    assert discrepancy(chain_mean(found), (np.array([2, 6]), 0)) < LIMIT


def test_the_prior_of_a_shift_is_that_of_the_shifted_leaves():
    prior = make_prior(m=3, scale=2.5)
    chain = Chain(prior, X, draw_forest(np.random.default_rng(0), prior))

    def log_prior():
        nodes = used_nodes(chain.forest)
        return -0.5 * ((nodes["value"][nodes["column"] < 0] / chain.forest.hyper[0]) ** 2).sum()

    before, (gradient, precision) = log_prior(), chain.level_prior()
    chain.shift(0.7)
    assert log_prior() - before == pytest.approx(0.7 * gradient - 0.7**2 * precision / 2)
