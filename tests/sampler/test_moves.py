"""Every move leaves the posterior invariant.

A state from the prior is an exact posterior draw for the data that it generates. From such starts,
the changes that a move makes have mean zero.
"""

import copy
import dataclasses
import functools
import inspect
import pkgutil
from functools import partial
from importlib import import_module

import numpy as np
import pytest
from scipy.special import expit

from pymc_softbart.kernel.boxes import rules
from pymc_softbart.kernel.boxes.part import Rough
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.kinds import draw_forest
from pymc_softbart.kernel.soft.part import SoftTrees
from pymc_softbart.sampler import centring, moves, tuning
from pymc_softbart.sampler.moves import flow, slices, sweeps
from pymc_softbart.sampler.moves.simple import (
    Augment,
    Expand,
    FreeLevel,
    Hyperparameters,
    Sometimes,
)
from pymc_softbart.sampler.site import Site
from pymc_softbart.sampler.state import State
from pymc_softbart.sampler.survey.loose import Loose
from pymc_softbart.sampler.survey.offsets import Ridge, Slopes
from pymc_softbart.sampler.survey.shape import Shape
from pymc_softbart.sampler.survey.ties import Multiplier, find_multipliers, find_trades
from tests.reference import LIMIT, discrepancy, forest_values, make_prior, structure
from tests.sampler.densities import ROWS, Density, X, sites_of

FREE = make_prior(m=2, beta=1.5, loc=0.6, scale=0.7, leaf_scale_df=4.0, rough=3)
CENTRED = dataclasses.replace(FREE, centred=True)
STARTS = 1000


class Binary(Density):
    """Events whose log odds are twice the predictor."""

    centre, prior = 0.0, FREE  # of the other parameters, and of the forests

    def __init__(self, forests=1, offsets=0):
        super().__init__(self.logit, forests, offsets)
        self.y = np.ones(ROWS)

    def simulate(self, x, rng):
        self.y = 1.0 * (rng.logistic(2 * self.predictor(x)) > 0)

    def logit(self, eta):
        return (2 * self.y * eta - np.logaddexp(0, 2 * eta)).sum(), 2 * (self.y - expit(2 * eta))


class Product(Binary):
    """`a * f`, where log a is standard normal, or a itself is Normal(1, 1)."""

    def __init__(self, is_logarithm):
        super().__init__(offsets=1)
        self.is_logarithm, self.centre = is_logarithm, float(not is_logarithm)

    def predictor(self, x):
        return x[:ROWS] * (np.exp if self.is_logarithm else np.positive)(x[ROWS:])

    def __call__(self, x):
        value, gradient = self.logit(self.predictor(x))
        factor = self.predictor(np.append(np.ones(ROWS), x[-1]))
        return value - 0.5 * (x[-1] - self.centre) ** 2, np.append(factor * gradient, 0.0)


class Cauchy(Binary):
    """Cauchy noise, as a Normal given a precision for each row."""

    precision = np.ones(ROWS)

    def simulate(self, x, rng):
        self.y = x + rng.standard_cauchy(ROWS)

    def redraw(self, x, rng):
        self.precision = rng.exponential(2 / (1 + (self.y - x) ** 2))

    def __call__(self, x):
        return -0.5 * self.precision @ (self.y - x) ** 2, self.precision * (self.y - x)


ONE, TWO, OFFSET, CAUCHY = Binary(), Binary(forests=2), Binary(offsets=2), Cauchy()
ALONE, INTERCEPT = Binary(), Binary(offsets=2)
ALONE.prior = INTERCEPT.prior = CENTRED


@functools.cache
def prior_draws():
    rng = np.random.default_rng(0)
    return [draw_forest(rng, FREE) for _ in range(2 * STARTS)]


def dial(rule, value):
    return tuning.Dial(rule, value)


def sweeping(part, sites, rng, **options):
    (site,) = sites
    if site.target.density.parameters:
        site.anchor.ridge = Ridge(np.arange(ROWS, ROWS + 2), np.eye(2), np.eye(2))
    part = site.forest.parts[part]
    turned = {(site.key, part.name)} if rng.random() < 0.5 else set()
    sweep = sweeps.Sweep(site, part, lambda: 1.5, reversed=turned, **options)
    return [Expand(site, np.ones(len(site.target.density.differentiable))), sweep]


def ignoring_the_level(part, sites, rng, **options):
    sites[0].anchor.shape = Shape(coupled=True, flat=True)
    return sweeping(part, sites, rng, **options)


