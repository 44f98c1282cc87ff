"""Every route against importance sampling, on log-densities written in NumPy."""

import numpy as np
import pytest

from pymc_softbart.kernel.chain import Chain
from pymc_softbart.sampler import coupling, expansion, proposals
from pymc_softbart.sampler.sampler import Sampler
from pymc_softbart.sampler.schedule import JOINT_UNTIL
from pymc_softbart.sampler.target import Shape, Target
from tests.reference import (
    LIMIT,
    chain_mean,
    discrepancy,
    structure,
)
from tests.sampler.densities import (
    PRIOR,
    ROWS,
    SERIAL,
    Density,
    X,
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
    walled,
)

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


def tethered_discrepancy(likelihood):
    density, flat = Density(likelihood), likelihood is centred
    rng, chain, found = np.random.default_rng(3), Chain(PRIOR, X), []
    target = Target(density, slice(0, ROWS), 1.0)
    position = proposals.Position(chain.fit, density(chain.fit)[0])
    surrogate = proposals.Surrogate(expansion.Quadratic(Y, np.arange(1, 5) / 3, 0.5 + 0 * Y, flat))
    for _ in range(8000):
        proposals.anchored_sweep(chain, target, position, surrogate, rng, tether=np.arange(4.0))
        chain.update_hyperparameters(rng)
        found.append(features(position.state, structure(chain.forest)))
    return discrepancy(chain_mean(found), posterior(density))


@pytest.mark.parametrize("likelihood", [poisson, centred])
def test_the_tethered_sweep_alone_is_exact(likelihood):
    assert tethered_discrepancy(likelihood) < LIMIT


def test_a_tether_without_its_noise_is_noticed(monkeypatch):
    def set_likelihood(chain, quadratic, fit, tether, rng):
        return chain.set_likelihood(quadratic.weight + tether, quadratic.gradient_at(fit))

    monkeypatch.setattr(proposals, "_set_likelihood", set_likelihood)
    assert tethered_discrepancy(poisson) > LIMIT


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
