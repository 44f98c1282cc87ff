"""The rough part's kernel equals plain NumPy, packs without loss, and keeps its prior."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pymc_softbart.kernel.boxes.packing import block_length, pack_boxes, unpack_boxes
from pymc_softbart.kernel.boxes.rules import SHAPE, Boxes, draw_boxes, draw_rules, scale_log_prior
from pymc_softbart.kernel.boxes.sweep import BOX_MOVES
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.format import pack_forest, read_forest, unpack
from pymc_softbart.kernel.kinds import blank_forest, draw_forest
from pymc_softbart.kernel.part import Likelihood, Piece
from pymc_softbart.kernel.reading import Points
from tests.reference import LIMIT, box_basis, discrepancy, forest_values, make_prior

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
CHANCES = np.array([0.6, 0.0, 0.4])


def busy_part(rng, count, X):
    prior = make_prior(3, rough=count, rough_weight=tuple(CHANCES))
    boxes = Boxes(draw_rules(rng, count, CHANCES), rng.normal(size=count), np.ones(2))
    return LiveForest(prior, X, blank_forest(prior) | {"rough": boxes}).added[0]


@seeded
@given(
    st.integers(1, 40), st.integers(1, 70), st.sampled_from([1, 64, 513, 4200]), st.integers(0, 99)
)
def test_a_packed_forest_evaluates_as_numpy_and_loses_nothing(columns, count, rows, seed):
    rng, prior = np.random.default_rng(seed), make_prior(columns, rough=count, leaf_scale=1e-30)
    forest = draw_forest(rng, prior)
    X = rng.choice(np.append(rng.random(50), np.arange(0, 1025) / 1024), (columns, rows))
    X[0] = X[0].round()
    packed = np.roll(pack_forest(forest, prior, 7), seed)
    found = unpack(packed, columns, 7).values(Points(X))[0]
    np.testing.assert_allclose(
        found, forest_values(forest, X), atol=1e-9 * forest["rough"].units[0]
    )
    for read, drawn in zip(read_forest(packed, prior, 7)["rough"], forest["rough"], strict=True):
        np.testing.assert_allclose(read, drawn, rtol=1e-15)


@pytest.mark.parametrize(
    "damage",
    [
        lambda block: block[:, :-1],
        lambda block: np.where(np.arange(block.size) == 0, 1e9, block),  # the count
        lambda block: np.where(np.arange(block.size) == 2, 40.0, block),  # a value's bits
        lambda block: np.where(np.arange(block.size) == 3, 37.0, block),  # the depths
        lambda block: np.where(np.arange(block.size) == 5, -1.0, block),  # the quantum
        lambda block: np.where(np.arange(block.size) > 5, np.nextafter(2, 0), block),  # columns
    ],
)
def test_a_block_that_describes_no_boxes_is_refused(damage):
    prior = make_prior(3, rough=20)
    block = np.zeros((1, block_length(prior)))
    pack_boxes(draw_boxes(np.random.default_rng(0), 20, CHANCES), prior, block[0])
    assert unpack_boxes(block, 3) is not None
    assert unpack_boxes(damage(block), 3) is None


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("block", [slice(None), slice(1, None, 3)])
def test_the_float32_gradient_and_the_fit_follow_float64(even, block):
    rng = np.random.default_rng(0)
    X, y = rng.random((3, 5000)), rng.normal(size=5000)
    weight = np.full(5000, 2.0) if even else rng.integers(0, 4, 5000).astype(float)
    chain = busy_part(rng, 300, X)
    before = chain.fit
    piece = Piece(np.arange(300)[block].copy(), 5)
    swept = chain.propose(rng, Likelihood(weight, weight * (y - before)), piece)
    fit = chain.state.values @ box_basis(chain.state.rules, X)
    np.testing.assert_allclose(chain.fit, fit, atol=1e-11)
    # A row is rounded twice by each visit to a box that holds it, at a size of about 30.
    gradient = chain.work.rows[0, :5000].take(chain._place)
    np.testing.assert_allclose(gradient, weight * (y - fit), atol=30 * 6e-8 * 600)
    swept.undo()
    np.testing.assert_array_equal(chain.fit, before)
    np.testing.assert_allclose(chain.state.values @ box_basis(chain.state.rules, X), before)


@pytest.mark.parametrize("move", BOX_MOVES)
def test_each_move_alone_keeps_the_prior(move):
    """With no likelihood, the boxes of one large part are independent chains."""
    rng, count = np.random.default_rng(1), 24_000
    chain = busy_part(rng, count, np.zeros((3, 1)))
    chain.work.rates[:] = np.cumsum([2.0 * (each == move) for each in BOX_MOVES])

    def features():
        rule, value = chain.state.rules[:, 0], chain.state.values
        cut = rule // 2 % 1024
        return np.column_stack([rule // 2048, rule % 2, cut, abs(cut - 512), cut < 9, value**2])

    before = features()
    chain.propose(rng, Likelihood(np.zeros(1), np.zeros(1)), Piece(np.arange(count), 20))
    changes = features() - before
    assert chain.work.tally[1].sum() > 20 * count
    assert not (chain.state.rules // 2048 == 1).any()
    assert discrepancy((changes.mean(axis=0), changes.std(axis=0) / count**0.5), (0, 0)) < LIMIT


def test_the_scale_is_drawn_from_its_stated_prior_and_updates_keep_that():
    rng, count, found = np.random.default_rng(2), 3, []
    chain = busy_part(rng, count, np.zeros((3, 1)))
    for _ in range(6000):
        chain.state = draw_boxes(rng, count, CHANCES)
        found.append([chain.scale])
        for _ in range(3):
            chain.update_hyperparameters(rng)
        found[-1].append(chain.scale)
    grid = np.linspace(-42, 8, 20_000)
    mass = np.cumsum(np.exp([scale_log_prior(each, count, SHAPE) for each in grid]))
    for draws in np.log(found).T:
        assert stats.kstest(draws, lambda u: np.interp(u, grid, mass / mass[-1])).pvalue > 1e-5


def _heavy(ratio):
    rng = np.random.default_rng(0)
    X, weight = rng.random((3, 400)), np.where(np.arange(400) < 3, ratio, 1.0)
    prior = make_prior(3, rough=200, rough_weight=tuple(CHANCES))
    boxes = Boxes(draw_rules(rng, 200, CHANCES), rng.normal(size=200), np.ones(2))
    forest = LiveForest(prior, X, blank_forest(prior) | {"rough": boxes})
    return rng, forest, weight, rng.normal(forest.fit, weight**-0.5)


@pytest.mark.parametrize("ratio", [1e4, 1e7, 1e10])
def test_rows_of_very_unequal_precision_keep_residuals_of_their_own_size(ratio):
    rng, forest, weight, y = _heavy(ratio)
    squares = []
    for _ in range(300):
        likelihood = Likelihood(weight, weight * (y - forest.fit))
        assert forest.added[0].propose(rng, likelihood, Piece(np.arange(200), 1, True))
        squares.append(weight * (y - forest.fit) ** 2)
    assert np.max(squares) < 6**2  # each is a squared standard normal
    assert np.mean(np.array(squares)[:, :3]) > 0.3


def test_a_sweep_that_loses_precision_is_undone_and_the_next_is_precise(monkeypatch):
    monkeypatch.setattr("pymc_softbart.kernel.boxes.part._FLOAT32_RANGE", np.inf)
    rng, forest, weight, y = _heavy(1e12)
    before, piece = forest.fit, Piece(np.arange(200), 1)
    assert forest.added[0].propose(rng, Likelihood(weight, weight * (y - before)), piece) is None
    np.testing.assert_array_equal(forest.fit, before)
    assert forest.added[0].work.rows.dtype == np.float64
