"""The gradient of f in X."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.graph.replace import graph_replace, vectorize_graph

import pymc_softbart as psb

STEP = 1e-6


def differences(function, X):
    found = np.zeros(X.shape)
    for at in np.ndindex(X.shape):
        step = np.zeros(X.shape)
        step[at] = STEP
        found[at] = (function(X + step) - function(X - step)) / (2 * STEP)
    return found


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scaling": "both"},
        {"scaling": "minmax", "loc": 3.0, "scale": 5.0},
        {"smooth_over": 1},
        {"smooth_over": 1, "period": 2.0},
        {"shape": (2, 80), "scale": [1.0, 4.0]},
        {"shape": (2, 80), "shared": True},
        {"centred": True},
    ],
    ids=str,
)
def test_the_gradient_equals_differences(options):
    rng = np.random.default_rng(0)
    rows = rng.gamma(3, size=(80, 3))
    with pm.Model() as model:
        X = pm.Data("X", rows)
        f = psb.SoftBART("f", X, **options)
    new, forest = pt.matrix(), pm.draw(model["f_forest"], random_seed=0)
    f = graph_replace(f, {X: new, model["f_forest"]: pt.as_tensor(forest)})
    cost = pt.sin(f).sum()
    at = rng.uniform(1.5, 5, (70, 3))  # more rows than a chunk of the kernel
    found = pytensor.grad(cost, new).eval({new: at})
    assert np.abs(found).max() > 0.01
    assert_allclose(found, differences(pytensor.function([new], cost), at), atol=1e-5)


def test_a_gap_and_a_row_beyond_the_range_have_no_slope():
    rows = np.append(np.linspace(0, 1, 30), np.nan)
    with pm.Model() as model:
        X = pytensor.shared(rows, "X")
        f = psb.SoftBART("f", X)
    slope = pytensor.grad(f.sum(), X)
    X.set_value(np.array([0.5, np.nan, 1.5]))
    found = slope.eval({model["f_forest"]: pm.draw(model["f_forest"], random_seed=0)})
    assert (found != 0).tolist() == [True, False, False]


@pytest.mark.parametrize("options", [{"rough": True}, {"bandwidth": 0.0}])
def test_steps_are_said_to_have_no_gradient(data, options):
    with pm.Model():
        X = pm.Data("X", data.X)
        f = psb.SoftBART("f", X, **options)
    with pytest.warns(UserWarning, match=r"gradient in X cannot see.*psb\.derivative"):
        pm.draw(pytensor.grad(f.sum(), X))


@pytest.mark.filterwarnings("error:.*gradient in X")
def test_sampling_with_fixed_rows_says_nothing_of_steps(data, build, sample):
    assert "f" in sample(build(data.X, data.y, rough=True), draws=5, tune=5).posterior


def test_all_draws_in_one_graph_give_predict_and_derivative(model, fit, data):
    new, draws = pt.matrix(), pt.as_tensor(fit.posterior["f_forest"].values[:, :20])
    f = vectorize_graph(model["f"], {model["f_X"]: new, model["f_forest"]: draws})
    values, slopes = pytensor.function([new], [f, pytensor.grad(f.mean((0, 1)).sum(), new)])(
        data.X_new
    )
    assert_allclose(values, psb.predict(fit, data.X_new)[:, :20])
    for column in range(4):
        expected = psb.derivative(fit, data.X_new, column)[:, :20].mean(("chain", "draw"))
        assert_allclose(slopes[:, column], expected, atol=1e-8)


def test_each_draw_can_have_its_own_rows(model, fit, data):
    forests, sizes = fit.posterior["f_forest"].values[0, :3], np.array([0.8, 0.9, 1.0])
    new = pt.matrix()
    given = {model["f_X"]: new * sizes[:, None, None], model["f_forest"]: pt.as_tensor(forests)}
    f = vectorize_graph(model["f"], given)
    rows = data.X_new[:4]
    values, slopes = pytensor.function([new], [f, pytensor.grad(f.sum(), new)])(rows)
    for draw, size in enumerate(sizes):
        assert_allclose(values[draw], psb.predict(fit, rows * size)[0, draw])
    assert_allclose(slopes, differences(pytensor.function([new], f.sum()), rows), atol=1e-5)
