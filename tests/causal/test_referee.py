"""Whole fits: unequal noise, and a sensitivity analysis beside the linear model's."""

import numpy as np
import pandas as pd
import pytest

import pymc_softbart as psb

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::UserWarning")]

SHORT = {"draws": 250, "tune": 200, "chains": 1, "random_seed": 0, "quiet": True, "var_names": []}


def test_a_noisier_arm_is_no_varying_effect():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((600, 3))).add_prefix("x").assign(a=np.arange(600) < 120)
    data["y"] = data["x1"] + data["a"] + rng.normal(0, np.where(data["a"], 3, 1))
    fit = psb.CausalForest("y ~ .", data, treatment="a", propensity=0.2).fit(**SHORT)
    welch = np.sqrt((data.groupby("a")["y"].var() / data.groupby("a").size()).sum())
    for draws in (fit.average_effect(), fit.doubly_robust(random_seed=0)):
        assert 0.75 < draws.std() / welch < 1.25
    assert fit.conditional_effect().mean("draw").std() < 0.5


def residuals(y, *columns):
    X = np.column_stack([np.ones(len(y)), *columns])
    return y - X @ np.linalg.lstsq(X, y)[0]


def test_a_linear_truth_has_the_strengths_of_cinelli_and_hazlett():
    rng, rows = np.random.default_rng(0), 1500
    x, other = rng.normal(size=(2, rows))
    dose = 0.5 * x + 0.3 * other + rng.normal(size=rows)
    y = 0.4 * dose + 0.4 * x + other + rng.normal(size=rows)
    data = pd.DataFrame({"x": x, "other": other, "dose": dose, "y": y})
    found = (
        psb.CausalForest("y ~ .", data, dose="dose", moderators="1").fit(**SHORT).sensitivity("x")
    )

    noise, spread = residuals(y, dose, x, other).var(), residuals(dose, x, other).var()
    f = np.sqrt(residuals(y, x, other).var() / noise - 1)
    assert found.robustness[0] == pytest.approx((np.sqrt(f**4 + 4 * f**2) - f**2) / 2, rel=0.2)
    shares = residuals(y, dose, other).var() / noise - 1, residuals(dose, other).var() / spread - 1
    assert found.benchmarks["x"] == pytest.approx(shares, rel=0.2)
