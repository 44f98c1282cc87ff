"""Tiny log-densities in NumPy, their posteriors by importance sampling, and chains on them."""

import functools

import numpy as np
from scipy.special import expit

from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.kinds import draw_forest
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.site import Site
from tests.reference import chain_mean, forest_values, make_prior, structure, weighted_mean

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
    return np.array([forest_values(f, X) for f in forests]), np.array(
        [structure(f["soft"]) for f in forests]
    )


def posterior(density):
    values, structures = prior_draws()
    offsets = np.random.default_rng(1).normal(size=(len(values), len(density.design)))
    fits = [np.roll(values, shift, axis=0) for shift in range(len(density.fits["f"]))]
    states = np.column_stack([*fits, offsets])
    log_weight = density.likelihood(density.predictor(states))[0]
    return weighted_mean(features(states, structures), log_weight)


def sites_of(density, prior=PRIOR):
    return [Site(LiveForest(prior, X), density, rows) for rows in density.fits["f"]]


def run(density, draws=2500, tune=250):
    rng, found = np.random.default_rng(2), []
    sampler, state = Sampler(sites_of(density), 2), np.zeros(len(density.differentiable))
    with np.errstate(all="ignore"):
        for draw in range(tune + draws):
            sampler.step(state, rng, draw < tune)
            if density.parameters:  # as another step method would
                trial = state + np.pad(rng.normal(0, 0.7, len(density.design)), (density.split, 0))
                if density(trial)[0] - density(state)[0] > -rng.exponential():
                    state = trial
            found.append(features(state, structure(sampler.sites[0].trees.state)))
    return sampler.sites[0], chain_mean(found[tune:])
