"""Terms whose predictors are random."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.adapter.compat import IS_PYMC_5

ROWS = 30
SHORT = {"draws": 12, "tune": 30, "nuts": {"max_treedepth": 3}}
rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"dose": rng.normal(size=ROWS), "age": rng.random(ROWS)})
Y = np.sin(TABLE["dose"].values) + rng.normal(0, 0.2, ROWS)


def noisy(**options):
    with pm.Model(coords={"row": range(ROWS)}) as model:
        seen, age = (pm.Data(name, TABLE[name].values, dims="row") for name in TABLE)
        x = pm.Normal("x", seen, 0.3, dims="row")
        f = psb.SoftBART("f", pt.stack([x, age], axis=1), Y, reference=TABLE, **options)
        mean = f if f.ndim == 1 else f[0] + x * f[1]
        pm.Normal("y", mean + pm.Normal("b") * age, 0.3, observed=Y, shape=x.shape, dims="row")
    return model


@pytest.fixture(scope="module")
def fitted(sample, interpreter):
    with pytensor.config.change_flags(mode=interpreter):
        return sample(noisy(dims="row"), chains=2, **SHORT)


def at_own_rows(idata, name, rows):
    """The term by `predict`, with each draw of the first chain at its own `rows(draw)`."""
    first = idata.posterior.isel(chain=0)
    each = (rows(first.isel(draw=draw)) for draw in range(first.sizes["draw"]))
    return [psb.predict(idata, X, name)[0, draw] for draw, X in enumerate(each)]


@pytest.mark.filterwarnings("ignore:The forest is asked about values")
@pytest.mark.parametrize("options", [{}, {"shape": (2, ROWS), "shared": True}, {"smooth_over": 0}])
def test_f_is_the_forest_at_each_draws_rows(sample, options):
    idata = sample(noisy(**options), **SHORT)
    expected = at_own_rows(idata, "f", lambda draw: TABLE.assign(dose=draw["x"].values))
    assert_allclose(idata.posterior["f"][0], expected)
    assert idata.sample_stats["f_accept"].mean() > 0.5


@pytest.mark.filterwarnings("ignore:The forest is asked about values")
def test_a_forest_feeds_a_forest(sample):
    with pm.Model():
        inner = psb.SoftBART("inner", TABLE)
        outer = psb.SoftBART("outer", inner, Y, reference=np.linspace(-3, 3, 20))
        pm.Normal("y", outer + inner, 0.3, observed=Y)
        idata = sample(draws=10, tune=60)
    expected = at_own_rows(idata, "outer", lambda draw: draw["inner"].values)
    assert_allclose(idata.posterior["outer"][0], expected)
    assert idata.posterior["inner"].std("draw").min() > 0


def test_gaps_can_be_imputed(sample):
    gappy = TABLE.assign(dose=TABLE["dose"].mask(np.arange(ROWS) % 5 == 0))
    with pm.Model(), pytest.warns(pm.exceptions.ImputationWarning):
        dose = pm.Normal("dose", observed=gappy["dose"])
        X = pt.stack([dose, gappy["age"].values], axis=1)
        pm.Normal("y", psb.SoftBART("f", X, Y, reference=gappy), 0.3, observed=Y)
        idata = sample(**SHORT)
    assert psb.predict(idata, TABLE[1:5]).shape == (1, 12, 4)
    with pytest.raises(ValueError, match="missing value"):  # the forest never saw one
        psb.predict(idata, gappy)


def test_readers_use_the_reference_rows(fitted):
    found = psb.predict(fitted)
    assert found.dims[-1] == "reference_row"
    assert_allclose(found, psb.predict(fitted, TABLE))
    assert_allclose(psb.derivative(fitted, "dose"), psb.derivative(fitted, TABLE, "dose"))
    assert_allclose(
        psb.partial_dependence(fitted, "dose"), psb.partial_dependence(fitted, TABLE, "dose")
    )
    assert "f" in psb.diagnose(fitted).convergence.index


def test_predictive_draws(fitted, predictive):
    model = noisy(dims="row")
    assert_allclose(predictive(fitted, model), fitted.posterior["f"])
    prior = pm.sample_prior_predictive(3, model, random_seed=0).prior
    assert prior["f"].shape == (1, 3, ROWS)

    held = pm.do(model, {"x": np.full(ROWS, 0.5)})
    assert_allclose(predictive(fitted, held), psb.predict(fitted, TABLE.assign(dose=0.5)))

    new = {"dose": np.zeros(4), "age": np.full(4, 0.5)}
    psb.set_data(new, model, coords={"row": range(4)})
    names = {"var_names": ["x", "f"]} | ({} if IS_PYMC_5 else {"sample_vars": ["x"]})
    found = pm.sample_posterior_predictive(
        fitted, model, **names, predictions=True, progressbar=False, random_seed=0
    ).predictions
    rows = pd.DataFrame(new).assign(dose=found["x"].values[1, 3])
    assert_allclose(found["f"][1, 3], psb.predict(fitted, rows)[1, 3])


def test_chains_go_on(fitted):
    longer = psb.extend(fitted, draws=5, model=noisy(dims="row"), cores=1, nuts=SHORT["nuts"])
    assert_array_equal(longer.posterior["x"][:, :12], fitted.posterior["x"])
    assert longer.sample_stats["f_sweeps"][0, -1] == fitted.sample_stats["f_sweeps"][0, -1]


def test_a_row_that_is_no_number_has_no_f():
    with pm.Model() as model:
        x = pm.Normal("x", shape=3)
        f = psb.SoftBART("f", x, reference=[-1.0, 1.0])
    forest = pm.draw(model["f_forest"], random_seed=0)
    found = f.eval({x: [np.nan, np.inf, 1.0], model["f_forest"]: forest})
    assert np.isnan(found[0])
    assert found[1] == found[2]


def test_values_beyond_the_reference_are_reported(sample, caplog):
    with pm.Model():
        f = psb.SoftBART("f", pm.Normal("x", 5, shape=ROWS), reference=[-1.0, 1.0])
        pm.Normal("y", f, observed=Y)
        sample(**SHORT | {"draws": 30})
    assert "lie beyond the `reference` of 'f'" in caplog.text


def test_a_reference_scales_fixed_rows_too(data, build, sample):
    wide = np.array([[-1.0] * 4, [2.0] * 4])
    idata = sample(build(data.X, data.y, reference=wide), 5)
    assert_allclose(psb.predict(idata), idata.posterior["f"])
    assert psb.derivative(idata, np.full((1, 4), 1.1), 1).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": None}, "depends on a random variable.*`reference=`"),
        ({"reference": TABLE.assign(age=np.nan)}, "'age'"),
        ({"reference": TABLE.assign(age=1.0)}, "two different finite values of 'age'"),
        ({"reference": TABLE.assign(age=np.inf)}, "'age' holds infinity"),
        ({"reference": TABLE["age"]}, r"`reference` has 1 column"),
        ({"reference": TABLE.assign(age=["a", "b"] * 15)}, "must hold numbers"),
        ({"rough": True}, "no rough part: its steps have no gradient"),
        ({"bandwidth": 0}, "needs soft trees"),
        ({"centred": True}, "cannot be centred"),
    ],
)
def test_bad_input(options, message):
    with pm.Model() as model, pytest.raises((TypeError, ValueError), match=message):
        psb.SoftBART("f", pm.Normal("x", shape=(ROWS, 2)), **{"reference": TABLE} | options)
    assert list(model.named_vars) == ["x"]


def test_a_minibatch_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="not one of the model's"):
        psb.SoftBART("f", pm.Minibatch(TABLE.values, batch_size=5), reference=TABLE)
