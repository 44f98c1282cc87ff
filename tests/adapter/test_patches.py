"""The patches of PyMC hold on the installed version, and say so where they do not."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_softbart as psb
from pymc_softbart.adapter import compat, patches


@pytest.fixture
def said(data, build, monkeypatch):
    """A function that makes two terms, and returns the warnings about PyMC's version."""
    monkeypatch.setattr(patches, "_losses", [])

    def run():
        with warnings.catch_warnings(record=True, action="always") as caught:
            build(data.X, data.y)
            build(data.X, data.y)
        return [str(each.message) for each in caught if "version of PyMC" in str(each.message)]

    return run


def wrapper(original, idata, model):
    return "wrapped", original(idata, model)


def test_every_patch_holds():
    program = "from pymc_softbart.adapter import patches; print(patches._losses)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_a_wrapped_function_may_gain_arguments(said, monkeypatch):
    def longer(idata, model, strict=False, **more):
        return idata, model, strict, more

    monkeypatch.setattr(pm.sampling.mcmc, "run_convergence_checks", longer)
    patches.around_convergence_checks(wrapper)
    found = pm.sampling.mcmc.run_convergence_checks(1, 2, True, level=3)
    assert found == ("wrapped", (1, 2, True, {"level": 3}))
    assert not said()


@pytest.mark.parametrize("changed", [lambda idata: 0, lambda model, idata: 0, None])
def test_a_changed_function_is_left_alone_and_reported_once(said, monkeypatch, changed):
    monkeypatch.setattr(pm.sampling.mcmc, "run_convergence_checks", changed)
    if changed is None:
        monkeypatch.delattr(pm.sampling.mcmc, "run_convergence_checks")
    patches.around_convergence_checks(wrapper)
    assert getattr(pm.sampling.mcmc, "run_convergence_checks", None) is changed
    (message,) = said()
    assert "mcmc.run_convergence_checks has changed" in message
    assert "psb.diagnose" in message


@pytest.mark.parametrize(("path", "name"), [("pymc:gone", "draws"), ("pymc:sample", "gone")])
def test_a_changed_caller_is_never_read_and_reported_once(said, data, build, sample, path, name):
    caller, seen = patches._Caller(path, (name,), "Something is lost."), []
    (message,) = said()
    assert "Something is lost." in message
    sample(build(data.X, data.y), 1, tune=0, callback=lambda **_: seen.append(caller.call()))
    assert seen == [{}]


def test_a_method_that_types_lack_is_reported_once(said):
    assert patches._type_methods(("filter", "gone"), "Something is lost.") == ("filter",)
    (message,) = said()
    assert "TensorType has changed. Something is lost." in message


@pytest.mark.parametrize("setter", [pm.set_data, psb.set_data])
def test_a_frozen_model_matches_columns_by_name(data, setter):
    freeze_model = compat.find("pymc.model.transform.optimization:freeze_model")
    if freeze_model is None:
        pytest.skip("this PyMC has no frozen models")
    X = pd.DataFrame(data.X, columns=list("abcd"))
    with pm.Model(coords={"column": X.columns}) as model:
        f = psb.SoftBART("f", pm.Data("X", X, dims=("row", "column")))
        pm.Normal("y", f, 1, observed=data.y, shape=f.shape)
    frozen = freeze_model(model)
    setter({"X": X[list("dcab")] / 2}, model=frozen)
    np.testing.assert_array_equal(frozen["X"].get_value(), X / 2)