def flowing(sites, rng):
    for site in sites:
        site.anchor.curvature[:] = 0.1
    return [flow.Flow(sites, np.zeros(len(sites) * ROWS), dial(tuning.LEAP, 1.0))]


def loosely(sites, rng):
    (site,), ridge = sites, Ridge(np.array([ROWS]), np.eye(1), np.eye(1))
    site.anchor.loose = Loose(ridge, ridge.expand(Slopes(site.target, np.ones(ROWS + 1))))
    site.anchor.follow, site.anchor.curvature[:] = dial(tuning.FOLLOW, 0.5), 0.5
    mean = np.full(ROWS + 1, 0.3)
    moves = [flow.Flow(sites, mean, dial(tuning.LEAP, 0.6), site.anchor.loose), Expand(site, mean)]
    return [*moves, sweeps.Sweep(site, site.trees, lambda: 1)]


def locally(sites, rng):
    return [sweeps.LocalSweep(*sites, 1, np.ones(ROWS), dial(tuning.TETHER, 0.7))]


def along(path, *arguments):
    return [slices.Slice(partial(path, *arguments), dial(tuning.WIDTH, 3.0))]


def stretching(part, sites, rng):
    return along(slices.stretch, [(site, site.forest.parts[part]) for site in sites])


def trading(sites, rng):
    (shares,) = find_trades([site.target for site in sites], np.zeros(2 * ROWS)).trades
    return along(slices.trade, sites, shares)


def multiplying(sites, rng):
    (site,) = sites
    found = Multiplier(site.target.rows, ROWS, site.target.density.is_logarithm)
    return along(slices.multiply, site, found)


# From each name to a density, and a function from its sites and a generator to some moves.
MOVES = {
    "sweep": (ONE, partial(sweeping, 0)),
    "sweep, tethered and in blocks": (ONE, partial(sweeping, 0, blocks=2, tether=np.ones(ROWS))),
    "sweep with offsets": (OFFSET, partial(sweeping, 0, offsets=1.0)),
    "sweep of boxes beside offsets": (OFFSET, partial(sweeping, 1)),
    "sweep of boxes in blocks": (ONE, partial(sweeping, 1, blocks=2)),
    "local sweep": (ONE, locally),
    "augment": (CAUCHY, lambda sites, rng: [Augment(CAUCHY.redraw), *sweeping(0, sites, rng)]),
    "hyperparameters": (
        ONE,
        lambda sites, rng: [Sometimes(Hyperparameters(p), 0.7) for p in sites[0].forest.parts],
    ),
    "centred sweep": (ALONE, partial(sweeping, 0, tether=np.full(ROWS, 0.3))),
    "centred sweep of boxes": (ALONE, partial(sweeping, 1)),
    "centred flat sweep": (ALONE, partial(ignoring_the_level, 0, tether=np.full(ROWS, 0.3))),
    "centred flat sweep of boxes": (ALONE, partial(ignoring_the_level, 1)),
    "centred sweep with an intercept": (INTERCEPT, partial(sweeping, 0, offsets=0.7)),
    "centred sweep of boxes beside an intercept": (INTERCEPT, partial(sweeping, 1)),
    "centred local sweep and level": (
        ALONE,
        lambda s, rng: [*locally(s, rng), FreeLevel(s[0].trees)],
    ),
    "centred flow and stretch": (ALONE, lambda *given: flowing(*given) + stretching(0, *given)),
    "flow with a parameter, which the anchor follows": (Product(True), loosely),
    "flow": (ONE, flowing),
    "flow of two forests": (TWO, flowing),
    "stretch": (TWO, partial(stretching, 0)),
    "stretch of boxes": (ONE, partial(stretching, 1)),
    "trade": (TWO, trading),
    "multiply": (Product(False), multiplying),
    "multiply a logarithm": (Product(True), multiplying),
    "scalar": (OFFSET, lambda sites, rng: along(slices.scalar, ROWS)),
}


def features(x, sites):
    density = sites[0].target.density
    found = [np.tanh(x), np.tanh(x**2 / 4), np.tanh((density.y - 0.5) * density.predictor(x))]
    for forest in (site.forest for site in sites):
        (boxes,), leaves = forest.added, forest.trees.standard_leaves()
        sizes = [
            forest.trees.scale,
            boxes.scale,
            np.mean(boxes.state.values**2) / boxes.scale**2 / 4,
        ]
        sizes += [leaves.mean() ** 2, np.mean(leaves**2) / 2, *boxes.fit, *forest.means]
        found += [np.tanh(sizes), structure(forest.trees.state)]
    return np.concatenate([*found, [found[2].sum()]])


