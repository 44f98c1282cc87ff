"""Threads share the rows of a sweep, and change no draw."""

import threading

import numpy as np
import pytest

from pymc_softbart.kernel import team
from pymc_softbart.kernel.boxes import evaluate
from pymc_softbart.kernel.forest import LiveForest, SharedForests
from pymc_softbart.kernel.format import unpack
from pymc_softbart.kernel.part import Likelihood
from pymc_softbart.kernel.reading import Points
from pymc_softbart.support.threads import chain_threads
from tests.reference import forest_values, make_prior

ROWS = 17_000
X = np.random.default_rng(0).random((3, ROWS))
Y = np.sin(6 * X[0]) + (X[1] > 0.5) + np.random.default_rng(1).normal(size=ROWS)


def swept(threads, weight):
    rng, forest = np.random.default_rng(2), LiveForest(make_prior(3, m=12, rough=60), X)
    forest.added[0].start(0.3)
    with chain_threads(threads):
        for part in forest.parts * 4:
            likelihood = Likelihood(weight, weight * (Y - forest.fit))
            assert part.propose(rng, likelihood, *part.pieces(rng, 1, 1))
    return forest


@pytest.mark.parametrize("weight", [np.ones(ROWS), X[2]], ids=["equal", "unequal"])
def test_shards_add_up_to_all_rows_whatever_the_number_of_threads(weight, monkeypatch):
    whole, before = swept(1, weight), threading.active_count()
    monkeypatch.setattr(team, "SHARD_ROWS", 4096)
    alone, *others = (swept(threads, weight) for threads in (1, 2, 3))
    assert len(alone.added[0].work.sums) == 4
    for other in others:
        np.testing.assert_array_equal(other.pack(0), alone.pack(0))
    np.testing.assert_allclose(alone.fit, whole.fit, atol=1e-4)  # the boxes sum in float32
    np.testing.assert_allclose(alone.fit, forest_values(alone.state, X), atol=1e-9)
    assert threading.active_count() == before


def test_shared_trees_in_threads(monkeypatch):
    def fit(threads):
        rng, trees = np.random.default_rng(3), SharedForests([make_prior(3, m=4)] * 3, X).trees
        weight = np.concatenate([X[2], 2 * X[2], X[0]])
        with chain_threads(threads):
            for _ in range(3):
                trees.set_likelihood(weight, weight * (np.tile(Y, 3) - trees.fit))
                assert trees.sweep(rng)
        return trees.fit

    whole = fit(1)
    monkeypatch.setattr(team, "SHARD_ROWS", 4096)
    np.testing.assert_array_equal(fit(2), fit(1))
    np.testing.assert_allclose(fit(2), whole, atol=1e-7)


def test_prediction_in_threads_equals_plain_numpy(monkeypatch):
    forest = swept(1, np.ones(ROWS))
    monkeypatch.setattr(evaluate, "_TASK", 1)
    with chain_threads(3):
        found = unpack(forest.pack(0), 3, 0).values(Points(X))[0]
    np.testing.assert_allclose(found, forest_values(forest.state, X), atol=1e-9)


def test_large_values_of_one_sign_do_not_overflow():
    rules, values = np.full((1, 700, 6), -1, np.int32), np.full((1, 700), 2.0**23 - 1)
    rows = evaluate.OrderedRows(X[:, :5], np.ones(3))
    found = rows.values(evaluate.Boxes(rules, values, np.ones((1, 2))))
    np.testing.assert_array_equal(found, 700 * (2.0**23 - 1))


@pytest.mark.parametrize("rows", [32, 32_768, 200_000, 10_000_000])
def test_every_row_is_in_one_shard(rows):
    starts, stops = team.new_board(rows)[1:, [team.START, team.STOP]].T
    np.testing.assert_array_equal([*starts, rows], [0, *stops])
    assert (stops > starts).all() and not (starts % 4096).any()


@pytest.mark.parametrize("method", ["start", "join"])
def test_an_interrupt_leaves_no_thread_running_and_the_next_sweep_whole(method, monkeypatch):
    class Interrupted(threading.Thread):
        made = []  # noqa: RUF012

    def interrupt(self):
        Interrupted.made.append(self)
        getattr(threading.Thread, method)(self)
        raise KeyboardInterrupt

    setattr(Interrupted, method, interrupt)
    monkeypatch.setattr(team, "SHARD_ROWS", 4096)
    rng, forest = np.random.default_rng(4), LiveForest(make_prior(3, m=4), X)
    forest.trees.set_likelihood(1.0, Y - forest.fit)
    with monkeypatch.context() as patch, chain_threads(2), pytest.raises(KeyboardInterrupt):
        patch.setattr(team, "Thread", Interrupted)
        forest.trees.sweep(rng)
    threading.Thread.join(Interrupted.made[0], 60)
    assert not Interrupted.made[0].is_alive()
    forest.trees.set_likelihood(1.0, Y - forest.fit)
    with chain_threads(1):
        assert forest.trees.sweep(rng)
    np.testing.assert_allclose(forest.fit, forest_values(forest.state, X), atol=1e-9)
