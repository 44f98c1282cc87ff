"""Every route against importance sampling, on log-densities written in NumPy."""

import functools

import numpy as np
import pytest
from scipy.special import expit

from pymc_softbart.kernel.chain import Chain
from pymc_softbart.kernel.simulate import draw_forest
from pymc_softbart.sampler import coupling, expansion, proposals, stretch
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.scalars import slice_update
from pymc_softbart.sampler.schedule import JOINT_UNTIL
from pymc_softbart.sampler.target import Shape, Target
from tests.reference import (
    LIMIT,
    chain_mean,
    discrepancy,
    forest_values,
    make_prior,
    structure,
    weighted_mean,
)

ROWS = 4
PRIOR = make_prior(m=2, beta=1.5, leaf_scale=0.8)
X = np.array([[0.1, 0.4, 0.6, 0.9], [0.8, 0.1, 0.9, 0.3]])
Y = np.array([1.5, 0.5, -0.3, -1.2])
COUNTS, BINARY = np.array([4.0, 2, 0, 0]), np.array([1.0, 1, 0, 0])
PRECISION = 1.5 * np.eye(ROWS) + 0.6
SERIAL = 2 * np.eye(ROWS) - 1.15 * (np.eye(ROWS, k=1) + np.eye(ROWS, k=-1))


# Each returns the log-likelihood of the last axis of `eta`, and its gradient.
def normal(eta):
    weight = np.array([2.0, 0.0, 1.0, 3.0])
    return -0.5 * (weight * (Y - eta) ** 2).sum(-1), weight * (Y - eta)


def poisson(eta):
    return (COUNTS * eta - np.exp(eta)).sum(-1), COUNTS - np.exp(eta)


def logit(eta):
    return (BINARY * 2 * eta - np.logaddexp(0, 2 * eta)).sum(-1), 2 * (BINARY - expit(2 * eta))


def cauchy(eta):
    return -np.log1p(3 * (Y - eta) ** 2).sum(-1), 6 * (Y - eta) / (1 + 3 * (Y - eta) ** 2)


def laplace(eta):
    return -1.5 * np.abs(Y - eta).sum(-1), 1.5 * np.sign(Y - eta)


def walled(eta):
    value, gradient = normal(eta)
    return np.where(eta[..., 0] < 1.0, value, -np.inf), gradient


def centred(eta):
    value, gradient = normal(eta - eta.mean(-1, keepdims=True))
    return value, gradient - gradient.mean(-1, keepdims=True)


def correlated(eta):
    return -0.5 * (((Y - eta) @ PRECISION) * (Y - eta)).sum(-1), (Y - eta) @ PRECISION


def serial(eta):
    return -0.5 * (((Y - eta) @ SERIAL) * (Y - eta)).sum(-1), (Y - eta) @ SERIAL


def serial_counts(eta):
    return tuple(a + 0.3 * b for a, b in zip(serial(eta), poisson(eta), strict=True))


def no_likelihood(eta):
    return np.zeros(eta.shape[:-1]), np.zeros(eta.shape)


class Density:
    """The likelihood of the sum of the forests and an offset with standard normal parameters."""

    epsilon = np.finfo(float).eps

    def __init__(self, likelihood, forests=1, offsets=0, smooth=True):
        self.likelihood, self.smooth = likelihood, smooth
        self.design = np.vstack([np.ones(ROWS), X[0], np.eye(ROWS), np.eye(ROWS), *[X] * 3])
        self.design = self.design[:offsets] / np.sqrt(max(offsets, 1))
        self.split = forests * ROWS
        self.fits = {"f": [slice(at, at + ROWS) for at in range(0, self.split, ROWS)]}
        self.parameters = {"b": slice(self.split, self.split + offsets)} if offsets else {}
        self.differentiable = np.full(self.split + offsets, smooth)

    def predictor(self, state):
        fits = sum(state[..., rows] for rows in self.fits["f"])
        return fits + state[..., self.split :] @ self.design

    def __call__(self, state):
        value, gradient = self.likelihood(self.predictor(state))
        offsets = state[self.split :]
        parts = [*[gradient] * len(self.fits["f"]), self.design @ gradient - offsets]
        return float(value - 0.5 * offsets @ offsets), np.concatenate(parts) * self.smooth


