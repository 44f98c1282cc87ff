"""A forest with a rough part is sampled exactly, on every route."""

import functools

import numpy as np
import pytest

from pymc_softbart.kernel.chain import Chain
from pymc_softbart.kernel.rough import boxes
from pymc_softbart.kernel.rough.chain import RoughChain
from pymc_softbart.kernel.simulate import draw_forest
from pymc_softbart.sampler import coupling, expansion, rough
from pymc_softbart.sampler.sampler import Sampler
from tests.reference import (
    LIMIT,
    box_basis,
    chain_mean,
    discrepancy,
    forest_values,
    make_prior,
    weighted_mean,
)
from tests.sampler.densities import ROWS, Density, X, Y, centred, normal, poisson, serial

# The soft tree is weak, so that the boxes must fit the data.
PRIOR = make_prior(m=1, leaf_scale=0.25, rough=8)
LINKED_DRAWS = 12_000  # a fault in the links shows only weakly


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    """The real prior nearly always switches the part off, which would hide its faults."""
    monkeypatch.setattr(boxes, "_SHAPE", 3.0)
    monkeypatch.setattr(rough, "_PACE", 0.7)


def even(eta):
    return -((Y - eta) ** 2).sum(-1), 2 * (Y - eta)


def features(forest, fit):
    inside, values = box_basis(forest.boxes.rules, X), forest.boxes.values
    rules = [(forest.boxes.rules[:, 0] // 2048).mean(), inside.mean(), inside.any(axis=1).mean()]
    sizes = np.tanh([forest.boxes.units[0], values.std(), *(values @ inside)])
    return np.concatenate([np.tanh(fit), np.tanh(fit) ** 2, rules, sizes])


@functools.cache
def prior_draws(count=15_000):
    rng = np.random.default_rng(0)
    forests = [draw_forest(rng, PRIOR) for _ in range(count)]
    fits = np.array([forest_values(forest, X) for forest in forests])
    return fits, np.array(list(map(features, forests, fits)))


def run(likelihood, blocks=1, draws=4000, before_draw=None):
    rng, chain, state, found = np.random.default_rng(1), Chain(PRIOR, X), np.zeros(ROWS), []
    sampler = Sampler(Density(likelihood), [(chain, slice(0, ROWS))], None)
    sampler.updates[0].effort.sweeps = sampler.updates[0].effort._most = 1
    with np.errstate(all="ignore"):
        for draw in range(200 + draws):
            sampler.updates[0].rough._blocks = blocks
            if before_draw:
                before_draw(state, rng)
            sampler.step(state, rng, draw < 200)
            found.append(features(chain.forest, state))
    np.testing.assert_allclose(state, forest_values(chain.forest, X), atol=1e-9)
    return chain_mean(found[200:])


def error(likelihood, **options):
    fits, found = prior_draws()
    return discrepancy(run(likelihood, **options), weighted_mean(found, likelihood(fits)[0]))


@pytest.mark.parametrize(
    ("likelihood", "blocks"), [(even, 1), (normal, 1), (poisson, 1), (poisson, 3), (centred, 2)]
)
def test_the_posterior_matches_importance_sampling(likelihood, blocks):
    assert error(likelihood, blocks=blocks) < LIMIT


def test_linked_rows_are_exact(monkeypatch):
    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    assert error(serial, draws=LINKED_DRAWS) < LIMIT


def test_links_that_are_dropped_without_noise_are_noticed(monkeypatch):
    def unlinked_at(self, fit, rng):
        return self.weight + 2.3, self.gradient_at(fit)

    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    monkeypatch.setattr(expansion.Quadratic, "unlinked_at", unlinked_at)
    assert error(serial, draws=LINKED_DRAWS) > LIMIT


def test_a_kernel_with_the_wrong_curvature_is_noticed(monkeypatch):
    sweep = RoughChain.sweep

    def sharper(self, rng, weight, gradient, *rest):
        return sweep(self, rng, 1.6 * weight, 1.6 * gradient, *rest)

    monkeypatch.setattr(RoughChain, "sweep", sharper)
    assert error(even) > LIMIT


@pytest.mark.parametrize("family", ["normal", "logit"])
def test_geweke_joint_distribution(family):
    data = np.zeros(ROWS)

    def likelihood(eta):
        if family == "normal":
            return -0.5 * ((data - eta) ** 2).sum(), data - eta
        return (data * eta - np.logaddexp(0, eta)).sum(), data - 1 / (1 + np.exp(-eta))

    def redraw(f, rng):
        data[:] = rng.normal(f) if family == "normal" else rng.logistic(f) > 0

    found = run(likelihood, before_draw=redraw, draws=6000)
    assert discrepancy(found, chain_mean(prior_draws()[1])) < LIMIT
