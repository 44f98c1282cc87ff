"""Training tables that are refused, with the column and the cause, and near cases that are not."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from pymc_softbart.predictors import Encoding
from pymc_softbart.predictors.convert import take_rows

SUSPECT_TEXT = [
    (["1,5", "2,25", "1.000,5"], "numbers read as text"),
    (["3 ", "4", "n/a", "?", "-"], "numbers read as text"),
    (["1", "2", "#DIV/0!"], "numbers read as text.*beside '#DIV/0!'"),
    ([1.5, 2, "<0.1"], "numbers read as text.*beside '<0.1'"),
    (["$1,200", "15%", "-1e-3"], "numbers read as text"),
    ([*map(str, range(18, 40)), "refused"], "numbers read as text.*beside 'refused'"),
    ([f"{number / 10} kg" for number in range(30)], "numbers with a unit"),
    (["2020-01-31", "2020-02-01 10:00:00", ""], "dates or times read as text"),
    (["31/01/2020", "1.2.2020"], "dates or times read as text"),
    (["3 March 2020", "Jan 5, 2021"], "dates or times read as text"),
    ([f"person {number}" for number in range(30)], "identifier"),
    (["male", "Male", "female"], "only in case.*'Male' and 'male'"),
    (["New York", "New York ", "Lima"], "only in case, spaces"),
    (["caf\u00e9", "cafe\u0301"], "Unicode form"),
    (["Lyon", "Lyon.", "Lima"], "final punctuation: 'Lyon' and 'Lyon.'"),
    (["Lyon", "\ufeffLyon"], "differ only"),
]


@pytest.mark.parametrize(("cells", "cause"), SUSPECT_TEXT)
def test_suspect_text_is_refused_unless_declared(cells, cause):
    frame = pd.DataFrame({"odd": cells})
    with pytest.raises(ValueError, match=f"'odd'.*{cause}.*categorical dtype"):
        Encoding.learn(frame)
    assert set(Encoding.learn(frame.astype("category")).predictors[0].levels) == set(cells)


@pytest.mark.parametrize(
    "form", ["{} kg", "{}cm", "USD {}", "{} EUR", "R$ {}", "{}°C", "{} m²", "{},5 mg/dl", "~{}"]
)
def test_numbers_with_a_unit_are_pointed_out(form):
    cells = [*(form.format(number) for number in range(8)), "n/a"] * 5
    with pytest.warns(UserWarning, match="'amount' looks like numbers with a unit"):
        Encoding.learn(pd.DataFrame({"amount": cells}))


def test_labels_that_a_later_file_holds_as_numbers():
    assert Encoding.learn(["1", "2", "3+"]).codes([2, 1])[:, 0].tolist() == [1, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cells",
    [
        *(["4", "f", "r"], ["18-24", "25-34", "65+"], ["VS1", "VS2"], ["Jan", "May"]),
        *(["none", "n/a"], ["0", "1", "2", "3+"], ["none", "1", "2"], ["01", "02", "10"]),
        *(["5 mg", "10 mg", "20 mg"], ["market 11", "market 12"]),
        ["K", *map(str, range(1, 13))],
        [f"{number}th grade" for number in range(4, 13)],
        [f"ward {number}" for number in range(20)],
        [f"{number} to {number + 9} years" for number in range(0, 80, 10)],
    ],
)
def test_ordinary_text_is_accepted(cells):
    assert Encoding.learn(cells * 3).predictors[0].levels == tuple(sorted(cells))


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (pd.DataFrame({"a": [1, 2], "b": np.nan}), ValueError, "'b' is empty"),
        (pl.DataFrame({"a": [1, 2], "b": [None, None]}), ValueError, "'b' is empty"),
        (pd.DataFrame({"a": [1, np.inf]}), ValueError, "'a' holds infinity at row position 1"),
        (pd.DataFrame({"a": [1, -1.7e308]}), ValueError, "'a' holds a number beyond"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), ValueError, "duplicate column names: '1'"),
        (pd.DataFrame({"a": [[1], [2]]}), TypeError, "'a' holds values of type list"),
        (pl.DataFrame({"a": [[1], [2]]}), TypeError, "'a' holds values of type List"),
        (pd.DataFrame({"a": [1j]}), TypeError, "'a' holds values of type complex"),
        (pd.DataFrame({"a": [1, pd.Timestamp(0)]}), TypeError, "'a' mixes datetime and numeric"),
        (np.array([1, 2], dtype="m8[M]"), TypeError, "'x0' holds values of type timedelta"),
        (np.empty((0, 3)), ValueError, "no rows"),
        (pd.DataFrame(index=[1, 2]), ValueError, "no columns"),
        (np.ones((2, 2, 2)), ValueError, "one or two dimensions"),
        ([[1, 2], [3]], ValueError, "not rectangular"),
        ({"a": [1, 2]}, TypeError, "not dict"),
        (sparse.eye_array(2), TypeError, "toarray"),
        (pl.LazyFrame({"a": [1]}), TypeError, "collect"),
    ],
)
def test_unusable_tables(X, error, message):
    with pytest.raises(error, match=message):
        Encoding.learn(X)


def test_names_must_match_the_columns():
    with pytest.raises(ValueError, match="2 columns, but 1 names"):
        Encoding.learn(np.eye(2), names=["a"])


def test_blank_lines_are_refused_but_chance_gaps_are_not():
    X = np.arange(18.0).reshape(6, 3)
    X[5] = np.nan
    with pytest.raises(ValueError, match="wholly empty rows, at positions 5"):
        Encoding.learn(X)
    assert Encoding.learn(X[:, :2]).codes(X[:, :2]).shape == (6, 2)
    X[[0, 1, 2], [0, 1, 2]] = np.nan
    encoding = Encoding.learn(X)
    assert encoding.unit(X)[:, 5].tolist() == [0.5, 1] * 3


def test_limits():
    assert len(Encoding.learn(pd.Categorical(range(5_000))).owner) == 5_000
    assert len(Encoding.learn(pd.Categorical(np.arange(12_000) // 2)).owner) == 6_000
    assert len(Encoding.learn(pd.Categorical(range(6_000))[:100]).owner) == 6_000
    with pytest.warns(UserWarning, match=r"'x0' has 5,001 different levels.*an identifier"):
        Encoding.learn(pd.Categorical(range(5_001)))
    with pytest.raises(ValueError, match=r"'x0' has 5,001 different texts.*an identifier"):
        Encoding.learn([f"user {number}" for number in range(5_001)])
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        Encoding.learn(np.broadcast_to(0.0, (2, 1_000_001)))


def test_few_rows_of_many_levels_are_no_identifier():
    X = pd.DataFrame({"town": [f"town {at % 40}" for at in range(200)], "x": np.arange(200.0)})
    town, x = Encoding.learn(take_rows(X, np.arange(30))).predictors
    assert (town.levels, x.kind) == (tuple(sorted(X["town"][:30])), "numeric")


def test_dummies_are_written_out_only_where_there_is_room(monkeypatch):
    monkeypatch.setattr("pymc_softbart.support.memory.available_memory", lambda: 1e5)
    encoding, codes = Encoding.learn(pd.Categorical(range(200))), np.arange(200.0)
    assert encoding.columns(codes).stored.tolist() == [codes.tolist()]
    with pytest.raises(MemoryError, match="one for each level"):
        encoding.unit(codes)


def test_levels_count_towards_the_column_limit(monkeypatch):
    monkeypatch.setattr("pymc_softbart.predictors.learning.MAX_UNIT_COLUMNS", 5)
    with pytest.raises(ValueError, match="At column 'b', X passes the limit"):
        Encoding.learn(pd.DataFrame({"a": [*"xyz"], "b": [*"xyz"]}))
