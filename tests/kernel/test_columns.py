"""A row of codes gives all that its dummies give when they are written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_softbart.explain import products
from pymc_softbart.kernel.boxes import rules
from pymc_softbart.kernel.boxes.order import neighbourly_order
from pymc_softbart.kernel.boxes.planes import make_planes
from pymc_softbart.kernel.columns import NO_LEVEL, ORIGIN, Columns
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.format import pack_forest, unpack
from pymc_softbart.kernel.kinds import KINDS, draw_forest
from pymc_softbart.kernel.part import Likelihood
from pymc_softbart.kernel.reading import Crossing, Game, Points
from tests.reference import forest_values, make_prior

LEVELS = (0, 3, 1, 0, 11)  # of each stored row; 0 for a number
NUMBERS = {0: 0, 3: 5}  # from their stored rows to their columns


def points(rows, seed=0, levels=LEVELS):
    """As codes, and with the dummies written out."""
    rng = np.random.default_rng(seed)
    stored = np.array(
        [rng.integers(n, size=rows) if n else rng.random(rows) for n in levels], float
    )
    origin = [(at, level) for at, n in enumerate(levels) for level in range(n) or [NO_LEVEL]]
    blocks = (x == np.arange(n)[:, None] if n else x for x, n in zip(stored, levels, strict=True))
    return Columns(stored, np.array(origin, ORIGIN)), np.vstack(list(blocks))


def prior_of(X):
    ramps = {"monotone": (1, *[0] * (len(X) - 1)), "monotone_weight": (1.0,) * len(X)}
    return make_prior(len(X), m=8, beta=1.0, rough=60, monotone_keep=(0,), **ramps)


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    monkeypatch.setattr(rules, "SHAPE", 3.0)


def test_dense_values_and_sums():
    (codes, X), weights = points(40), np.linspace(-1, 2, 40)
    assert codes.shape == X.shape
    assert_array_equal(codes.dense(), X)
    assert_array_equal(codes.dense([7, 0, 7]), X[[7, 0, 7]])
    assert_allclose(codes.sums(), X.sum(axis=1))
    assert_allclose(codes.sums(weights, power=2), X**2 @ weights)


def test_a_chain_is_the_same_to_the_bit():
    codes, X = points(700)
    prior, y, fits = prior_of(X), X[0] + X[2] - X[8] * X[5], []
    for form in (codes, X):
        rng = np.random.default_rng(1)
        forest = LiveForest(prior, form, draw_forest(rng, prior))
        for part in forest.parts * 5:
            likelihood = Likelihood(np.full(700, 9.0), 9 * (y - forest.fit))
            assert part.propose(rng, likelihood, part.pieces(rng, 1, 1)[0])
        fits.append(forest.fit)
    assert_array_equal(*fits)
    assert_allclose(fits[0], forest_values(forest.state, X), atol=1e-9)


@pytest.mark.parametrize("name", [kind.name for kind in KINDS])
def test_readers_agree(name):
    rng, rows, others = np.random.default_rng(2), points(300), points(7, seed=1)
    prior, source = prior_of(rows[1]), rows[0].origin["source"].astype(np.int64)
    packed = [pack_forest(draw_forest(rng, prior), prior, 0) for _ in range(6)]
    part, weights = unpack(packed, len(source), 0).parts[name], rng.normal(size=(6, 300))

    def read(X, grid):
        X, grid, shares = Points(X), Points(grid), np.zeros((len(LEVELS), 300))
        for draw in range(6):
            game = Game(X, grid, source, products.shapley, np.asarray, len(LEVELS))
            part.add_shares(draw, game, shares)
        curves = [part.on_grid(draw, Crossing(X, grid, source > 2, False)) for draw in range(6)]
        assert shares[[1, 4]].any(axis=1).all()
        return part.values(X), part.slopes(X, NUMBERS[3]), curves, shares, part.gradient(X, weights)

    (*found, gradient), (*expected, in_columns) = map(read, rows, others)
    for pair in zip(found, expected, strict=True):
        assert_array_equal(*pair)
    assert_allclose(gradient[list(NUMBERS)], in_columns[list(NUMBERS.values())], atol=1e-12)
    assert not gradient[np.flatnonzero(LEVELS)].any()


def test_codes_beyond_16_bits():
    """With planes that follow the root of the number of levels."""
    count, rng = 70_000, np.random.default_rng(3)
    origin = np.zeros(count, ORIGIN)
    origin["level"] = np.arange(count)
    prior = make_prior(count, rough=24)
    forest = draw_forest(rng, prior)
    boxes, used = forest["rough"].rules, forest["rough"].rules != rules.NO_RULE
    levels = rules.columns_of(boxes)
    codes = np.concatenate([levels[used], levels[used] % 2**16, levels[used] // 2])
    passes = ((codes == levels[..., None]) == (boxes & 1)[..., None]) | ~used[..., None]
    expected = forest["rough"].values @ passes.all(axis=1)
    X = Points(Columns(codes[None].astype(float), origin))
    part, shares = (
        unpack(pack_forest(forest, prior, 0), count, 0).parts["rough"],
        np.zeros((1, X.count)),
    )
    part.add_shares(0, Game(X, X, np.zeros(count, int), products.shapley, np.asarray, 1), shares)
    assert np.ptp(expected) > 0
    assert_allclose(part.values(X)[0], expected, atol=1e-12)
    assert_allclose(shares[0], expected - expected.mean(), atol=1e-12)
    assert len(make_planes(X.X).bits) == 2 + 2 * 265


def test_rows_are_ordered_by_the_code_of_many_levels():
    codes, _ = points(2_000, levels=(500,))
    order = neighbourly_order(codes, np.full(500, 1 / 500))
    assert_array_equal(np.sort(order), np.arange(2_000))
    assert np.ptp(codes.stored[0, order].reshape(-1, 40), axis=1).max() < 40
