"""`pm.Data`, and PyMC's ways to change, copy and nest a model."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.replace import graph_replace

import pymc_softbart as psb
from pymc_softbart.adapter.ops import Evaluate


def regression(data, columns=lambda X: X):
    with pm.Model() as model:
        f = psb.SoftBART("f", columns(pm.Data("X", data.X)), data.y)
        pm.Normal("y", f, 0.1, observed=pm.Data("seen", data.y), shape=f.shape)
    return model


def expression(X):
    return pm.math.log(1 + X[:, :2])


def walks_trees(model):
    function = model.compile_fn(model.logp(), point_fn=False, inputs=model.value_vars)
    return any(isinstance(node.op, Evaluate) for node in function.maker.fgraph.apply_nodes)


@pytest.fixture(scope="module")
def trace(data, sample, interpreter):
    return sample(regression(data), compile_kwargs={"mode": interpreter})


def test_pm_set_data(data, trace, predictive):
    model = regression(data)
    pm.set_data({"X": data.X_new}, model)
    assert_array_equal(predictive(trace, model), psb.predict(trace, data.X_new))


@pytest.mark.parametrize("rows", [slice(None, None, -1), slice(70)], ids=["reversed", "fewer"])
@pytest.mark.parametrize("way", ["do", "set_data"])
def test_sampling_uses_the_replaced_rows(data, sample, predictive, error, rows, way):
    model, new = regression(data), {"X": data.X[rows], "seen": data.y[rows]}
    changed = pm.do(model, new) if way == "do" else model.copy()
    if way == "set_data":
        pm.set_data(new, changed)
    with model:  # neither the transform's first X nor the context's may be used
        idata = sample(changed)
    assert error(idata.posterior["f"], data.truth[rows]) < 0.1
    assert_allclose(psb.predict(idata, data.X[rows]), idata.posterior["f"], atol=1e-9)
    assert not walks_trees(changed)
    psb.set_data({"f": data.X_new}, changed)
    assert_array_equal(predictive(idata, changed), psb.predict(idata, data.X_new))
    assert_array_equal(model["X"].get_value(), data.X)


@pytest.mark.parametrize("rows", [120, 17])
def test_predicting_under_do(data, trace, predictive, rows):
    new = data.X[::-1][:rows]
    changed, expected = pm.do(regression(data), {"X": new}), psb.predict(trace, new).values
    assert_array_equal(predictive(trace, changed), expected)
    noise = predictive(trace, changed, "y").values - expected
    assert abs(noise.std() - 0.1) < 0.5 / np.sqrt(2 * noise.size)


def test_do_on_the_forest_or_on_f(data, trace, sample):
    model = regression(data)
    fixed = pm.do(model, {"f_forest": trace.posterior["f_forest"].values[0, 3]})
    psb.set_data({"f": data.X_new}, fixed)
    assert_array_equal(pm.draw(fixed["f"]), psb.predict(trace, data.X_new)[0, 3])
    with pytest.raises(ValueError, match="prune_vars=True"):
        sample(pm.do(model, {"f": data.truth}))


def test_f_cannot_be_observed(data, sample, caplog):
    with pytest.raises(ValueError, match=r"'f' is a SoftBART term.*cannot be observed"):
        sample(pm.observe(regression(data), {"f": data.truth}))
    assert "Rewrite failure" not in caplog.text


def test_observe_gives_the_same_draws(data, trace, sample):
    with pm.Model() as model:
        pm.Normal("y", psb.SoftBART("f", data.X, data.y), 0.1)
    idata = sample(pm.observe(model, {"y": data.y}))
    assert_allclose(idata.posterior["f"], trace.posterior["f"], atol=1e-6)


@pytest.mark.parametrize("columns", [lambda X: X, expression], ids=["data", "expression"])
def test_a_frozen_model_samples_and_walks_no_tree(data, sample, error, columns):
    frozen = freeze_dims_and_data(regression(data, columns))
    assert error(sample(frozen).posterior["f"], data.truth) < 0.1
    assert not walks_trees(frozen)
    with pytest.raises(TypeError, match="frozen"):
        psb.set_data({"f": data.X_new}, frozen)


def test_x_as_an_expression_of_data(data, sample, predictive, error):
    model = regression(data, expression)
    idata = sample(model)
    assert not walks_trees(model)
    psb.set_data({"X": data.X_new}, model)
    found = predictive(idata, model)
    assert error(found, data.truth_new) < 0.15
    assert_allclose(found, psb.predict(idata, np.log1p(data.X_new[:, :2])), atol=1e-9)


def test_f_at_other_rows_is_computed_or_refused(data, sample):
    with regression(data) as model:
        other = graph_replace(model["f"], {model["X"]: pm.Data("other", data.X[::-1])})
        pm.Deterministic("g", other)
        posterior = sample(draws=3, tune=10).posterior
        assert_allclose(posterior["g"], posterior["f"][..., ::-1], atol=1e-9)
        pm.Potential("penalty", -other.sum())
        with pytest.raises(NotImplementedError, match="rows other than its own"):
            sample()


def test_a_random_x_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="depends on a random variable"):
        psb.SoftBART("f", pm.Normal("x", shape=(5, 2)))


def test_named_and_nested_models(data, sample, predictive, error):
    with pm.Model("study") as outer:
        for name, sign in [("up", 1), ("down", -1)]:
            with pm.Model(name) as inner:
                f = psb.SoftBART("f", data.X, sign * data.y, dims=f"{name}_row")
                pm.Normal("y", f, 0.1, observed=sign * data.y, shape=f.shape)
        idata = sample()
    psb.set_data({"f": data.X_new}, inner)
    psb.set_data({"up::f": data.X_new[:5]}, outer)
    down = predictive(idata, outer, "study::down::f")
    assert error(down, -data.truth_new) < 0.15
    assert_array_equal(down, psb.predict(idata, data.X_new, "study::down::f"))
    assert error(predictive(idata, outer, "study::up::f"), data.truth_new[:5]) < 0.2


def test_the_model_prints(model):
    assert "f_forest ~ SoftBART(20)" in model.str_repr()
    assert r"\operatorname{SoftBART}" in model.str_repr("latex")
    assert {"f_X --> f", "f_forest --> f", "f --> y"} <= set(pm.model_to_mermaid(model).split("\n"))


def test_graphviz(model):
    assert "f_forest -> f" in pm.model_to_graphviz(model).source
