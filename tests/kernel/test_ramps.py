"""The monotone part alone. `test_parts.py` has what it shares with the other kinds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.format import pack_forest, read_forest, unpack
from pymc_softbart.kernel.kinds import draw_forest
from pymc_softbart.kernel.part import Likelihood
from pymc_softbart.kernel.ramps import sweep
from pymc_softbart.kernel.ramps.table import SLOTS
from pymc_softbart.kernel.reading import Points
from tests.reference import LIMIT, discrepancy, make_prior

PRIOR = make_prior(3, monotone=(1, -1, 0), monotone_weight=(1.0, 1.0, 3.0), monotone_keep=(1,))
X = np.random.default_rng(0).random((3, 4))


def features(ramps):
    is_present, columns = ramps.values > 0, np.abs(ramps.gates["column"])
    counts = is_present.reshape(2, SLOTS).sum(axis=1)
    each = [ramps.signs, *(columns[:, 1:] == 3).T, *(columns[:, 1:] == 0).T]
    each += [ramps.gates["column"][:, 1] > 0, *ramps.gates["bandwidth"].T, np.tanh(ramps.values)]
    each += list((ramps.gates["cut"].T - 0.5) ** 2)
    return np.r_[counts, counts == [0, 1], np.array(each) @ is_present, np.log(ramps.scale)]


@pytest.mark.statistical
def test_sweeps_keep_the_prior_of_counts_gates_and_values():
    rng, changes, weight = np.random.default_rng(0), [], np.array([1.0, 4.0, 20.0, 0.0])
    for _ in range(2500):
        forest = LiveForest(PRIOR, X, draw_forest(rng, PRIOR))
        (part,), before = forest.added, features(forest.state["monotone"])
        y = forest.fit + rng.standard_normal(4) / np.sqrt(weight + 1e-9)
        for _ in range(4):
            likelihood = Likelihood(weight, weight * (y - forest.fit))
            part.propose(rng, likelihood, part.pieces(rng, 3, 1)[0])
            part.update_hyperparameters(rng)
        changes.append(features(part.state) - before)
    assert discrepancy((np.mean(changes, axis=0), np.std(changes, axis=0) / 50), (0, 0)) < LIMIT


@pytest.mark.parametrize("z", [-200.0, -30.1, -29.9, -2.0, 0.0, 5.0, 60.0])
def test_the_evidence_holds_in_both_tails(z):
    expected = np.log(2 / (0.5 * 3.0)) + z**2 / 2 + special.log_ndtr(z)
    assert sweep._log_evidence.py_func(z, 3.0, 0.5) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("mean", [-8.0, -0.3, 0.4])
def test_values_are_truncated_normal(mean, monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(sweep, "normal", lambda _: rng.normal())
    monkeypatch.setattr(sweep, "exponential", lambda _: rng.exponential())
    draws = [sweep._positive_normal.py_func(None, mean) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(-mean, np.inf, mean).cdf).pvalue > 1e-5


def test_slopes_and_the_gradient_equal_differences():
    rng = np.random.default_rng(1)
    packed = [pack_forest(draw_forest(rng, PRIOR), PRIOR, 0) for _ in range(5)]
    part, weights = unpack(packed, 3, 0).parts["monotone"], rng.normal(size=(5, 4))
    for column, step in enumerate(1e-7 * np.eye(3)[:, :, None]):
        expected = (part.values(Points(X + step)) - part.values(Points(X - step))) / 2e-7
        assert_allclose(part.slopes(Points(X), column), expected, atol=1e-6)
        found = part.gradient(Points(X), weights)[column]
        assert_allclose(found, (weights * expected).sum(axis=0), atol=1e-6)


def test_a_chain_cannot_start_from_ramps_of_another_direction():
    packed = pack_forest(draw_forest(np.random.default_rng(0), PRIOR), PRIOR, 0)
    assert read_forest(packed, PRIOR, 0)["monotone"].values.any()
    other = make_prior(3, monotone=(-1, -1, 0), monotone_weight=(1.0, 1.0, 3.0))
    with pytest.raises(ValueError, match="`monotone`"):
        read_forest(packed, other, 0)