def features(state, trees):
    return np.concatenate([np.tanh(state), np.tanh(state) ** 2, trees], axis=-1)


@functools.cache
def prior_draws(count=12_000):
    rng = np.random.default_rng(0)
    forests = [draw_forest(rng, PRIOR) for _ in range(count)]
    return np.array([forest_values(f, X) for f in forests]), np.array(list(map(structure, forests)))


def posterior(density):
    values, structures = prior_draws()
    offsets = np.random.default_rng(1).normal(size=(len(values), len(density.design)))
    fits = [np.roll(values, shift, axis=0) for shift in range(len(density.fits["f"]))]
    states = np.column_stack([*fits, offsets])
    log_weight = density.likelihood(density.predictor(states))[0]
    return weighted_mean(features(states, structures), log_weight)


def run(density, draws=2500, tune=250):
    rng, found = np.random.default_rng(2), []
    pairs = [(Chain(PRIOR, X), rows) for rows in density.fits["f"]]
    sampler, state = Sampler(density, pairs, 2), np.zeros(len(density.differentiable))
    with np.errstate(all="ignore"):
        for draw in range(tune + draws):
            sampler.step(state, rng, draw < tune)
            if density.parameters:  # as another step method would
                trial = state + np.pad(rng.normal(0, 0.7, len(density.design)), (density.split, 0))
                if density(trial)[0] - density(state)[0] > -rng.exponential():
                    state = trial
            found.append(features(state, structure(pairs[0][0].forest)))
    return sampler.updates[0], chain_mean(found[tune:])


