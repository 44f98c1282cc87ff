"""Fast code equals plain NumPy, and cached state equals recomputed state."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from pymc_softbart.kernel.format import pack_forest, read_forest, unpack
from pymc_softbart.kernel.reading import Points
from pymc_softbart.kernel.soft.simulate import draw_trees
from tests.reference import LIMIT, forest_basis, make_prior, soft_trees, tree_values, used_nodes

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def any_prior(columns, waves, **settings):
    if waves and columns > 1:
        weight = (0.0, *[1 / (columns - 1)] * (columns - 1))
        settings |= {"smooth": 0, "weight": weight, "periodic": waves == "periodic"}
    return make_prior(columns, **settings)


priors = st.builds(
    any_prior,
    waves=st.sampled_from([None, "free", "periodic"]),
    columns=st.integers(1, 4),
    m=st.integers(1, 6),
    beta=st.sampled_from([0.7, 2.0]),
    bandwidth=st.sampled_from([None, 0.0, 1e-6, 50.0]),
    leaf_scale=st.just(1.5),
    loc=st.just(-3.0),
    scale=st.just(2.0),
)
seeds = st.integers(0, 2**32)


def cuts_are_in_range(forest):
    def walk(nodes, ranges):
        column, cut = next(nodes)
        if column < 0:
            return True
        low, high = ranges.get(column, (0, 1))
        sides = [walk(nodes, ranges | {column: side}) for side in ((low, cut), (cut, high))]
        return low < cut < high and all(sides)

    bodies = [tree[int(tree["frequency"][0] > 0) :] for tree in forest.nodes[:-1]]
    return all(walk(zip(t["column"], t["cut"], strict=True), {}) for t in bodies)


def plain_fit(prior, forest, X):
    return prior.loc + prior.scale * tree_values(forest, X)


@seeded
@given(priors, seeds, st.integers(1, 300), st.integers(0, 10_000))
def test_a_packed_forest_evaluates_as_numpy_from_any_turn_of_the_ring(prior, seed, rows, turn):
    rng = np.random.default_rng(seed)
    forest, X = draw_trees(rng, prior), rng.random((len(prior.group), rows))
    packed = np.roll(pack_forest({"soft": forest}, prior, 7), turn)
    values = unpack(packed, len(X), 7).values(Points(X))[0]
    np.testing.assert_allclose(values, plain_fit(prior, forest, X), atol=1e-9)


@seeded
@given(priors, seeds)
def test_packing_loses_nothing(prior, seed):
    forest = draw_trees(np.random.default_rng(seed), prior)
    read = read_forest(pack_forest({"soft": forest}, prior, 7), prior, 7)["soft"]
    for field in ("column", "cut", "frequency", "value", "end", "depth", "parent"):
        np.testing.assert_array_equal(used_nodes(read)[field], used_nodes(forest)[field])
    np.testing.assert_array_equal(read.bandwidth[:-1], forest.bandwidth[:-1])
    np.testing.assert_array_equal(read.hyper, forest.hyper)


@seeded
@given(priors, seeds, st.sampled_from([1, 33, 1100, 4100]), st.integers(1, 6))
def test_caches_stay_true_through_moves_and_undoing(prior, seed, rows, block_size):
    rng = np.random.default_rng(seed)
    X, y = rng.random((len(prior.group), rows)), rng.normal(size=rows)
    weight = rng.integers(0, 3, rows).astype(float)
    chain = soft_trees(prior, X)
    for sweep in range(12):
        before = chain.fit
        chain.set_likelihood(weight, weight * (y - chain.fit))
        assert chain.sweep(rng, block_size=block_size, passes=2)
        if sweep == 5:
            chain.undo()
            np.testing.assert_allclose(chain.fit, before, atol=1e-9)
    nodes = used_nodes(chain.state)
    splits = nodes[nodes["column"] >= 0]
    np.testing.assert_allclose(prior.loc + chain.fit, plain_fit(prior, chain.state, X), atol=1e-8)
    counts = np.bincount(splits["column"][splits["frequency"] == 0], minlength=len(X))
    np.testing.assert_array_equal(chain.state.counts, [*counts, counts.sum()])
    assert len(set(splits["slot"])) == len(splits)
    assert cuts_are_in_range(chain.state)
    cached = chain.basis()
    chain.rebuild()
    np.testing.assert_allclose(cached, chain.basis(), atol=1e-12)


@pytest.mark.parametrize(
    ("rows", "passes", "linked"),
    [(40, 0, False), (40, 0.5, False), (2100, 1.4, False), (40, 0.5, True), (1100, 1.4, True)],
)
def test_leaves_and_linear_terms_follow_the_dense_gaussian_posterior(rows, passes, linked):
    rng = np.random.default_rng(0)
    prior = make_prior(m=3, beta=1.0, leaf_scale=0.7)
    X, y, weight = rng.random((2, rows)), rng.normal(size=rows), rng.integers(0, 4, rows) * 1.0
    design, precision = rng.normal(size=(2, rows)), np.array([[2.0, 0.5], [0.5, 1.0]])
    score = np.array([1.0, -2.0])
    ties = -0.45 * linked * np.sqrt(weight[:-7] * weight[7:])
    links = sparse.diags_array([ties, ties], offsets=[-7, 7], format="coo")
    curvature = links + sparse.diags_array(weight)
    chain = soft_trees(prior, X, draw_trees(rng, prior))
    chain.rates[:] = 0  # trees are visited, which reorders the factor, but stay as they are
    basis = np.vstack([design, forest_basis(chain.state, X)])
    posterior = np.eye(len(basis)) / 0.7**2
    posterior[:2, :2] = precision
    posterior += basis @ curvature @ basis.T
    mean = np.linalg.solve(posterior, basis @ (curvature @ y) + np.pad(score, (0, len(basis) - 2)))
    draws = []
    for _ in range(4000):
        chain.set_likelihood(weight, curvature @ (y - chain.fit), links if linked else None)
        chain.set_linear_terms(design, precision, score)
        chain.sweep(rng, passes=passes)
        nodes = used_nodes(chain.state)
        draws.append([*chain.linear, *nodes["value"][nodes["column"] < 0]])
    white = (np.array(draws) - mean) @ np.linalg.cholesky(posterior)
    assert np.abs(white.mean(axis=0)).max() < LIMIT / np.sqrt(4000)
    assert np.abs(np.cov(white.T) - np.eye(len(basis))).max() < LIMIT * np.sqrt(2 / 4000)


@seeded
@given(priors, seeds)
def test_leaves_can_be_read_set_and_spread_over_the_rows(prior, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((len(prior.group), 9))
    chain = soft_trees(prior, X, draw_trees(rng, prior))
    design = chain.leaf_loadings() @ chain.basis()
    np.testing.assert_allclose(design, 1.5 * forest_basis(chain.state, X), atol=1e-9)
    leaves = rng.normal(size=chain.leaves.sum())
    chain.set_standard_leaves(leaves)
    np.testing.assert_allclose(chain.standard_leaves(), leaves)
    np.testing.assert_allclose(prior.loc + chain.fit, plain_fit(prior, chain.state, X), atol=1e-9)


def test_the_leaf_scale_waits_for_the_first_accepted_sweep():
    chain, rng = soft_trees(make_prior(m=4), np.zeros((2, 3))), np.random.default_rng(0)
    for _ in range(50):
        chain.update_hyperparameters(rng)
    assert chain.state.hyper[0] == 0.5


def test_nearly_noiseless_rows_with_duplicate_columns_stay_finite():
    rng = np.random.default_rng(0)
    X = np.tile(rng.random(25), (3, 1))
    y = np.sin(6 * X[0]) + 1e-9 * rng.normal(size=25)
    chain, variance = soft_trees(make_prior(3, m=20, max_leaves=120), X), 1.0
    for _ in range(10_000):
        weight = chain.power(np.full(25, 1 / variance)) / variance
        chain.set_likelihood(weight, weight * (y - chain.fit))
        chain.sweep(rng)
        chain.update_hyperparameters(rng)
        variance = ((y - chain.fit) ** 2).sum() / rng.chisquare(25)
        assert 0 < variance < np.inf
    np.testing.assert_allclose(chain.fit, y, atol=1e-2)
    np.testing.assert_allclose(chain.fit, tree_values(chain.state, X), atol=1e-6)
