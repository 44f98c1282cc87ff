"""Dimensions, labels, several outputs, and `set_data`."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb


def frame(X, prefix):
    return pd.DataFrame(X, [f"{prefix}{row}" for row in range(len(X))], list("abcd"))


@pytest.mark.parametrize("declared", [True, False])
def test_row_labels_reach_the_predictions(data, sample, predictive, error, declared):
    X, new = frame(data.X, "old"), frame(data.X_new, "new")
    with pm.Model(coords={"obs": X.index} if declared else None) as model:
        f = psb.SoftBART("f", X, data.y, dims="obs")
        pm.Normal("y", f, 0.1, observed=data.y, dims="obs")
        idata = sample()
    assert list(idata.posterior["f"]["obs"]) == list(X.index)

    psb.set_data({"f": new}, model)
    y, direct = predictive(idata, model, "y"), psb.predict(idata, new)
    assert list(y["obs"]) == list(direct["obs"]) == list(new.index)
    assert error(y, data.truth_new) < 0.2
    for rows, coords, labels in [(3, None, [0, 1, 2]), (2, {"obs": ["p", "q"]}, ["p", "q"])]:
        psb.set_data({"f": data.X_new[:rows]}, model, coords=coords)
        found = predictive(idata, model)
        assert list(found["obs"]) == labels
        assert_array_equal(found, direct[..., :rows])


def test_an_unlabelled_dimension_resizes_with_the_other_data(data, sample, predictive):
    with pm.Model() as model:
        f = psb.SoftBART("f", data.X, data.y, dims="obs")
        total = pm.Deterministic("total", f + pm.Data("z", np.zeros(120), dims="obs"), dims="obs")
        pm.Normal("y", total, 0.1, observed=pm.Data("seen", data.y, dims="obs"), dims="obs")
        idata = sample(draws=5)
        psb.set_data({"z": np.arange(17.0), "f": frame(data.X_new, "new"), "seen": np.zeros(17)})
        y = pm.sample_posterior_predictive(idata, progressbar=False).posterior_predictive["y"]
    assert y["obs"][-1] == "new16"
    expected = psb.predict(idata, data.X_new).values + np.arange(17)
    assert_allclose(predictive(idata, model, "total"), expected)


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.date_range("2024-01-01", periods=4), np.datetime64("2024-01-01")),
        (pd.date_range("2024-01-01", periods=4, tz="UTC"), "2024-01-01 00:00:00+00:00"),
        (pd.period_range("2024-01", periods=4, freq="M"), "2024-01"),
        (pd.MultiIndex.from_product([["a", "b"], [1, 2]]), "('a', 1)"),
        (pd.CategoricalIndex(["b", "a", "b", "c"]), "b"),
        (pd.Index([7, 7, 3, 1], dtype="Int64"), 7),
    ],
    ids=["dates", "zoned", "periods", "multi", "categories", "repeats"],
)
def test_any_index_gives_labels_that_can_be_saved(index, first, tmp_path):
    with pm.Model():
        psb.SoftBART("f", pd.DataFrame({"x": np.arange(4.0)}, index), m=2, dims="obs")
        pm.sample_prior_predictive(2).to_netcdf(tmp_path / "prior.nc")
    assert az.from_netcdf(tmp_path / "prior.nc").prior["obs"].values[0] == first


def test_an_index_and_a_mask_in_data(data, sample, predictive, error):
    rng = np.random.default_rng(0)
    index = rng.permutation(np.repeat(np.arange(120), 2))
    mask = rng.random(240) < 0.7
    y = (data.truth[index] + rng.normal(0, 0.1, 240))[mask]
    with pm.Model(coords={"unit": range(120), "feature": list("abcd")}) as model:
        f = psb.SoftBART("f", pm.Data("X", data.X, dims=("unit", "feature")), dims="unit")
        chosen = f[pm.Data("index", index)][pm.Data("mask", mask).astype(bool)]
        pm.Normal("y", pm.Deterministic("mean", chosen), 0.1, observed=y, shape=chosen.shape)
        idata = sample()
    assert error(idata.posterior["f"], data.truth) < 0.1

    shuffled = frame(data.X_new, "new")[list("dcba")]  # matched by the labels of "feature"
    psb.set_data({"X": shuffled, "index": [4, 0, 9], "mask": np.array([True, False, True])}, model)
    assert predictive(idata, model)["unit"][0] == "new0"
    assert_array_equal(
        predictive(idata, model, "mean"), psb.predict(idata, data.X_new)[..., [4, 9]]
    )


@pytest.mark.parametrize("named", [False, True])
def test_each_output_has_its_own_loc_and_scale(data, sample, predictive, error, named):
    layout = {"dims": ("part", "obs")} if named else {"shape": (2, 120)}
    y = np.stack([data.y, 500 - 100 * data.y])
    with pm.Model(coords={"part": ["small", "large"]}) as model:
        f = psb.SoftBART("f", data.X, loc=[1.5, 350], scale=[1, 100], **layout)
        pm.Normal("y", f, [[0.1], [10]], observed=y, shape=f.shape)
        idata = sample()
    found = psb.predict(idata, data.X_new)
    assert found.dims[2:] == (("part", "obs") if named else ("output", "row"))
    assert not named or list(found["part"]) == ["small", "large"]
    assert error(found[:, :, 0], data.truth_new) < 0.15
    assert error(found[:, :, 1], 500 - 100 * data.truth_new) < 15
    assert_allclose(psb.predict(idata, data.X), idata.posterior["f"], rtol=1e-9, atol=1e-9)
    psb.set_data({"f": data.X_new}, model)
    assert_array_equal(predictive(idata, model), found)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"shape": (120, 2)}, "use f.T"),
        ({"shape": 7}, "n = 120"),
        ({"dims": "part"}, "n = 120"),
        ({"dims": ("part", "obs"), "shape": (3, 120)}, "`dims` gives"),
        ({"dims": ("unknown", "obs")}, "number of outputs is unknown"),
        ({"dims": (None, "obs"), "shape": (2, 120)}, "a name of its own"),
    ],
)
def test_a_wrong_layout_leaves_the_model_as_it_was(data, layout, message):
    with pm.Model(coords={"part": [0, 1]}) as model, pytest.raises(ValueError, match=message):
        psb.SoftBART("f", data.X, **layout)
    assert not model.named_vars
    assert list(model.coords) == ["part"]


def test_refused_data_change_nothing(data):
    with pm.Model() as model:
        psb.SoftBART("f", data.X, dims="obs")
        psb.SoftBART("g", data.X[:, 0], dims="obs")
        psb.SoftBART("h", pm.Data("whole", np.arange(9)))
        with pytest.raises(ValueError, match="another length"):
            psb.set_data({"f": data.X_new, "g": data.X[:5, 0]})
        with pytest.raises(TypeError, match="whole numbers"):
            psb.set_data({"f": data.X_new, "h": [0.5]})
        with pytest.raises(KeyError, match="'F' is no SoftBART term"):
            psb.set_data({"f": data.X_new, "F": data.X_new})
    assert_array_equal(model["f_X"].get_value(), data.X)
    assert model.dim_lengths["obs"].get_value() == 120
