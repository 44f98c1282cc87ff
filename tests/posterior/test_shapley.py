"""Shapley values, effects and interactions equal their definitions, computed by `psb.predict`."""

from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.explain import effects, products, shapley
from pymc_softbart.posterior import trace as traces

SAMPLES = ("chain", "draw")
TERMS = {
    "soft": {"rough": False},
    "rough": {},
    "hard": {"bandwidth": 0},
    "two scalings": {"scaling": "both"},
    "outputs": {"outputs": 2, "dim": "part", "scale": [0.5, 2.0]},
    "shared": {"outputs": 2, "shared": True},
    "waves": {"smooth_over": "age", "scaling": "both"},
    "periodic": {"smooth_over": "day", "period": "7D", "outputs": 2, "shared": True},
}


@pytest.fixture(params=TERMS)
def any_trace(request, rough_trace):
    return rough_trace(draws=2, **TERMS[request.param])


def worth(trace, X, background, known):
    """The mean of f over the background, with the `known` predictors from each row of X."""
    mixed = background.iloc[np.tile(np.arange(len(background)), len(X))].reset_index(drop=True)
    for name in known:
        mixed[name] = X[name].repeat(len(background)).array
    f = psb.predict(trace, mixed).values
    return f.reshape(*f.shape[:-1], len(X), -1).mean(axis=-1)


def enumerated(game, players):
    """Shapley's formula, with the players on the last axis."""
    subsets = [each for size in range(len(players) + 1) for each in combinations(players, size)]
    v, d = {frozenset(each): game(list(each)) for each in subsets}, len(players)
    return np.stack(
        [
            sum((v[S | {j}] - v[S]) / (d * comb(d - 1, len(S))) for S in v if j not in S)
            for j in players
        ],
        axis=-1,
    )


def by_output(values):
    """(chain, draw[, output], ...) as (draws, outputs, ...), where one more dim follows."""
    return values.reshape(values.shape[0] * values.shape[1], -1, values.shape[-1])


def test_values_equal_enumeration(any_trace, frame):
    X, background = frame.iloc[[0, 3, 17]], frame.iloc[8:15]  # both have a gap
    values = psb.shapley_values(any_trace, X, background)
    expected = enumerated(lambda known: worth(any_trace, X, background, known), list(frame))
    assert np.abs(expected).max() > 0.05
    assert_allclose(values, expected, atol=1e-10)
    assert_allclose(values["baseline"], psb.predict(any_trace, background).mean("row"))
    assert values.dims[-2:] == ("row", "predictor")
    assert list(values["row"]) == list(X.index) and list(values["predictor"]) == list(frame)


@pytest.mark.parametrize("d", [1, 2, 8, 9, 10])
def test_both_formulas_for_factors_of_any_sign(d):
    rng = np.random.default_rng(d)
    a, b = rng.normal(size=(2, d, 3)), rng.normal(size=(2, d, 4))
    a[0, 0, 0] = b[0, -1, 1] = 0

    def game(known):
        rest = [j for j in range(d) if j not in known]
        return a[:, known].prod(axis=1) * b[:, rest].prod(axis=1).mean(axis=1, keepdims=True)

    assert_allclose(products.shapley(a, b), enumerated(game, range(d)).swapaxes(1, 2), atol=1e-12)


def test_the_longest_path_needs_no_enumeration():
    """31 equal factors have 2**31 subsets, and by symmetry equal shares."""
    shares = products.shapley(np.full((1, 31, 1), 0.99), np.full((1, 31, 1), -0.95))
    assert_allclose(shares, (0.99**31 + 0.95**31) / 31)


def test_one_row_is_compared_with_the_training_rows(trace, frame):
    one, every = psb.shapley_values(trace, frame.iloc[[5]]), psb.shapley_values(trace)
    assert_allclose(one, every.isel(row=[5]), atol=1e-12)
    f = psb.predict(trace, frame)
    assert_allclose(every.sum("predictor"), f - f.mean("row"), atol=1e-10)


