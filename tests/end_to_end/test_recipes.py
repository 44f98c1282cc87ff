"""Each recipe, fitted briefly through `pm.sample`, recovers its truth."""

import numpy as np
import pytensor
import pytest

import pymc_softbart as psb
from benchmarks.likelihoods import fit
from benchmarks.measure import accuracy
from benchmarks.recipes import RECIPES

pytestmark = pytest.mark.statistical

GAUSSIAN = {
    "distant_mean_and_sd",
    "group_level",
    "latent_mean",
    "mean_and_sd",
    "missing_outcomes",
    "quantile",
    "random_effects",
    "student_t",
}
ROWS = {"no_gradient": 100, "steep_probit": 400, "softmax": 400}
SHORT = {"nuts": {"max_treedepth": 4}, "softbart": {"sweeps": 2}}


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", RECIPES)
def test_the_truth_is_recovered(name, interpreter):
    with pytensor.config.change_flags(mode=interpreter):
        idata, truth, _ = fit(name, ROWS.get(name, 250), chains=1, tune=80, draws=60, **SHORT)
    for variable, true in truth.items():
        draws = idata.posterior[variable].values
        assert np.isfinite(draws).all()
        if np.ndim(true):
            # A constant has a relative error of 1. Neighbouring rows are missed together, so
            # coverage is worth about ten independent trials.
            found = accuracy(draws, true)
            assert found["rmse"] < 0.5 * np.std(true)
            assert found["coverage"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 10)
        else:
            assert abs(draws.mean() - true) < 4.5 * draws.std()

    if name == "varying_coefficient":  # each term predicts alone, from its own columns
        X = np.random.default_rng(0).random((250, 4))
        for term, columns in {"alpha": X[:, :2], "beta": X[:, 2:]}.items():
            predicted = psb.predict(idata, columns, term)
            np.testing.assert_allclose(predicted, idata.posterior[term], atol=1e-9)
    else:
        assert (idata.sample_stats["f_gaussian"] == (name in GAUSSIAN)).all()
