"""New rows reach a term as they were meant, whichever way they are given."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.model.transform.optimization import freeze_dims_and_data

import pymc_softbart as psb

START = 1.7e9  # seconds; PyMC 6 takes times within five hours of it for equal
TIMES = START + np.linspace(0, 7200, 40)[:, None]
NAMES = ["a", "b", "c", "d"]


def on_times():
    with pm.Model() as model:
        y = np.sin((TIMES[:, 0] - START) / 1000)
        f = psb.SoftBART("f", pm.Data("X", TIMES), y, m=5)
        pm.Normal("y", pm.Deterministic("mu", 2 * f), 0.1, observed=2 * y)
    return model


@pytest.fixture(scope="module")
def timed(sample, interpreter):
    return sample(on_times(), 5, tune=30, compile_kwargs={"mode": interpreter})


def set_and_freeze(model):
    pm.set_data({"X": TIMES + 1800}, model)
    return freeze_dims_and_data(model)


LATER = {
    "do": lambda model: pm.do(model, {"X": TIMES + 1800}),
    "constant": lambda model: pm.do(model, {"X": TIMES + 1800}, make_interventions_shared=False),
    "frozen": set_and_freeze,
}


@pytest.mark.parametrize("way", LATER)
def test_a_small_change_is_seen(timed, predictive, way):
    changed, expected = LATER[way](on_times()), psb.predict(timed, TIMES + 1800).values
    assert_allclose(predictive(timed, changed, "mu"), 2 * expected)
    assert np.abs(predictive(timed, changed, "y").values - 2 * expected).max() < 6 * 0.1


def test_a_small_change_needs_the_forest(timed, predictive):
    without = timed.copy()
    del without.posterior["f_forest"]
    with pytest.raises(ValueError, match="holds no 'f_forest'"):
        predictive(without, LATER["do"](on_times()), "y")


@pytest.mark.skipif(pm.__version__.startswith("5."), reason="`freeze_vars` came with PyMC 6")
def test_f_can_still_be_frozen(timed):
    options = {"var_names": ["mu"], "freeze_vars": ["f"], "progressbar": False}
    found = pm.sample_posterior_predictive(timed, LATER["do"](on_times()), **options)
    assert_allclose(found.posterior_predictive["mu"], timed.posterior["mu"])


def on_frame(data, labelled, columns=lambda X: X):
    with pm.Model(coords={"column": NAMES}) as model:
        dims = ("row", "column") if labelled else None
        psb.SoftBART("f", columns(pm.Data("X", pd.DataFrame(data.X, columns=NAMES), dims=dims)))
    return model


WAYS = {
    "pm.set_data": lambda model, X: pm.set_data({"X": X}, model),
    "psb.set_data": lambda model, X: psb.set_data({"X": X}, model),
    "model.set_data": lambda model, X: model.set_data(name="X", values=X),
    "set_value": lambda model, X: model["X"].set_value(X),
    "do": lambda model, X: pm.do(model, {"X": X}),
}


@pytest.mark.parametrize("columns", [lambda X: X, lambda X: 2 * X], ids=["data", "expression"])
@pytest.mark.parametrize("way", WAYS)
def test_columns_are_matched_by_name_or_with_a_warning(data, way, columns):
    frame = pd.DataFrame(data.X[::-1], columns=NAMES)
    model = on_frame(data, True, columns).copy()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*position")
        changed = WAYS[way](model, frame[NAMES[::-1]]) or model
        WAYS[way](on_frame(data, False, columns), frame.to_numpy())
    assert_array_equal(changed["X"].get_value(), frame)
    with pytest.warns(UserWarning, match="columns 'd', 'c', 'b', 'a' are read by position"):
        WAYS[way](on_frame(data, False, columns), frame[NAMES[::-1]])


def test_other_ways_to_name_columns(data):
    model, new = on_frame(data, True), data.X[::-1]
    pm.set_data({"X": pl.DataFrame(new, schema=NAMES).select(NAMES[::-1])}, model)
    assert_array_equal(model["X"].get_value(), new)
    pm.set_data({"X": data.X[:, ::-1]}, model, coords={"column": NAMES[::-1]})
    assert_array_equal(model["X"].get_value(), data.X)
    assert list(model.coords["column"]) == NAMES
    with pm.Model() as model:
        psb.SoftBART("f", pd.DataFrame(data.X, columns=NAMES))
        pm.set_data({"f_X": pd.DataFrame(new, columns=NAMES)[NAMES[::-1]]})
    assert_array_equal(model["f_X"].get_value(), new)


def test_data_of_no_term_is_left_to_pymc(data):
    with on_frame(data, True) as model:
        pm.Data("Z", data.X, dims=("row", "column"))
        pm.set_data({"Z": pd.DataFrame(data.X, columns=NAMES[::-1])})
    assert_array_equal(model["Z"].get_value(), data.X)


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_data_of_pymc_dims(data, sample, predictive, error):
    import pymc.dims as pmd

    with pm.Model(coords={"row": range(120), "column": NAMES}) as model:
        y = pmd.Data("seen", data.y, dims=("row",))
        f = psb.SoftBART("f", pmd.Data("X", data.X, dims=("row", "column")), y)
        pmd.Normal("y", f, pmd.HalfNormal("sigma"), observed=y)
        idata = sample()
        new = pd.DataFrame(data.X_new, columns=NAMES)[NAMES[::-1]]
        psb.set_data({"f": new})
    assert idata.posterior["f"].dims == ("chain", "draw", "row")
    assert error(idata.posterior["f"], data.truth) < 0.1
    assert_allclose(predictive(idata, model), psb.predict(idata, data.X_new))