def test_chunks_of_rows_and_other_frames(rough_trace, frame, monkeypatch):
    trace = rough_trace(draws=1)
    expected = psb.shapley_values(trace, frame)
    monkeypatch.setattr(traces, "_ROW_CHUNK", 2048 * 16)
    shuffled = pl.DataFrame({name: frame[name].tolist() for name in frame.columns[::-1]})
    assert_allclose(psb.shapley_values(trace, shuffled), expected, atol=1e-12)


def test_picked_and_stacked_draws(two_outputs, frame):
    values = psb.shapley_values(two_outputs, frame[:3])
    picked = psb.shapley_values(two_outputs.isel(chain=1, draw=2), frame[:3])
    assert_allclose(picked, values[1, 2])
    stacked = two_outputs.copy()
    stacked["posterior"] = two_outputs["posterior"].to_dataset().stack(sample=SAMPLES)
    found = psb.shapley_values(stacked, frame[:3]).unstack("sample").transpose(*values.dims)
    assert_allclose(found, values)
    assert_allclose(psb.effect_importance(stacked), psb.effect_importance(two_outputs))


def test_the_result_describes_its_rows_and_survives_a_file(prior_trace, frame, tmp_path):
    X = frame.assign(size=pd.Categorical(np.resize(["S", "M", "L"], 40), ["S", "M", "L"], True))
    values = psb.shapley_values(prior_trace(X, draws=1), X[:4])
    row = values.isel(row=3)
    day, member = str(X["day"].iloc[3].date()), str(X["member"].iloc[3])
    assert list(row["text"].values[[1, 3, 4, 5, 6]]) == ["cyan", day, member, "missing", "S"]
    assert_allclose(row["number"][[0, 1, 5]], [X["age"].iloc[3], np.nan, np.nan])
    assert_allclose(values["number"].sel(predictor="size"), [0, 1, 2, 0])
    values.to_netcdf(tmp_path / "values.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "values.nc"), values)


@pytest.mark.parametrize(
    "labels",
    [["2016.669", "2017.441"], ["0", "1234567"], ["1.234e-09", "2e+20"], ["-0.5", "3.142"]],
)
def test_labels_keep_the_digits_that_matter(prior_trace, labels):
    x = np.array([labels], float).T
    assert list(psb.shapley_values(prior_trace(x * (1 + 1e-9), draws=1))["text"][:, 0]) == labels


def test_effects_and_r_squared_equal_their_definitions(any_trace, frame):
    X = frame[:12]
    table, values = psb.effect_importance(any_trace, X), psb.shapley_values(any_trace, X, X)
    sizes, f = (
        by_output(abs(values).mean("row").values),
        by_output(psb.predict(any_trace, X).values),
    )
    for output, part in enumerate(np.split(np.arange(len(table)), f.shape[1])):
        rows = table.iloc[part]
        names = list(rows.index.get_level_values("predictor"))
        draws = sizes[:, output, frame.columns.get_indexer(names)]
        assert rows["effect"].is_monotonic_decreasing
        assert_allclose(rows["effect"], draws.mean(axis=0))
        assert_allclose(rows["effect_upper"], np.quantile(draws, 0.975, axis=0))
        for count in (2, 3, 6):
            kept = by_output(worth(any_trace, X, X, names[:count]))[:, output]
            fits = [np.corrcoef(*pair)[0, 1] ** 2 for pair in zip(kept, f[:, output], strict=True)]
            assert_allclose(rows["r_squared"].iloc[count - 1], np.mean(fits))


def test_strengths_equal_their_definition(any_trace, frame):
    X = frame[:12]
    table = psb.interaction_strength(any_trace, X)
    some = psb.interaction_strength(any_trace, X, ["income", 0, "colour"])
    assert len(table) == 5 * len(some) and some["strength"].max() > 1e-3
    for pair in combinations(["age", "colour", "income"], 2):
        joint, first, second = (
            worth(any_trace, X, X, known) for known in (pair, pair[:1], pair[1:])
        )
        expected = by_output(joint - first - second).std(axis=-1).mean(axis=0)
        for found in (table, some):
            rows = found.reset_index().set_index(["first", "second"]).sort_index().loc[[pair]]
            assert_allclose(rows["strength"], expected, atol=1e-10)


def test_of_many_predictors_those_with_most_effect_are_paired(trace, monkeypatch):
    monkeypatch.setattr(effects, "_MAX_PAIRED", 3)
    leading = list(psb.effect_importance(trace).index[:3])
    expected = psb.interaction_strength(trace, features=leading)
    pd.testing.assert_frame_equal(psb.interaction_strength(trace), expected)


def test_draws_come_from_all_chains(trace):
    ends = trace.isel(chain=0, draw=0), trace.isel(chain=-1, draw=-1)
    expected = sum(psb.effect_importance(each)["effect"] for each in ends) / 2
    assert_allclose(psb.effect_importance(trace, draws=2)["effect"][expected.index], expected)


def test_a_constant_forest(prior_trace):
    trace = prior_trace(m=1, max_leaves=1)
    assert not psb.shapley_values(trace).values.any()
    assert_allclose(psb.effect_importance(trace)[["effect", "r_squared"]], [[0, 1]] * 6)


def test_a_fit_finds_the_real_effects_and_names_what_is_left_out(fit, sparse_data):
    with pytest.warns(UserWarning, match="leaves out the model's .*'mu'") as caught:
        table = psb.effect_importance(fit, draws=30)
    assert caught[0].filename == __file__
    X = sparse_data[0]
    truth = {
        "wave": np.sin(5 * X["wave"]),
        "bowl": 8 * (X["bowl"] - 0.5) ** 2,
        "ramp": 3 * X["ramp"],
    }
    for name, values in truth.items():  # the noise sd over the root of the rows is 0.025
        assert abs(table.loc[name, "effect"] - abs(values - values.mean()).mean()) < 0.1
    assert table.filter(like="noise", axis=0)["effect"].max() < 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trace, X: psb.effect_importance(trace, X[:1]), "only one"),
        (lambda trace, X: psb.effect_importance(trace, draws=0), "`draws` must be"),
        (lambda trace, X: psb.interaction_strength(trace, X, "age"), "two or more"),
        (lambda trace, X: psb.interaction_strength(trace, X, ["age", 0]), "two or more"),
        (lambda trace, X: psb.interaction_strength(trace, X, ["age", "agee"]), "no predictor"),
        (lambda trace, X: psb.shapley_values(trace, X, X[:0]), "background.* no rows"),
        (lambda trace, X: psb.shapley_values(trace, X, 100), "background"),
        (lambda trace, X: psb.shapley_values(trace, X, X.drop(columns="age")), "'age'"),
    ],
)
def test_bad_arguments(trace, frame, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(trace, frame)


def test_a_trace_without_rows_and_a_huge_result(trace, frame, monkeypatch):
    bare = trace.copy()
    bare["constant_data"] = trace["constant_data"].to_dataset().drop_vars("f_X")
    with pytest.raises(ValueError, match="as `background`"):
        psb.shapley_values(bare, frame)
    monkeypatch.setattr(shapley, "_MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="thin the trace"):
        psb.shapley_values(trace, frame)


def test_shap_gets_the_means(trace, two_outputs, frame):
    pytest.importorskip("shap")
    for each in (trace, two_outputs):
        explanation = psb.to_shap(psb.shapley_values(each, frame[:5]))
        f = psb.predict(each, frame[:5]).mean(SAMPLES)
        assert_allclose(explanation.values.sum(axis=1) + explanation.base_values, f.T)
        for shown in (explanation.data, explanation.display_data):
            assert shown[:, :2].tolist() == frame[["age", "colour"]][:5].to_numpy().tolist()
    assert list(explanation.output_names) == ["a", "b"]
