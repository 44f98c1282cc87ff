"""Awkward predictors and outcomes, through the term."""

import arviz as az
import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.kernel.format import unpack
from pymc_softbart.term.spec import Spec


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(2)
    X = pd.DataFrame(
        {
            "dose": rng.random(90),
            "site": np.tile(["north", "south", "west"], 30),
            "age": np.where(np.arange(90) % 4, rng.random(90), np.nan),
        }
    )
    X["site"] = pd.Categorical(X["site"], ["north", "south", "west", "spare"])
    truth = (X["dose"] + (X["site"] == "west") + 2 * X["age"].isna()).to_numpy()
    return X, truth, truth + rng.normal(0, 0.1, 90)


@pytest.fixture(scope="module")
def trace(table, build, sample, interpreter):
    return sample(build(table[0], table[2]), compile_kwargs={"mode": interpreter})


@pytest.mark.statistical
def test_the_fit_follows_the_units_of_y(data, sample, fit):
    reference = fit.posterior["f"].mean(("chain", "draw")).values
    spread = fit.posterior["f"].std(("chain", "draw")).values
    for factor, shift in [(1e-6, 0.0), (1e6, 0.0), (1.0, 1e9)]:
        y = shift + factor * data.y
        with pm.Model():
            f = psb.SoftBART("f", data.X, y)
            sigma = pm.HalfNormal("sigma", pm.Data("factor", factor))
            pm.Normal("y", f, sigma, observed=pm.Data("seen", y))
            posterior = sample(draws=200, tune=150).posterior
        found = (posterior["f"].values - shift) / factor
        # The means of two runs with 20 effective draws each differ by 0.3 posterior sd.
        assert np.sqrt(np.mean(((found.mean((0, 1)) - reference) / spread) ** 2)) < 0.6
        assert 0.75 < np.mean(found.std((0, 1)) / spread) < 1.33
        sigmas = posterior["sigma"].values / factor, fit.posterior["sigma"].values
        noise = np.hypot(*[az.mcse(each) for each in sigmas])
        assert abs(sigmas[0].mean() - sigmas[1].mean()) < 5 * noise


@pytest.mark.parametrize(
    ("X", "y", "options"),
    [
        (np.linspace(0, 1, 40), np.linspace(2, 4, 40), {}),
        (np.c_[np.ones(40), np.linspace(0, 1, 40)], np.linspace(2, 4, 40), {}),
        (np.ones((40, 1)), np.full(40, 3.0), {"scale": 1.0}),
        (np.array([[0.0], [1.0]]), np.array([2.0, 4.0]), {}),
        (np.array([[0.0]]), np.array([2.0]), {"scale": 1.0}),
    ],
    ids=["vector", "constant column", "constant y", "two rows", "one row"],
)
def test_degenerate_data_are_fitted(build, sample, error, X, y, options):
    idata = sample(build(X, y, **options), 60)
    assert error(idata.posterior["f"], y) < 0.1
    assert_allclose(psb.predict(idata, X), idata.posterior["f"], rtol=1e-9)


def test_gaps_are_kept_and_split_on(table, trace, error):
    X, truth, _ = table
    assert error(trace.posterior["f"], truth) < 0.1
    known = X[X["age"].notna()]
    effect = psb.predict(trace, known.assign(age=np.nan)) - psb.predict(trace, known)
    assert abs(effect.mean() - 2) < 0.2


def test_columns_are_matched_by_name(table, trace, build, predictive):
    X, _, y = table
    model, west = build(X, y), (X["site"] == "west").to_numpy()
    new = X[west].assign(site="west", extra="unused")[["extra", "age", "site", "dose"]]
    psb.set_data({"f": new}, model)
    assert_allclose(predictive(trace, model), trace.posterior["f"][..., west], atol=1e-9)
    assert_allclose(psb.predict(trace, new), trace.posterior["f"][..., west], atol=1e-9)
    assert np.isfinite(psb.predict(trace, new.assign(site="spare"))).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X.assign(site="east"), "(?s)(?=.*'site').*'east'"),
        (lambda X: X.drop(columns="age"), "missing the column 'age'"),
        (lambda X: pd.concat([X, X["dose"]], axis=1), "duplicate column names: 'dose'"),
        (lambda X: X.assign(dose=np.inf), "(?is)(?=.*'dose').*infinit"),
        (lambda X: X.assign(dose=np.nan), "(?s)(?=.*'dose').*missing"),
    ],
    ids=["level", "column", "duplicate", "infinity", "gap"],
)
def test_bad_new_rows_are_refused_by_column(table, trace, build, spoil, message):
    X, _, y = table
    with pytest.raises(ValueError, match=message):
        psb.predict(trace, spoil(X))
    with build(X, y), pytest.raises(ValueError, match=message):
        psb.set_data({"f": spoil(X)})


