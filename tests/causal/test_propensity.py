"""The estimated propensity is computed once, from a run that suits the number of rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import pymc_softbart as psb
from pymc_softbart.causal import propensity, quick
from pymc_softbart.posterior.trace import values_at


def test_only_new_confounders_reach_the_forest(data, short_pilots, monkeypatch):
    data = data.assign(x=data["x"].where(data["times"] > 1))
    model, counts = psb.CausalForest("y ~ x + site", data, treatment="drug", m=2), []
    monkeypatch.setattr(
        quick, "values_at", lambda term, at: counts.append(len(at)) or values_at(term, at)
    )
    rows = pd.concat([data[::-1], data[:3].assign(x=[-0.01, 0.5, 1.01])])
    term = model.study.propensity._term
    expected = ndtr(values_at(term, term.spec.encoding.codes(rows))).mean(axis=0)
    assert_allclose(model.table(model.rows(rows))["propensity"], expected)
    assert_allclose(model.overlap()["propensity"], expected[:-3][::-1])
    assert counts == [3]


@pytest.mark.parametrize(("rows", "sweeps"), [(500, 1500), (4000, 750), (20_000, 450)])
def test_more_rows_get_fewer_sweeps(rows, sweeps, monkeypatch):
    def stop(*_, tune, draws, thin, **options):
        raise StopIteration(tune + draws * thin)

    monkeypatch.setattr(propensity, "run_chains", stop)
    x = np.linspace(0, 1, rows)
    with pytest.raises(StopIteration, match=f"^{sweeps}$"):
        psb.CausalForest("y ~ x", {"x": x, "y": x, "a": np.arange(rows) % 2}, treatment="a")
