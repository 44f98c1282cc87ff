"""`shared=True`, through PyMC."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb

X = np.random.default_rng(0).random((150, 12))


def truth(X):
    signal = np.sin(5 * X[:, 2]) + 2 * X[:, 7]
    return np.array([signal, 500 - 100 * signal])


def two_outputs(shared=True, **options):
    """Outputs in very different units; the second is noisy, and seen in a fifth of the rows."""
    Y = np.random.default_rng(1).normal(truth(X), [[0.1], [60.0]])
    Y[1, 30:] = np.nan
    with pm.Model(coords={"part": ["a", "b"]}) as model:
        f = psb.SoftBART("f", X, Y, m=10, dims=("part", "row"), shared=shared, **options)
        pm.Normal("a", f[0], 0.1, observed=Y[0])
        pm.Normal("b", f[1, :30], 60.0, observed=Y[1, :30])
    return model


@pytest.fixture(scope="module")
def fitted(sample, interpreter):
    model = two_outputs()
    with pytensor.config.change_flags(mode=interpreter):
        return model, sample(model, draws=300, tune=200)


def test_a_weak_output_borrows_the_predictors_of_a_strong_one(fitted):
    idata = fitted[1]
    table = psb.variable_importance(idata)
    assert list(table.loc["b"].query("selected").index) == ["x2", "x7"]
    assert_array_equal(table.loc["a"], table.loc["b"])
    error = idata.posterior["f"].mean(("chain", "draw")).values - truth(X)
    assert (np.sqrt(np.mean(error**2, axis=1)) < [0.1, 60.0]).all()
    assert psb.diagnose(idata).sampler.loc["f", "route"] == "gaussian"


def test_outputs_have_common_hyperparameters_and_their_own_leaf_scales(fitted):
    found = psb.hyperparameters(fitted[1])
    for name in ("s", "bandwidth", "concentration"):
        assert_array_equal(found[name].sel(part="a"), found[name].sel(part="b"))
    assert (found["leaf_scale"].sel(part="b") > 5 * found["leaf_scale"].sel(part="a")).mean() > 0.9


def test_a_saved_trace_predicts_as_the_model_does_on_new_data(fitted, predictive, tmp_path):
    (model, idata), path = fitted, str(tmp_path / "fit.nc")
    idata.to_netcdf(path)
    loaded = az.from_netcdf(path)
    assert_allclose(psb.predict(loaded, X), idata.posterior["f"], atol=1e-8)
    psb.set_data({"f": X[::-1]}, model=model)
    assert_allclose(predictive(idata, model), idata.posterior["f"][..., ::-1], atol=1e-8)
    slope = psb.derivative(loaded, X, "x7").mean(("chain", "draw", "row"))
    assert_allclose(slope, [2, -200], rtol=0.5)
    curves = psb.partial_dependence(loaded, X, "x7", [0.2, 0.8]).mean(("chain", "draw"))
    assert_allclose(curves.diff("grid")[:, 0], [1.2, -120], rtol=0.5)


@pytest.mark.parametrize("shared", [True, False])
def test_prior_draws_have_the_same_trees_only_if_they_are_shared(shared):
    idata = pm.sample_prior_predictive(5, model=two_outputs(shared, rough=8), random_seed=0)
    bandwidth = psb.hyperparameters(idata)["bandwidth"]
    assert bool((bandwidth.sel(part="a") == bandwidth.sel(part="b")).all()) == shared
    assert_allclose(psb.predict(idata, X), idata.prior["f"], atol=1e-8)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"shared": True}, ValueError, "needs several outputs"),
        ({"shared": True, "shape": (1, 150)}, ValueError, "needs several outputs"),
        ({"shared": "no", "shape": (2, 150)}, TypeError, "True or False"),
        ({"separate_trees": False, "shape": (2, 150)}, TypeError, "shared=True"),
        ({"smoothover": 0}, TypeError, "smooth_over"),
    ],
)
def test_bad_settings_are_refused(options, error, message):
    with pm.Model(), pytest.raises(error, match=message):
        psb.SoftBART("f", X, **options)
