"""Fits to several imputations give one posterior."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_softbart as psb
from pymc_softbart.models.fit import Fit
from pymc_softbart.models.gibbs import sample_forest

NEW = pd.DataFrame({"x": [0.1, 0.5, 0.9], "w": 0.5}, index=list("abc"))
DRAWS = ("chain", "draw")


def imputation(seed):
    """y = 4 x + noise, with half of x drawn anew from its distribution given y."""
    rng = np.random.default_rng(0)
    x = rng.normal(0.5, 0.25, 80)
    data = pd.DataFrame({"x": x, "w": rng.random(80), "y": rng.normal(4 * x, 0.5)})
    filled = np.random.default_rng(seed).normal(0.1 + 0.2 * data["y"], np.sqrt(0.0125))
    return data.assign(x=np.where(data.index % 2, filled, x))


TABLES = [imputation(seed) for seed in (1, 2, 3)]


@pytest.fixture(scope="module")
def traces():
    options = {"binary": False, "draws": 100, "tune": 100, "chains": 2}
    return [
        sample_forest(each[["x", "w"]], each["y"].values, rng=np.random.default_rng(i), **options)
        for i, each in enumerate(TABLES)
    ]


@pytest.fixture(scope="module")
def fits(traces):
    pairs = zip(TABLES, traces, strict=True)
    return [Fit(psb.Regression("y ~ x + w", each), trace) for each, trace in pairs]


def test_the_pool_holds_each_fits_own_draws_and_covers_the_truth(traces):
    pooled = psb.Pool(iter(traces)).predict(NEW)
    assert_array_equal(pooled, np.concatenate([psb.predict(each, NEW) for each in traces]))
    assert list(pooled["chain"]) == list(range(6)) and list(pooled["row"]) == list("abc")
    assert list(pooled["imputation"]) == [0, 0, 1, 1, 2, 2]
    assert (abs(pooled.mean(DRAWS) - 4 * NEW["x"].values) < 4 * pooled.std(DRAWS)).all()
    assert (pooled.std(DRAWS) < 0.5).all()


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_each_fit_gets_its_own_table(traces, convert):
    tables = [convert(each[["x", "w"]]) for each in TABLES]
    expected = np.concatenate(list(map(psb.predict, traces, tables)))
    assert_array_equal(psb.Pool(traces).predict(tables), expected)


def test_a_list_of_rows_is_one_table(traces):
    pool = psb.Pool(traces)
    assert_array_equal(pool.predict(NEW.values.tolist()), pool.predict(NEW))


def test_ready_made_fits_pool_all_that_they_give(fits):
    pool = psb.Pool(fits)
    assert_array_equal(pool.predict(), np.concatenate([fit.predict() for fit in fits]))
    assert_array_equal(pool.predict(TABLES), pool.predict())
    sigma = pool.apply(lambda fit: fit.idata.posterior["sigma"])
    outcomes = pool.predict(NEW, kind="outcome", random_seed=1)
    assert outcomes.identical(pool.predict(NEW, kind="outcome", random_seed=1))
    noise = ((outcomes - pool.predict(NEW)) / sigma).values.reshape(3, -1)
    assert np.abs(np.cov(noise) - np.eye(3)).max() < 5 * np.sqrt(2 / noise.shape[1])


def test_joined_traces_are_refused(traces):
    posterior = xr.concat([each["posterior"].to_dataset() for each in traces], "chain")
    joined = {"posterior": posterior, "constant_data": traces[0]["constant_data"].to_dataset()}
    with pytest.raises(ValueError, match="other training rows"):
        psb.predict(xr.DataTree.from_dict(joined), NEW)


def test_fits_that_differ_are_refused(traces, fits):
    X, y = TABLES[0][["x"]], TABLES[0]["y"].values
    options = {"draws": 100, "tune": 0, "chains": 2, "rng": np.random.default_rng(0)}
    student = psb.Regression("y ~ x + w", TABLES[1], family="student")
    for others, message in [
        ([traces[0], traces[1].isel(chain=[0], missing_dims="ignore")], "chains and draws"),
        ([traces[0], sample_forest(X, y, binary=False, **options)], "predictors"),
        ([fits[0], traces[1]], "kinds"),
        ([fits[0], Fit(student, traces[1])], "outcomes"),
        ([], "empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            psb.Pool(others)
    for one in (traces[0], fits[0]):
        with pytest.raises(TypeError, match="a fit for each imputation"):
            psb.Pool(one)


def test_draws_that_do_not_match_are_refused(traces, fits):
    for data, message in [
        (None, "needs rows"),
        ([NEW, NEW], "2 tables for 3 fits"),
        ([NEW, NEW, NEW.iloc[::-1]], "label 'row' differently"),
        ([NEW, NEW, NEW.iloc[:2]], "different shapes"),
    ]:
        with pytest.raises(ValueError, match=message):
            psb.Pool(traces).predict(data)
    with pytest.raises(ValueError, match="same `grid`"):
        psb.Pool(fits).apply(lambda fit: fit.partial_dependence("x"))
    with pytest.raises(TypeError, match="summarise them afterwards"):
        psb.Pool(fits).apply(lambda fit: fit.predict(NEW).mean(DRAWS))


def trial(seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((40, 5)) + 0.1, columns=["y", "x", "u", "v", "mg"])
    at = np.arange(40)
    return data.assign(drug=at % 2, diet=at // 20, arm=at % 3, g=at % 5)


CAUSAL = {"treatment": "drug", "propensity": 0.5, "effect_prior": "fixed"}
ARMS = CAUSAL | {"treatment": "arm", "control": 0, "propensity": 0.3}


@pytest.mark.parametrize(
    ("arguments", "change", "message"),
    [
        ({"linear": "u"}, {"linear": "v"}, "`linear`"),
        ({"linear": "u + v"}, {"linear": "u:v"}, "`linear`"),
        ({"offset": "u"}, {"offset": "log(u)"}, "`offset`"),
        ({}, {"weights": "u"}, "`weights`"),
        ({"family": "weibull", "event": "drug"}, {"event": "diet"}, "`event`"),
        ({}, {"noise_prior": "half_cauchy"}, "`noise_prior`"),
        ({}, {"sparse": False}, "`sparse`"),
        (CAUSAL, {"treatment": "diet"}, "`treatment`"),
        (CAUSAL, {"control": 1}, "arms"),
        (ARMS, {"propensity": 0.2}, "`propensity`"),
        (CAUSAL, {"survey_weights": "u"}, "`survey_weights`"),
        (CAUSAL, {"effect_forest": {"m": 5}}, "`effect_forest`"),
    ],
)
def test_fits_of_other_definitions_are_refused(arguments, change, message, from_prior):
    model = psb.CausalForest if "treatment" in arguments else psb.Regression
    fits = [from_prior(model("y ~ x", trial(), **arguments | each), 2) for each in ({}, change)]
    with pytest.raises(ValueError, match=f"differ in their {message}"):
        psb.Pool(fits)


def test_one_definition_may_be_spelt_in_two_ways(from_prior):
    first = psb.Regression("y ~ x + mg + (1 | g)", trial(0), linear="u + v", loc=1)
    second = psb.Regression(
        "y~(1|g)+mg+x",
        trial(1),
        linear="v+u",
        loc=2,
        family="gaussian",
        noise_prior="inverse_gamma",
    )
    assert psb.Pool(from_prior(each, 2) for each in (first, second)).predict().shape == (2, 2, 40)


def test_causal_fits_share_their_default_doses_and_horizon(from_prior):
    tables = [trial(seed) for seed in (1, 2, 3)]
    options = {"dose": "mg", "propensity": 0.5, "family": "lognormal", "event": "drug"}
    options |= {"effect_prior": "fixed", "leaf_scale": 0.1}
    fits = [from_prior(psb.CausalForest("y ~ x", each, **options), 2) for each in tables]
    own, pool = fits[0].average_effect(), psb.Pool(fits)
    asked = {"contrast": pd.concat(tables)["mg"].quantile([0.25, 0.75])}
    asked["horizon"] = min(each["y"].max() for each in tables)
    expected = np.concatenate([fit.average_effect(**asked) for fit in fits])
    np.testing.assert_allclose(pool.apply(lambda fit: fit.average_effect()), expected)
    assert pool.apply(lambda fit: fit.average_outcome()).shape == (3, 2, 21)
    assert own.identical(fits[0].average_effect())
