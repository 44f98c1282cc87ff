"""Simulation-based calibration through `pm.sample`; `benchmarks` runs it at length."""

import numpy as np
import pytest

from benchmarks.calibration import FAMILIES, KEPT, p_values, ranks

pytestmark = pytest.mark.statistical


@pytest.mark.parametrize("family", FAMILIES)
def test_the_ranks_of_the_truth_are_uniform(family):
    found = ranks(family, replicates=30, thin=2, tune=55)
    assert p_values(found).min() > 1e-4
    assert np.abs(found.mean(axis=0) / KEPT - 0.5).max() < 4.5 * np.sqrt(1 / 12 / len(found))
