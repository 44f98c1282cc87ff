"""Contrasts, slopes and averages equal brute force by `predict`."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_softbart as psb
from benchmarks.multilevel_cases import CASES, simulate
from pymc_softbart.adapter.compat import as_trace, groups_of
from pymc_softbart.models.questions import walk

pytestmark = pytest.mark.filterwarnings("ignore:The forest ignores", "ignore:Follow-up ends")

TAME = {"m": 4, "leaf_scale": 0.2, "scale": 0.3}


def mean(fit, data, weights=None, **options):
    return np.average(fit.predict(data, **options), axis=-1, weights=weights)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(walk, "CHUNK_ROWS", 48)


@pytest.fixture(scope="module")
def mixed(from_prior):
    """A fit with a rough part, and a column of each kind."""
    rng, rows = np.random.default_rng(0), 60
    columns = {
        "x": rng.random(rows) + 0.1,
        "gappy": np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows)),
        "site": pd.Categorical(rng.choice(["low", "high"], rows), ["none", "low", "high"], True),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.permutation(rows), "D"),
        "code": rng.integers(3, size=rows),
        "age": rng.integers(20, 60, rows),
        "flag": rng.random(rows) < 0.5,
        "w": rng.integers(4, size=rows),
        "y": rng.poisson(3, rows),
    }
    data, formula = pd.DataFrame(columns), "y ~ log(x) + gappy + site + day + C(code) + I(age > 40)"
    options = {"family": "poisson", "linear": "flag", "weights": "w", "rough": 30}
    return data, from_prior(psb.Regression(formula, data, **options, **TAME), 10)


@pytest.mark.parametrize("name", CASES)
def test_each_question_is_brute_force_in_every_family(name, drawn, small_chunks):
    case, fit = drawn(name)
    data, weights = case.data, case.data["size"]
    low, high = (mean(fit, data.assign(x=x), weights) for x in (0.2, 0.7))
    found = fit.contrast("x", [0.2, 0.7], data=data, weights="size")
    assert_allclose(found.draws, high - low, atol=1e-12)

    inner = data.sort_values("x")[1:-1]  # beyond its range a forest is level
    low, high = (mean(fit, inner.assign(x=inner["x"] + step)) for step in (-1e-7, 1e-7))
    assert_allclose(fit.slope("x", data=inner).draws, (high - low) / 2e-7, rtol=1e-4, atol=1e-6)

    by_h = fit.predict().assign_coords(h=("row", data["h"].to_numpy())).groupby("h").mean()
    assert_allclose(fit.average(data, by="h").draws, by_h)


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("slopes", "z", {"groups": False}),
        ("slopes", "z", {"term": "g"}),
        ("varying_and_offset", "z", {}),
        ("varying_and_offset", "size", {}),
        ("binomial", "x", {"kind": "probability", "groups": "population"}),
        ("weibull", "x", {"kind": "survival", "times": [1, 2]}),
        ("lognormal", "x", {"horizon": 2}),
    ],
)
def test_a_column_moves_in_every_term_and_under_every_option(name, column, options, drawn):
    case, fit = drawn(name)
    data = case.data.sort_values("x")[:-1]
    here, near, far = (
        mean(fit, data.assign(**{column: data[column] + step}), **options)
        for step in (0, 1e-7, 0.05)
    )
    assert_allclose(
        fit.contrast(column, shift=0.05, data=data, **options).draws, far - here, atol=1e-12
    )
    found = fit.slope(column, data=data, **options).draws
    assert_allclose(found, (near - here) / 1e-7, rtol=1e-3, atol=1e-6)


def test_ratios_are_of_means_and_links_are_of_predictors(drawn):
    case, fit = drawn("bernoulli")
    low, high = (case.data.assign(x=x) for x in case.data["x"].quantile([0.25, 0.75]))
    assert_allclose(fit.contrast("x", scale="ratio").draws, mean(fit, high) / mean(fit, low))
    expected = mean(fit, high, kind="link") - mean(fit, low, kind="link")
    assert_allclose(fit.contrast("x", scale="link").draws, expected, atol=1e-12)
    with pytest.warns(UserWarning, match="differences between the classes"):
        drawn("categorical")[1].contrast("z", scale="link")


def test_default_values_and_weights_follow_the_rows_that_count(mixed):
    data, fit = mixed
    copies = data.loc[data.index.repeat(data["w"])]
    assert_allclose(fit.average().draws, mean(fit, copies))
    defaults = {"site": ["low", "high"], "flag": [False, True], "code": [0, 1, 2]}
    defaults |= {name: list(copies[name].quantile([0.25, 0.75])) for name in ("x", "day", "gappy")}
    for column, values in defaults.items():
        first, *others = (mean(fit, copies.assign(**{column: value})) for value in values)
        found = fit.contrast(column).draws.values.reshape(*first.shape, -1)
        assert_allclose(found, np.stack(others, axis=-1) - first[..., None], atol=1e-9)
    assert list(fit.contrast("code").draws["contrast"]) == ["1 vs 0", "2 vs 0"]


def test_a_shift_leaves_out_gaps_and_takes_durations(mixed):
    data, fit = mixed
    for column, shift, step in [("gappy", -0.01, -0.01), ("day", "1D", pd.Timedelta(days=1))]:
        rows = data.dropna(subset=column)
        expected = mean(fit, rows.assign(**{column: rows[column] + step})) - mean(fit, rows)
        assert_allclose(fit.contrast(column, shift=shift, data=data).draws, expected, atol=1e-12)


def test_a_rough_part_has_the_slope_of_derivative(mixed):
    data, fit = mixed
    for column, predictor, factor in [("x", "log(x)", 1 / data["x"]), ("day", "day", 86_400)]:
        rows = psb.derivative(fit, predictor) * np.asarray(factor) * fit.predict()
        assert_allclose(fit.slope(column, data=data).draws, rows.mean("row"), rtol=1e-5, atol=1e-9)


def test_new_groups_are_those_of_predict_in_any_chunks(drawn, small_chunks):
    for name in ("slopes", "nested_and_crossed"):
        case, fit = drawn(name)
        data, options = (
            case.data.assign(g=case.data["g"] + 17),
            {"new_groups": True, "random_seed": 4},
        )
        assert_allclose(fit.average(data, **options).draws, mean(fit, data, **options))
        found = fit.partial_dependence("x", data, [0.3], **options)[..., 0]
        assert_allclose(found, mean(fit, data.assign(x=0.3), **options))


@pytest.mark.parametrize("name", ["bernoulli", "slopes", "categorical", "sd"])
def test_the_population_is_the_mean_over_many_new_groups(name, drawn, from_prior):
    if name == "sd":  # a lognormal's mean follows its noise
        case = simulate("lognormal", 80, 0)
        options = {"sd": "1 + (1 | h)", "sd_forest": {"scale": 0.05}, "family": "lognormal"}
        fit = from_prior(psb.Regression("y ~ 1 + (1 + z | g)", case.data, **options, scale=0.3))
    else:
        case, fit = drawn(name)
    groups = groups_of(fit.idata)
    sds = {key: 0 * each + 0.9 for key, each in groups["posterior"].items() if key.endswith("_sd")}
    sds |= {key: each / 6 for key, each in sds.items() if key.startswith("log_sd")}
    fit = type(fit)(
        fit.definition, as_trace(groups | {"posterior": groups["posterior"].assign(sds)})
    )
    row, count = case.data[:1], 5_000
    many = row.loc[[0] * count].assign(g=100 + np.arange(count), h=100 + np.arange(count))
    each = fit.predict(many, new_groups=True, random_seed=0).values
    found = fit.predict(row.drop(columns=["g", "h"]), groups="population").values[..., 0]
    errors = each.std(axis=-1) / count**0.5
    assert (np.abs(found - each.mean(axis=-1)) < 5 * errors).all()
    typical = fit.predict(row, groups=False).values[..., 0]
    assert (np.abs(typical - found) > 5 * errors).any() == (name != "slopes")


def test_the_population_has_no_outcomes_and_no_likelihood(drawn):
    fit = drawn("poisson")[1]
    with pytest.raises(ValueError, match="no new outcomes"):
        fit.predict(kind="outcome", groups="population")
    with pytest.raises(ValueError, match="no log-likelihood"):
        fit.log_likelihood(groups="population")


def test_long_identifiers_stay_apart(from_prior):
    data = pd.DataFrame({"id": 10**17 + np.arange(12) % 3, "y": np.arange(12.0)})
    fit = from_prior(psb.Regression("y ~ (1 | id)", data))
    effects = fit.idata.posterior["id_effect"].values
    assert_allclose(fit.contrast("id").draws, effects[..., 1:] - effects[..., :1])


def test_a_causal_fit_gives_its_average_effect(causal):
    assert_allclose(causal.contrast("arm").draws, causal.average_effect())
    treated = causal.contrast("arm", by="arm").draws.sel(arm="treated")
    assert_allclose(treated, causal.average_effect(over="treated"))


def test_memory_does_not_grow_with_rows_times_draws(drawn, monkeypatch):
    monkeypatch.setattr(walk, "CHUNK_ROWS", 800)
    (case, fit), peaks = drawn("poisson"), []
    groups = groups_of(fit.idata)
    groups["posterior"] = xr.concat([groups["posterior"]] * 10, "draw")
    fit = type(fit)(fit.definition, as_trace(groups))
    for copies in (20, 50):
        data = pd.concat([case.data.assign(g=case.data["g"] + 5)] * copies)
        tracemalloc.start()
        fit.average(data, by="h", new_groups=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 8 * 200 * 30 * len(case.data) / 4


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.contrast("gapy"), "Did you mean 'gappy'"),
        (lambda fit: fit.contrast("w"), "the model's `weights`"),
        (lambda fit: fit.contrast(["x", "age"]), "name of one column"),
        (lambda fit: fit.contrast("x", 1), "give `shift`"),
        (lambda fit: fit.contrast("x", [1, 1]), "different values"),
        (lambda fit: fit.contrast("x", [0.2, 1], shift=1), "not both"),
        (lambda fit: fit.contrast("site", ["low", "hgh"]), "Did you mean 'high'"),
        (lambda fit: fit.contrast("site", shift=1), "no amount"),
        (lambda fit: fit.contrast("day", shift=7), "a duration"),
        (lambda fit: fit.contrast("day", shift="soon"), "a duration"),
        (lambda fit: fit.contrast("x", scale="odds"), "`scale` must be"),
        (lambda fit: fit.contrast("x", scale="ratio", kind="link"), "ratio of predictors"),
        (lambda fit: fit.slope("code"), "no slope"),
        (lambda fit: fit.slope("age"), "in steps with 'age'"),
        (lambda fit: fit.average(kind="outcome"), "average to their mean"),
        (lambda fit: fit.average(weights="x - 0.5"), "positive or 0"),
        (lambda fit: fit.average(weights=[1, 2]), "each of the 60 rows"),
        (lambda fit: fit.average(weights=np.zeros(60)), "No row counts"),
        (lambda fit: fit.average(weights=pd.Series(range(60))[::-1]), "another order"),
        (lambda fit: fit.average(weight="w"), "`average` has no option 'weight'. Did you mean"),
        (lambda fit: fit.partial_dependence("x", by="site"), "`partial_dependence` has no option"),
    ],
)
def test_a_question_with_no_answer_says_why(ask, message, mixed):
    with pytest.raises((TypeError, ValueError), match=message):
        ask(mixed[1])


def test_an_answer_that_the_model_cannot_know_warns(drawn):
    fit = drawn("poisson")[1]
    with pytest.warns(UserWarning, match="outside the training range"):
        fit.contrast("x", [0.5, 30])
    with pytest.warns(UserWarning, match="does not depend on 'g'"):
        fit.contrast("g", [0, 1], groups=False)
