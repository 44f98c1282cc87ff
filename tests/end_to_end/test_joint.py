"""Geweke's (2004) joint test of a model with random predictors, through its PyMC steps.

If data are drawn anew after each exact step, all variables keep their prior distribution.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_softbart as psb
from pymc_softbart.adapter import latent, step
from pymc_softbart.kernel.soft.sweeper import Sweeper

pytestmark = pytest.mark.statistical

ROWS, NOISE, BATCHES, CHANCE = 4, 0.7, 25, 1e-5
SMALL = {"m": 2, "leaf_scale": 0.7}


def summaries(x, inner, outer, y):
    """Each is a mean over the last axis."""
    each = x**2, inner**2, outer**2, x * outer, (x * outer) ** 2, (y - outer - x) ** 2
    return np.stack([values.mean(axis=-1) for values in each], axis=-1)


def p_value(draws):
    """The latent x and a forest both feed a second forest."""
    with pm.Model() as model:
        x, inner = pm.Normal("x", shape=ROWS), psb.SoftBART("inner", np.arange(ROWS), **SMALL)
        X, reference = pt.stack([x, inner], axis=1), [[-2.0, -2.0], [2.0, 2.0]]
        outer = psb.SoftBART("outer", X, reference=reference, **SMALL)
        outcome = pm.Data("outcome", np.zeros(ROWS))
        y = pm.Normal("y", outer + x, NOISE, observed=outcome)
        prior = summaries(*pm.draw([x, inner, outer, y], 3000, random_seed=0))
        forests = psb.SoftBARTStep(sweeps=1, rng=1)
        steps = pm.CompoundStep([forests, pm.Metropolis([x], blocked=True, rng=2)])
    graphs = model.replace_rvs_by_values([x, inner, outer])
    read = model.compile_fn(graphs, inputs=model.value_vars)
    rng, point, found = np.random.default_rng(3), model.initial_point(), []
    for draw in range(-100, draws):
        if draw == 0:
            steps.stop_tuning()
        point = steps.step(point)[0]
        values = read(point)
        found.append(summaries(*values, outcome.get_value()))
        outcome.set_value(rng.normal(values[2] + values[0], NOISE))
    assert forests._latents[0].can_jump
    means = np.reshape(found[-draws:], (BATCHES, -1, prior.shape[1])).mean(axis=1)
    return stats.ttest_ind(means, prior, equal_var=False).pvalue.min()


@pytest.fixture(autouse=True)
def _short_draws(monkeypatch, interpreter):
    monkeypatch.setattr(step, "JUMP_CYCLES", 1)
    monkeypatch.setattr(latent, "JUMP_ROUNDS", 1)
    with pytensor.config.change_flags(mode=interpreter):
        yield


def test_the_joint_distribution_is_kept():
    assert p_value(2500) > CHANCE


def test_trees_that_stay_on_their_first_rows_are_noticed(monkeypatch):
    monkeypatch.setattr(Sweeper, "move_rows", lambda self, X: None)
    assert p_value(2500) < CHANCE
