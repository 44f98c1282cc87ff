"""What the sampler and the readers may assume of every kind of part."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_softbart.kernel.boxes import rules
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.format import pack_forest, read_forest, unpack
from pymc_softbart.kernel.kinds import KINDS, draw_forest, kinds_of
from pymc_softbart.kernel.part import Likelihood, Piece
from pymc_softbart.kernel.reading import Crossing, Points
from pymc_softbart.kernel.ring import HEADER, sign
from tests.reference import LIMIT, discrepancy, forest_values, make_prior, used_nodes

RAMPS = {"monotone": (-1, 0), "monotone_weight": (1.0, 2.0), "monotone_keep": (0,)}
PRIOR = make_prior(m=2, beta=1.5, loc=0.6, scale=0.7, leaf_scale_df=4.0, rough=5, **RAMPS)
X = np.random.default_rng(0).random((2, 5))
each_kind = pytest.mark.parametrize("name", [kind.name for kind in KINDS])


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    """The real prior nearly always switches the boxes off, which would hide their faults."""
    monkeypatch.setattr(rules, "SHAPE", 3.0)


def drawn(rng, name):
    forest = LiveForest(PRIOR, X, draw_forest(rng, PRIOR))
    return forest, next(part for part in forest.parts if part.name == name)


def stored(forest):
    return unpack(pack_forest(forest.state, PRIOR, 0), len(X), 0)


def test_the_prior_of_these_tests_has_every_kind():
    assert tuple(kinds_of(PRIOR)) == KINDS


@pytest.mark.statistical
@pytest.mark.parametrize(("blocks", "rescales"), [(1, False), (2, False), (1, True)])
@each_kind
def test_updates_keep_the_joint_distribution_of_forest_and_data(name, blocks, rescales):
    """A forest from the prior is an exact posterior draw for the data that it generates."""
    rng, changes, weight = np.random.default_rng(1), [], np.array([4.0, 0.5, 2.0, 9.0, 1.0])
    for _ in range(2500):
        forest, part = drawn(rng, name)
        y = rng.normal(forest.fit, weight**-0.5)

        def features(forest=forest, part=part, y=y):
            own, misfit = np.tanh(part.fit), weight * (y - forest.fit) ** 2
            return np.r_[own, own**2, np.tanh(forest.fit), misfit, np.log(part.scale)]

        before = features()
        for _ in range(3):
            for order, passes, _ in part.pieces(rng, 1.5, blocks):
                likelihood = Likelihood(weight, weight * (y - forest.fit))
                assert part.propose(rng, likelihood, Piece(order.copy(), passes, rescales))
            part.settle()
            part.update_hyperparameters(rng)
        changes.append(features() - before)
    assert np.std(changes, axis=0).min() > 0.05
    assert discrepancy((np.mean(changes, axis=0), np.std(changes, axis=0) / 50), (0, 0)) < LIMIT


@pytest.mark.parametrize("blocks", [1, 2])
@each_kind
def test_the_fit_is_true_after_a_sweep_a_stretch_and_an_undo(name, blocks):
    rng = np.random.default_rng(2)
    forest, part = drawn(rng, name)
    for turn in range(6):
        before, (order, passes, _) = forest.fit, part.pieces(rng, 2, blocks)[0]
        swept = part.propose(
            rng, Likelihood(np.ones(5), 1 - before), Piece(order.copy(), passes, True)
        )
        assert np.abs(forest.fit - before).max() > 1e-3
        if turn % 2:
            swept.undo()
            assert_allclose(forest.fit, before, atol=1e-12)
        part.settle()
        own, scale = part.fit, part.scale
        part.stretch(1.3)
        assert_allclose([*part.fit, part.scale], 1.3 * np.append(own, scale))
        assert_allclose(forest.fit, PRIOR.loc + PRIOR.scale * forest_values(forest.state, X))
        assert_allclose(stored(forest).values(Points(X))[0], forest.fit)


@each_kind
def test_a_grid_agrees_with_values(name):
    rng = np.random.default_rng(3)
    part, points = stored(drawn(rng, name)[0]).parts[name], rng.random((2, 3))
    expected = [part.values(Points(np.array([X[0], np.full(5, at)])))[0] for at in points[1]]
    crossing = Crossing(Points(X), Points(points), np.array([False, True]), summed=False)
    assert_allclose(part.on_grid(0, crossing).T, expected, atol=1e-12)
    summed = part.on_grid(0, crossing._replace(summed=True))
    assert_allclose(summed[0], np.sum(expected, axis=1), atol=1e-12)


def test_the_prior_of_a_shift_is_that_of_the_shifted_leaves():
    trees = drawn(np.random.default_rng(0), "soft")[1]

    def log_prior():
        nodes = used_nodes(trees.state)
        return -0.5 * ((nodes["value"][nodes["column"] < 0] / trees.state.hyper[0]) ** 2).sum()

    before, (gradient, precision) = log_prior(), trees.level_prior()
    trees.shift(0.7)
    assert log_prior() - before == pytest.approx(0.7 * gradient - 0.7**2 * precision / 2)


@pytest.mark.parametrize(("tag", "message"), [(99, "Upgrade"), (0, "damaged"), (1, "damaged")])
def test_a_block_with_a_wrong_tag_is_refused(tag, message):
    ring = pack_forest(draw_forest(np.random.default_rng(0), PRIOR), PRIOR, 0)
    ring[HEADER + 2 + int(ring[HEADER + 1])] = tag
    sign(ring)
    with pytest.raises(ValueError, match=message):
        read_forest(ring, PRIOR, 0)
