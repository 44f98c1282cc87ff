"""A forest with a rough part is sampled exactly, on every route."""

import functools

import numpy as np
import pytest

from pymc_softbart.kernel.boxes import rules
from pymc_softbart.kernel.boxes.part import Rough
from pymc_softbart.kernel.kinds import draw_forest
from pymc_softbart.sampler import expansion, tuning
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.survey import coupling
from tests.reference import (
    LIMIT,
    box_basis,
    chain_mean,
    discrepancy,
    forest_values,
    make_prior,
    weighted_mean,
)
from tests.sampler.densities import ROWS, Density, X, Y, centred, normal, poisson, serial, sites_of

pytestmark = pytest.mark.statistical

# The soft tree is weak, so that the boxes must fit the data.
PRIOR = make_prior(m=1, leaf_scale=0.25, rough=8)
LINKED_DRAWS = 12_000  # a fault in the links shows only weakly


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    """The real prior nearly always switches the part off, which would hide its faults."""
    monkeypatch.setattr(rules, "SHAPE", 3.0)
    monkeypatch.setattr(tuning, "PACE", 0.7)


def even(eta):
    return -((Y - eta) ** 2).sum(-1), 2 * (Y - eta)


def features(forest, fit):
    inside, values = box_basis(forest["rough"].rules, X), forest["rough"].values
    shapes = [
        (forest["rough"].rules[:, 0] // 2048).mean(),
        inside.mean(),
        inside.any(axis=1).mean(),
    ]
    sizes = np.tanh([forest["rough"].units[0], values.std(), *(values @ inside)])
    return np.concatenate([np.tanh(fit), np.tanh(fit) ** 2, shapes, sizes])


@functools.cache
def prior_draws(count=15_000):
    rng = np.random.default_rng(0)
    forests = [draw_forest(rng, PRIOR) for _ in range(count)]
    fits = np.array([forest_values(forest, X) for forest in forests])
    return fits, np.array(list(map(features, forests, fits)))


def run(likelihood, blocks=1, draws=4000, before_draw=None):
    rng, state, found = np.random.default_rng(1), np.zeros(ROWS), []
    (site,) = sites_of(Density(likelihood), PRIOR)
    sampler = Sampler([site], {"soft": 1})
    with np.errstate(all="ignore"):
        for draw in range(200 + draws):
            sampler.memory.dial(tuning.BLOCKS, site.key, "rough").value = blocks
            if before_draw:
                before_draw(state, rng)
            sampler.step(state, rng, draw < 200)
            found.append(features(site.forest.state, state))
    np.testing.assert_allclose(state, forest_values(site.forest.state, X), atol=1e-9)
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
    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    monkeypatch.setattr(expansion.Quadratic, "unlinked", lambda self, rng: (2.3, 0.0))
    assert error(serial, draws=LINKED_DRAWS) > LIMIT


def test_a_kernel_with_the_wrong_curvature_is_noticed(monkeypatch):
    propose = Rough.propose

    def sharper(self, rng, true, piece):
        wrong = true._replace(weight=1.6 * true.weight, gradient=1.6 * true.gradient)
        return propose(self, rng, wrong, piece)

    monkeypatch.setattr(Rough, "propose", sharper)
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
