"""The manual's recipes for an instrument and a discontinuity agree with least squares."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from tests.manual.pages import ROOT, python_blocks

pytestmark = [pytest.mark.statistical, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture
def run(monkeypatch):
    short, sample = {"draws": 300, "tune": 200, "chains": 1, "quiet": True}, pm.sample
    monkeypatch.setattr(pm, "sample", lambda **options: sample(**options | short))

    def block(word):
        (code,), names = [b for b in python_blocks(ROOT / "docs" / "designs.md") if word in b], {}
        exec(code, names)
        return names

    return block


def two_stages(y, X, Z):
    """The first coefficient, and its standard error."""
    solver = np.linalg.solve(Z.T @ X, Z.T)
    return solver[0] @ y, np.linalg.norm(solver[0] * (y - X @ solver @ y))


def test_the_instrument(run):
    found = run("nearc4")
    others = pd.get_dummies(found["X"], columns=["age"]).to_numpy(float)
    X, Z = (np.column_stack([found[name], others]) for name in ("schooling", "near"))
    (estimate, se), draws = two_stages(found["wage"], X, Z), found["effect"].values
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84])
    assert abs(middle - estimate) < se and 0.5 < (high - low) / 2 / se < 1.5


def test_the_discontinuity(run):
    found = run("gov_transfers")
    side, x, y = found["homes"][["Participation", "Income_Centered", "Support"]].T.to_numpy()
    X = np.column_stack([side, np.ones(len(x)), x, side * x, x**2, side * x**2])  # two parabolas
    (estimate, se), jump = two_stages(y, X, X), found["fit"].summary().iloc[0]
    assert abs(jump["mean"] - estimate) < se and 0.5 < jump["sd"] / se < 1.5
