"""Every route against importance sampling, on log-densities written in NumPy."""

import numpy as np
import pytest

from pymc_softbart.kernel.soft.sweeper import Sweeper
from pymc_softbart.sampler import expansion
from pymc_softbart.sampler.moves import sweeps
from pymc_softbart.sampler.moves.simple import Hyperparameters
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.site import Surrogate
from pymc_softbart.sampler.state import State
from pymc_softbart.sampler.survey import coupling
from pymc_softbart.sampler.survey.shape import Shape
from pymc_softbart.sampler.target import Target
from pymc_softbart.sampler.tuning import TETHER, Dial
from tests.reference import (
    LIMIT,
    chain_mean,
    discrepancy,
    structure,
)
from tests.sampler.densities import (
    ROWS,
    SERIAL,
    Density,
    Y,
    cauchy,
    centred,
    correlated,
    features,
    laplace,
    logit,
    no_likelihood,
    normal,
    poisson,
    posterior,
    prior_draws,
    run,
    serial,
    serial_counts,
    sites_of,
    walled,
)

pytestmark = pytest.mark.statistical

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
    site, found = run(density)
    assert site.anchor.shape == shape
    assert (site.anchor.ridge is not None) == bool(density.parameters)
    assert discrepancy(found, posterior(density)) < LIMIT


@pytest.mark.parametrize(("likelihood", "offsets"), [(serial, 0), (serial, 2), (serial_counts, 0)])
def test_sweeps_under_a_whole_hessian_are_exact(likelihood, offsets, monkeypatch):
    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    density = Density(likelihood, offsets=offsets)
    site, found = run(density)
    assert (site.anchor.ridge is not None) == bool(offsets)
    links = site.anchor.hessian.links.toarray()
    np.testing.assert_allclose(links, SERIAL - 2 * np.eye(ROWS), atol=1e-6)
    assert discrepancy(found, posterior(density)) < LIMIT


def test_a_kernel_that_ignores_the_links_is_noticed(monkeypatch):
    monkeypatch.setattr(coupling, "_MILD_MISFIT", -1.0)
    monkeypatch.setattr(Sweeper, "_set_links", lambda self, links: None)
    assert discrepancy(run(Density(serial))[1], posterior(Density(serial))) > LIMIT


def test_a_hessian_with_curvature_of_the_wrong_sign_is_made_definite():
    saddle = SERIAL - 0.5 * np.eye(ROWS)
    density = Density(lambda eta: (-0.5 * eta @ saddle @ eta, -eta @ saddle))
    target, basis = Target(density, slice(0, ROWS), 1.0), np.eye(ROWS)
    hessian = coupling.find_hessian(target, np.zeros(ROWS), basis, basis, 1.0)
    whole = np.diag(hessian.diagonal) + hessian.links.toarray()
    assert np.linalg.eigvalsh(saddle)[0] < 0 < np.linalg.eigvalsh(whole)[0]


def test_many_offsets_move_along_a_few_directions_and_stay_exact():
    density = Density(normal, offsets=16)
    site, found = run(density, draws=5000)
    assert 0 < len(site.anchor.ridge.directions) <= ROWS
    assert discrepancy(found, posterior(density)) < LIMIT


def alone(likelihood, make_move, draws):
    """The error of a chain of one move, whose faults the others would partly repair."""
    density, rng, found = Density(likelihood), np.random.default_rng(3), []
    (site,) = sites_of(density)
    state, moves = State(density, site.forest.fit), [make_move(site), Hyperparameters(site.trees)]
    for _ in range(draws):
        for move in moves:
            move.step(state, rng)
        found.append(features(state.x, structure(site.trees.state)))
    return discrepancy(chain_mean(found), posterior(density))


def test_a_sweep_keeps_the_prior_under_a_needless_surrogate():
    def make(site):
        site.surrogate = Surrogate(expansion.Quadratic(Y, np.full(ROWS, 0.05), 0.1 * Y))
        return sweeps.Sweep(site, site.trees, lambda: 2)

    assert alone(no_likelihood, make, 5000) < LIMIT


def tethered(likelihood):
    def make(site):
        weight, flat = np.arange(1, 5) / 3, likelihood is centred
        site.surrogate = Surrogate(expansion.Quadratic(Y, weight, 0.5 + 0 * Y, flat))
        return sweeps.Sweep(site, site.trees, lambda: 1, tether=1.5 * np.arange(4.0))

    return alone(likelihood, make, 8000)


@pytest.mark.parametrize("power", [1.0, 0.6])
@pytest.mark.parametrize("likelihood", [poisson, centred])
def test_the_tethered_sweep_alone_is_exact(likelihood, power, monkeypatch):
    monkeypatch.setattr(Sweeper, "power", lambda self, weight: power)
    assert tethered(likelihood) < LIMIT


def test_a_tether_without_its_noise_is_noticed(monkeypatch):
    true = sweeps._likelihood

    def noiseless(part, quadratic, fit, tether, rng):
        found, power = true(part, quadratic, fit, tether, rng)
        return found._replace(gradient=quadratic.gradient_at(fit)), power

    monkeypatch.setattr(sweeps, "_likelihood", noiseless)
    assert tethered(poisson) > LIMIT


def local(site):
    return sweeps.LocalSweep(site, 1, np.ones(ROWS), Dial(TETHER, 1.5))


def test_the_local_sweep_alone_is_exact():
    assert alone(poisson, local, 8000) < LIMIT


def test_a_local_ratio_without_its_reverse_term_is_noticed(monkeypatch):
    monkeypatch.setattr(sweeps, "_drift", lambda gradient, gap, weight: 0.0)
    assert alone(poisson, local, 4000) > LIMIT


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

    sampler, state = Sampler(sites_of(Density(likelihood)), 2), np.zeros(ROWS)
    with np.errstate(all="ignore"):
        for draw in range(4200):
            data[:] = rng.normal(state) if family == "normal" else rng.poisson(0.5 * np.exp(state))
            sampler.step(state, rng, draw < 200)
            found.append(features(state, structure(sampler.sites[0].trees.state)))
    assert discrepancy(chain_mean(found[200:]), chain_mean(features(*prior_draws()))) < LIMIT
