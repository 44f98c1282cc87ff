"""Readers of a term with a category of many levels."""

import tracemalloc

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.posterior.trace import read_term


def test_no_reader_makes_rows_times_levels(rough_trace):
    rng, levels, rows = np.random.default_rng(0), 20_000, 1_000
    place = pd.Categorical(rng.integers(levels, size=rows), range(levels))
    X = pd.DataFrame({"place": place, "x": rng.random(rows)})
    trace = rough_trace(X, chains=1, draws=2)

    def read(X):
        curves = psb.partial_dependence(trace, X, "place")
        psb.derivative(trace, X, "x")
        return psb.predict(trace, X), psb.shapley_values(trace, X, X), curves

    read(X[:2])  # so that compiling is not counted
    tracemalloc.start()
    f, shares, curves = read(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * levels * rows / 3
    assert_allclose(shares.sum("predictor") + shares["baseline"], f, atol=1e-9)
    level = curves["grid"].values[curves[0, 0].values.argmax()]
    assert np.ptp(curves[0, 0].values) > 0
    at_level = psb.predict(trace, X.assign(place=level)).mean("row")
    assert_allclose(curves.sel(grid=level), at_level, atol=1e-9)
    assert len(list(read_term(trace).row_chunks(np.zeros((rows, 2))))) == 1