@pytest.mark.parametrize(
    ("X", "Y", "message"),
    [
        ({"x": []}, None, "no rows"),
        ({"x": [1, 2, 3]}, [1, 2], "different lengths"),
        ({"x": [1, 2, 3]}, [5, 5, 5], "Y is constant.*`scale`"),
        ({"x": [1, 2, 3]}, pd.Series([1, 2, 3], [2, 1, 0]), "another order"),
        ({"dose": [1, 2, np.inf]}, None, "'dose'"),
        ({"price": ["1,5", "2,5", "1,5"]}, None, "'price'"),
        ({"count": ["3 ", "4", "n/a"]}, None, "'count'"),
        ({"id": [f"person {i}" for i in range(1000)]}, None, "'id'"),
        ({"sex": ["male", "Male ", "female"]}, None, "'sex'"),
    ],
)
def test_bad_training_rows_are_refused(X, Y, message):
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        psb.SoftBART("f", pd.DataFrame(X), Y)
    assert not model.named_vars


def test_gaps_in_y_are_left_out_of_the_defaults():
    with pm.Model() as model:
        psb.SoftBART("f", [1, 2, 3], [2.0, np.nan, 10.0])
    (prior,) = Spec.from_bytes(model["f_spec"].get_value()).priors
    assert (prior.loc, prior.scale) == (6, 2)


def test_libraries_and_dtypes_give_the_same_fit(build, sample):
    rng = np.random.default_rng(0)
    count, flag, day = rng.integers(0, 9, 40), rng.random(40) < 0.5, rng.integers(0, 99, 40)
    size, site = rng.integers(0, 64, 40) / 8, rng.choice(["a", "b", "c"], 40)
    when = np.datetime64("1970-01-01", "s") + day * np.timedelta64(1, "D")
    columns = {"count": count, "flag": flag, "size": size, "site": site, "when": when}
    narrow = {"count": "Int8", "flag": "boolean", "size": "float32", "site": "category"}
    array = np.array([count, flag * 1.0, size, site.astype(object), day * 86400], dtype=object).T
    tables = [pd.DataFrame(columns), pd.DataFrame(columns).astype(narrow), array]
    tables.append(pl.DataFrame(columns | {"when": when.astype("datetime64[ms]")}))
    y = size + (site == "a") + day / 50
    first, *others = [sample(build(X, y, 0.5), 5, tune=10).posterior["f"] for X in tables]
    for other in others:
        assert_array_equal(other, first)


@pytest.mark.parametrize("source", ["chain", "sparse prior"])
def test_splits_follow_their_weights_with_no_likelihood(data, sample, source):
    with pm.Model() as model:
        psb.SoftBART("f", data.X[:8, :3], split_prior=[6, 3, 1], sparse=source != "chain")
        draws = (
            sample(draws=500).posterior
            if source == "chain"
            else pm.sample_prior_predictive(500, random_seed=1).prior
        )
    fingerprint = Spec.from_bytes(model["f_spec"].get_value()).encoding.fingerprint
    column = unpack(draws["f_forest"].values[0], 3, fingerprint).trees.draws.nodes["column"]
    for position, weight in enumerate([0.6, 0.3, 0.1]):
        excess = (column == position).sum(axis=1) - weight * (column >= 0).sum(axis=1)
        batches = excess.reshape(25, -1).mean(axis=1)
        assert abs(batches.mean()) < 5 * batches.std(ddof=1) / np.sqrt(25) < 3


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, 2], "needs 4 weights"), ([1, 1, 1, -1], "not negative"), ({"x9": 1}, "do not match")],
)
def test_bad_split_weights_are_refused(data, weights, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        psb.SoftBART("f", data.X, split_prior=weights)


def test_a_level_with_no_rows_leaves_the_prior_as_it_was():
    levels = np.resize(["b", "d", "e"], 60)
    draws = []
    for declared in (["b", "d", "e"], ["a", "b", "c", "d", "e", "f"]):
        X = pd.DataFrame({"kind": pd.Categorical(levels, declared), "x": np.linspace(0, 1, 60)})
        with pm.Model():
            draws.append(pm.draw(psb.SoftBART("f", X, rough=9), 5, random_seed=0))
    np.testing.assert_allclose(*draws)