def drift(name, repeats=4):
    (density, make), rng, changes = MOVES[name], np.random.default_rng(1), []
    for start in range(STARTS):
        drawn = copy.deepcopy(prior_draws()[2 * start :][: len(density.fits["f"])])
        forests = [LiveForest(density.prior, X, each) for each in drawn]
        others = rng.normal(density.centre, 1, len(density.design))
        density.simulate(x := np.concatenate([*(forest.fit for forest in forests), others]), rng)
        sites = [Site(f, density, rows) for f, rows in zip(forests, density.fits["f"], strict=True)]
        state, before = State(density, x.copy()), features(x, sites)
        for move in make(sites, rng) * repeats:
            move.step(state, rng)
        fits = np.concatenate([FREE.loc + FREE.scale * forest_values(f.state, X) for f in forests])
        fits -= fits.mean() * density.prior.centred
        np.testing.assert_allclose(state.x[: len(fits)], fits, atol=1e-9 * (1 + abs(fits).max()))
        assert state.value == pytest.approx(density(state.x)[0])
        changes.append(features(state.x, sites) - before)
    assert np.mean(np.abs(changes).max(axis=1) > 1e-6) > 0.25  # or it would pass by not moving
    return discrepancy((np.mean(changes, axis=0), np.std(changes, axis=0) / STARTS**0.5), (0, 0))


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    """The real prior nearly always switches the boxes off, which would hide their faults."""
    monkeypatch.setattr(rules, "SHAPE", 3.0)


@pytest.mark.statistical
@pytest.mark.parametrize("name", MOVES)
def test_each_move_keeps_the_posterior(name):
    assert drift(name) < LIMIT


def test_no_move_and_no_path_is_missing_above():
    def named(move):
        inner = named(move.move) if isinstance(move, Sometimes) else set()
        return {type(move), getattr(getattr(move, "path", None), "func", None), *inner}

    rng, tested, written = np.random.default_rng(0), set(), set()
    for density, make in MOVES.values():
        tested = tested.union(*map(named, make(sites_of(density, density.prior), rng)))
    for module in pkgutil.iter_modules(moves.__path__, f"{moves.__name__}."):
        for each in vars(import_module(module.name)).values():
            if getattr(each, "__module__", None) == module.name and (
                hasattr(each, "step") or inspect.get_annotations(each).get("return") is slices.Path
            ):
                written.add(each)
    assert len(written) > 10 and written <= tested


# From each move above to a wrong version of something that it calls.
FAULTS = {
    "stretch": (SoftTrees, "stretch_log_prior", lambda true: lambda p, step: true(p, step) - step),
    "stretch of boxes": (Rough, "stretch_log_prior", lambda true: lambda p, u: true(p, u) - u),
    "trade": (SoftTrees, "level_prior", lambda true: lambda part: (0.0, true(part)[1])),
    "multiply a logarithm": (SoftTrees, "level_prior", lambda true: lambda part: (0.0, 0.0)),
    "flow": (flow, "_energy", lambda true: lambda leaves, momentum: 0.5 * leaves @ leaves),
    "local sweep": (sweeps, "_drift", lambda true: lambda *_: 0.0),
    "sweep": (State, "log_ratio", lambda true: lambda s, to: true(s, to) - to.correction),
    "centred sweep": (centring.Drawn, "close", lambda true: lambda lift, x: 3 + true(lift, x)),
    "sweep of boxes in blocks": (SoftTrees, "level_prior", lambda true: lambda part: (0.0, 0.1)),
}


@pytest.mark.statistical
@pytest.mark.parametrize("name", FAULTS)
def test_a_wrong_ratio_is_noticed(name, monkeypatch):
    owner, attribute, spoil = FAULTS[name]
    monkeypatch.setattr(owner, attribute, spoil(getattr(owner, attribute)))
    assert drift(name) > LIMIT


@pytest.mark.parametrize(
    ("density", "known", "expected"),
    [
        (Product(True), [], [True]),
        (Product(False), [], [False]),
        (Product(True), ["b"], []),
        (Binary(offsets=1), [], []),
    ],
)
def test_multipliers_are_told_from_other_parameters(density, known, expected):
    (site,) = sites_of(density)
    found = find_multipliers(site.target, np.linspace(0.2, 0.7, ROWS + 1), known)
    assert [each.is_logarithm for each in found] == expected