CASES = {
    "no likelihood": (Density(no_likelihood), Shape(gaussian=True)),
    "normal": (Density(normal), Shape(gaussian=True)),
    "normal with offsets": (Density(normal, offsets=2), Shape(gaussian=True)),
    "poisson": (Density(poisson), Shape()),
    "poisson with offsets": (Density(poisson, offsets=2), Shape()),
    "logit with two forests": (Density(logit, forests=2), Shape()),
    "curvature of the wrong sign": (Density(cauchy), Shape()),
    "no curvature": (Density(laplace), Shape()),
    "not finite": (Density(walled), Shape()),
    "centred": (Density(centred), Shape(coupled=True, flat=True)),
    "not diagonal": (Density(correlated), Shape(coupled=True)),
    "no gradient": (Density(poisson, smooth=False), Shape(smooth=False)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_matches_importance_sampling(name):
    density, shape = CASES[name]
    update, found = run(density)
    assert update.anchor.shape == shape
    assert (update.anchor.ridge is not None) == bool(density.parameters)
    assert discrepancy(found, posterior(density)) < LIMIT


@pytest.mark.parametrize(("likelihood", "offsets"), [(serial, 0), (serial, 2), (serial_counts, 0)])
def test_sweeps_under_a_whole_hessian_are_exact(likelihood, offsets, monkeypatch):
    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    density = Density(likelihood, offsets=offsets)
    update, found = run(density)
    assert (update.anchor.ridge is not None) == bool(offsets)
    links = update.anchor.hessian.links.toarray()
    np.testing.assert_allclose(links, SERIAL - 2 * np.eye(ROWS), atol=1e-6)
    assert discrepancy(found, posterior(density)) < LIMIT


def test_a_kernel_that_ignores_the_links_is_noticed(monkeypatch):
    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    monkeypatch.setattr(Chain, "_set_links", lambda self, links: None)
    assert discrepancy(run(Density(serial))[1], posterior(Density(serial))) > LIMIT


def test_a_hessian_with_curvature_of_the_wrong_sign_is_made_definite():
    saddle = SERIAL - 0.5 * np.eye(ROWS)
    density = Density(lambda eta: (-0.5 * eta @ saddle @ eta, -eta @ saddle))
    target, basis = Target(density, slice(0, ROWS), 1.0), np.eye(ROWS)
    hessian = coupling.find_hessian(target, np.zeros(ROWS), basis, basis, 1.0)
    whole = np.diag(hessian.diagonal) + hessian.links.toarray()
    assert np.linalg.eigvalsh(saddle)[0] < 0 < np.linalg.eigvalsh(whole)[0]


def test_the_slice_update_of_a_scalar_is_exact():
    def density(state):  # the logarithm of a Gamma(2) variable
        return 2 * state[0] - np.exp(state[0]), None

    rng, position, found = np.random.default_rng(0), proposals.Position(np.zeros(1), -1.0), []
    for _ in range(20_000):
        slice_update(density, position, 0, 4.0, rng)
        found.append(np.exp(position.state[0] * np.array([1, 2])))
    assert discrepancy(chain_mean(found), (np.array([2, 6]), 0)) < LIMIT


def test_many_offsets_move_along_a_few_directions_and_stay_exact():
    density = Density(normal, offsets=16)
    update, found = run(density, draws=5000)
    assert 0 < len(update.anchor.ridge.directions) <= ROWS
    assert discrepancy(found, posterior(density)) < LIMIT


def test_the_general_route_keeps_the_prior_under_a_needless_surrogate():
    density = Density(no_likelihood)
    rng, chain, found = np.random.default_rng(3), Chain(PRIOR, X), []
    target, position = Target(density, slice(0, ROWS), 1.0), proposals.Position(chain.fit, 0.0)
    surrogate = proposals.Surrogate(expansion.Quadratic(Y, np.full(ROWS, 0.05), 0.1 * Y))
    for _ in range(5000):
        proposals.anchored_sweep(chain, target, position, surrogate, rng, passes=2)
        chain.update_hyperparameters(rng)
        found.append(features(position.state, structure(chain.forest)))
    assert discrepancy(chain_mean(found), posterior(density)) < LIMIT


def local_chain(density, draws=8000):
    rng, chain, found = np.random.default_rng(4), Chain(PRIOR, X), []
    target = Target(density, slice(0, ROWS), 1.0)
    position = proposals.Position(chain.fit, density(chain.fit)[0])
    for _ in range(draws):
        proposals.local_sweep(chain, target, position, np.full(ROWS, 1.5), rng)
        chain.update_hyperparameters(rng)
        found.append(features(position.state, structure(chain.forest)))
    return chain_mean(found)


def test_the_local_sweep_alone_is_exact():
    assert discrepancy(local_chain(Density(poisson)), posterior(Density(poisson))) < LIMIT


def test_a_local_ratio_without_its_reverse_term_is_noticed(monkeypatch):
    monkeypatch.setattr(proposals, "inner", lambda first, second: 0.0)
    assert discrepancy(local_chain(Density(poisson), 4000), posterior(Density(poisson))) > LIMIT


def test_trading_levels_is_exact():
    density = Density(normal, forests=2)
    assert discrepancy(run(density)[1], posterior(density)) < LIMIT


def test_a_trade_without_the_prior_of_the_leaves_is_noticed(monkeypatch):
    level_prior = Chain.level_prior
    monkeypatch.setattr(Chain, "level_prior", lambda self: (0.0, level_prior(self)[1]))
    density = Density(normal, forests=2)
    assert discrepancy(run(density)[1], posterior(density)) > LIMIT


def test_the_prior_of_a_shift_is_that_of_the_shifted_forest():
    prior = make_prior(m=3, scale=2.5)
    chain = Chain(prior, X, draw_forest(np.random.default_rng(0), prior))
    before, (gradient, precision) = chain.log_prior(), chain.level_prior()
    chain.shift(0.7)
    assert chain.log_prior() - before == pytest.approx(0.7 * gradient - 0.7**2 * precision / 2)


def stretched_discrepancy(draws):
    """Of a chain whose leaf scale changes only by stretching."""
    prior = make_prior(m=2, beta=1.5, loc=0.3, scale=0.7)
    rng, chain, found = np.random.default_rng(7), Chain(prior, X), []
    weight = normal(Y - 1)[1]
    for _ in range(draws):
        chain.set_likelihood(weight, normal(chain.fit)[1])
        chain.sweep(rng, passes=2)
        factor, value = stretch.draw_stretch(
            chain, lambda f: normal(f)[0], normal(chain.fit)[0], rng
        )
        chain.stretch(factor)
        assert value == pytest.approx(normal(chain.fit)[0])
        found.append(features(chain.fit, np.tanh(chain.forest.hyper[:1])))
    np.testing.assert_allclose(chain.fit, 0.3 + 0.7 * forest_values(chain.forest, X), atol=1e-8)
    forests = [draw_forest(rng, prior) for _ in range(draws)]
    values = 0.3 + 0.7 * np.array([forest_values(forest, X) for forest in forests])
    scales = np.tanh([forest.hyper[:1] for forest in forests])
    expected = weighted_mean(features(values, scales), normal(values)[0])
    return discrepancy(chain_mean(found), expected)


def test_stretching_is_exact():
    assert stretched_discrepancy(10_000) < LIMIT


def test_stretching_without_its_jacobian_is_noticed(monkeypatch):
    monkeypatch.setattr(stretch, "_log_prior", lambda u, m: -np.log1p(m * np.exp(2 * u)))
    assert stretched_discrepancy(4000) > LIMIT


@pytest.mark.parametrize(("likelihood", "in_warm_up"), [(normal, 60), (logit, 0)])
def test_the_general_route_stretches_only_after_warm_up(likelihood, in_warm_up, monkeypatch):
    """Its anchor would otherwise be learned from the heavy tail that separated classes leave."""
    chain, rng, factors = Chain(make_prior(m=2), X), np.random.default_rng(8), []
    monkeypatch.setattr(chain, "stretch", lambda by: factors.append(Chain.stretch(chain, by)))
    sampler, state = Sampler(Density(likelihood), [(chain, slice(0, ROWS))], 1), np.zeros(ROWS)
    for draw in range(70):
        sampler.step(state, rng, draw < 60)
    assert len(factors) == in_warm_up + 10


def test_an_anchored_ratio_without_the_surrogate_is_noticed(monkeypatch):
    monkeypatch.setattr(expansion.Quadratic, "gain", lambda self, start, end: 0.0)
    assert discrepancy(run(Density(poisson), 2000)[1], posterior(Density(poisson))) > LIMIT


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_geweke_joint_distribution(family):
    """Redrawing the data after each draw must leave the forest at its prior."""
    rng, data, found = np.random.default_rng(5), np.zeros(ROWS), []

    def likelihood(eta):
        if family == "normal":
            return -0.5 * ((data - eta) ** 2).sum(), data - eta
        return (data * eta - 0.5 * np.exp(eta)).sum(), data - 0.5 * np.exp(eta)

    chain, state = Chain(PRIOR, X), np.zeros(ROWS)
    sampler = Sampler(Density(likelihood), [(chain, slice(0, ROWS))], 2)
    with np.errstate(all="ignore"):
        for draw in range(4200):
            data[:] = rng.normal(state) if family == "normal" else rng.poisson(0.5 * np.exp(state))
            sampler.step(state, rng, draw < 200)
            found.append(features(state, structure(chain.forest)))
    assert discrepancy(chain_mean(found[200:]), chain_mean(features(*prior_draws()))) < LIMIT


def test_offsets_rest_late_in_warm_up_and_move_after_it():
    """NUTS learns its scales then, and needs those of the offsets given f."""
    density, rng, offsets = Density(normal, offsets=1), np.random.default_rng(6), []
    sampler, state = Sampler(density, [(Chain(PRIOR, X), slice(0, ROWS))], 1), np.zeros(ROWS + 1)
    for draw in range(JOINT_UNTIL + 40):
        sampler.step(state, rng, draw < JOINT_UNTIL + 20)
        offsets.append(state[-1])
    assert [len(set(part)) for part in np.reshape(offsets[-60:], (3, 20))] == [20, 1, 20]
