"""A forest among pymc-extras' priors, and in its model builder."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc_extras.prior import Prior, VariableFactory, sample_prior

import pymc_softbart as psb


@pytest.fixture(scope="module")
def page(run_page):
    return run_page("neighbours.md")


def test_a_forest_as_a_parameter_is_fitted_and_takes_new_rows(page):
    X, y, idata = page["X"], page["y"], page["idata"]
    assert isinstance(page["forest"], VariableFactory)
    fitted = idata.posterior["hwy_mu"]
    design = np.column_stack([X["displ"], *(X["drv"] == level for level in "4fr")])
    line = design @ np.linalg.lstsq(design, y)[0]
    assert np.std(y - fitted.mean(("chain", "draw"))) < np.std(y - line)

    with page["model"]:
        psb.set_data({"hwy_mu": X.iloc[::-1, ::-1]})
        new = pm.sample_posterior_predictive(idata, var_names=["hwy_mu"], predictions=True)
    assert_allclose(new.predictions["hwy_mu"], fitted[..., ::-1])


@pytest.mark.parametrize("xdist", [False, True])
def test_dimensions_are_aligned_by_name(xdist):
    X = np.linspace(0, 1, 5)
    forests = psb.SoftBARTPrior(X, loc=[-3, 0, 3], dims=("part", "row"))
    outer = Prior("Normal", mu=forests, sigma=1e-9, dims=("row", "part"))
    coords = {"row": range(5), "part": list("abc")}
    prior = sample_prior(outer, coords, name="y", xdist=xdist, draws=5)
    assert_allclose(prior["y"], prior["y_mu"].transpose(*prior["y"].dims), atol=1e-6)


def test_data_of_a_model_are_refused_since_priors_are_copied():
    with pm.Model(), pytest.raises(TypeError, match="Pass the table itself"):
        psb.SoftBARTPrior(pm.Data("X", np.eye(3)), dims="row")


def test_the_builder_predicts_new_rows_before_and_after_a_file(page, tmp_path):
    X, builder = page["X"], page["builder"]

    def check(model):
        for rows in (X.iloc[::-1], X.iloc[[200, 3, 30], ::-1], X):
            draws = model.predict_posterior(rows, combined=False, var_names=["f", "y"])
            expected = psb.predict(builder.idata, rows)
            assert_allclose(model.idata.posterior_predictive["f"], expected)
            noise = (draws.values - expected.values) / model.idata.posterior["sigma"].values[
                ..., None
            ]
            assert abs(noise.std() - 1) < 5 / np.sqrt(2 * noise.size)

    check(builder)
    builder.predict(X.head(3))  # the trace now holds these rows
    builder.save(tmp_path / "fit.nc")
    check(page["Economy"].load(tmp_path / "fit.nc"))
