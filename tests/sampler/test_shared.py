"""Shared trees under log-densities that tie their outputs, against importance sampling."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.special import expit

from pymc_softbart.kernel.forest import SharedForests
from pymc_softbart.kernel.kinds import draw_shared
from pymc_softbart.sampler import expansion
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.site import Site
from pymc_softbart.sampler.state import State
from tests.reference import LIMIT, chain_mean, discrepancy, forest_values, structure, weighted_mean
from tests.sampler.densities import BINARY, PRIOR, ROWS, X, Y, centred, features, normal, poisson

pytestmark = pytest.mark.statistical

PRIORS = [PRIOR, dataclasses.replace(PRIOR, scale=0.5, leaf_scale=0.5)]


# Each returns the log-likelihood of two outputs, and its gradient in each.
def correlated(a, b, data=(Y, 0.3 - 0.5 * Y)):
    u, v = data[0] - a, data[1] - b
    return -0.5 * (u * u - 1.6 * u * v + 1.5 * v * v).sum(-1), u - 0.8 * v, 1.5 * v - 0.8 * u


def softmax(a, b):
    gradient = 2 * (BINARY - expit(2 * (a - b)))
    return (BINARY * 2 * (a - b) - np.logaddexp(0, 2 * (a - b))).sum(-1), gradient, -gradient


def mean_and_sd(a, b):
    z = (Y - a) * np.exp(-0.5 * b)
    return -0.5 * (b + z * z).sum(-1), z * np.exp(-0.5 * b), 0.5 * (z * z - 1)


def apart(first, second):
    def likelihood(a, b):
        (value, u), (other, v) = first(a), second(b)
        return 0.5 * (value + other), 0.5 * u, 0.5 * v

    return likelihood


class Density:
    """With an `intercept`, a standard normal parameter is added to the first output."""

    epsilon = np.finfo(float).eps

    def __init__(self, likelihood, intercept=False):
        self.likelihood, self.fits = likelihood, {"f": [slice(0, ROWS), slice(ROWS, 2 * ROWS)]}
        self.parameters = {"b": slice(2 * ROWS, 2 * ROWS + 1)} if intercept else {}
        self.differentiable = np.ones(2 * ROWS + intercept, dtype=bool)

    def at(self, state):
        a, b, intercept = np.split(state, [ROWS, 2 * ROWS], axis=-1)
        return self.likelihood(a + intercept.sum(-1, keepdims=True), b)

    def __call__(self, state):
        (value, u, v), intercept = self.at(state), state[2 * ROWS :]
        return float(value - 0.5 * intercept @ intercept), np.r_[u, v, u.sum() - intercept]


def both(state, trees):
    """Products across outputs show whether they are drawn with the right dependence."""
    products = np.tanh(state[..., :ROWS] * state[..., ROWS : 2 * ROWS])
    return np.concatenate([features(state, trees), products], axis=-1)


@functools.cache
def prior_draws(priors):
    rng = np.random.default_rng(0)
    draws = [draw_shared(rng, priors) for _ in range(10_000)]
    values = [[*forest_values(a, X), *0.5 * forest_values(b, X), rng.normal()] for a, b in draws]
    return np.array(values), np.array([structure(forests[0]["soft"]) for forests in draws])


def posterior(density):
    states, structures = prior_draws(tuple(PRIORS))
    states = states[:, : len(density.differentiable)]
    return weighted_mean(both(states, structures), density.at(states)[0])


def run(density, priors=PRIORS, before_draw=lambda state: None, draws=2000):
    rng, chain, found = np.random.default_rng(1), SharedForests(priors, X), []
    sites = [Site(f, density, at) for f, at in zip(chain.members, density.fits["f"], strict=True)]
    sampler, state = Sampler(sites, 2, [chain]), np.zeros(len(density.differentiable))
    with np.errstate(all="ignore"):
        for draw in range(250 + draws):
            before_draw(state)
            sampler.step(state, rng, draw < 250)
            found.append(both(state, structure(chain.trees.state)))
    return sampler, chain_mean(found[250:])


CASES = {
    "correlated errors": (Density(correlated), True),
    "softmax and an intercept": (Density(softmax, intercept=True), False),
    "mean and sd": (Density(mean_and_sd), False),
    "two families and an intercept": (Density(apart(poisson, normal), intercept=True), False),
    "an output with no level": (Density(apart(normal, centred)), False),
}


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_matches_importance_sampling(name):
    density, is_gaussian = CASES[name]
    sampler, found = run(density)
    assert sampler.shared[0].is_gaussian == is_gaussian
    assert discrepancy(found, posterior(density)) < LIMIT


def joint_sweeps_alone(density, draws=4000):
    """The outputs' own updates would repair much of what a wrong joint sweep does."""
    sampler, rng, found = run(density, draws=100)[0], np.random.default_rng(2), []
    (site,) = sampler.shared
    own = [getattr(move, "site", None) for move in sampler.moves].index(sampler.sites[0])
    state = State(density, site.forest.fit)
    for _ in range(draws):
        for move in sampler.moves[:own]:
            move.step(state, rng)
        found.append(both(state.x, structure(site.trees.state)))
    return discrepancy(chain_mean(found), posterior(density))


@pytest.mark.parametrize("likelihood", [correlated, mean_and_sd])
def test_joint_sweeps_alone_are_exact(likelihood):
    assert joint_sweeps_alone(Density(likelihood)) < LIMIT


def test_links_that_are_cancelled_without_noise_are_noticed(monkeypatch):
    unlinked = expansion.Quadratic.unlinked

    def noiseless(self, rng):
        return unlinked(self, rng)[0], 0.0

    monkeypatch.setattr(expansion.Quadratic, "unlinked", noiseless)
    assert joint_sweeps_alone(Density(correlated)) > LIMIT


@pytest.mark.parametrize("name", CASES)
def test_the_surrogate_does_not_depend_on_what_the_sweep_changes(name):
    density, rng = CASES[name][0], np.random.default_rng(0)
    (site,) = run(density, draws=40)[0].shared
    mean, state = rng.normal(size=(2, len(density.differentiable)))
    moved = np.r_[rng.normal(size=2 * ROWS), state[2 * ROWS :]]
    first, second = (
        site.expand(each, mean, np.random.default_rng(1)).quadratic for each in (state, moved)
    )
    np.testing.assert_array_equal(first.weight, second.weight)
    np.testing.assert_array_equal(first.gradient_at(Y.repeat(2)), second.gradient_at(Y.repeat(2)))


def test_geweke_joint_distribution_with_waves():
    """Redrawing correlated data after each draw must leave the forests at their prior."""
    priors = tuple(dataclasses.replace(p, smooth=1, weight=(1.0, 0.0)) for p in PRIORS)
    rng, data = np.random.default_rng(3), np.zeros((2, ROWS))
    covariance = np.linalg.inv([[1, -0.8], [-0.8, 1.5]])

    def redraw(state):
        data[:] = state.reshape(2, -1) + rng.multivariate_normal([0, 0], covariance, ROWS).T

    found = run(Density(functools.partial(correlated, data=data)), priors, redraw, 4000)[1]
    states, structures = prior_draws(priors)
    assert discrepancy(found, chain_mean(both(states[:, :-1], structures))) < LIMIT
