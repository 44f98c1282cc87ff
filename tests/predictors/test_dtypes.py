"""The same values give the same encoding, whatever library and dtype hold them."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from pymc_softbart.predictors import Encoding

NUMBERS = [3, 0, 8, 1, 3]
GAPPY = [3, None, 8, 1, 3]
FLAGS = [True, False, None, True]
WORDS = ["b/c", "é'", None, "北京", "b/c"]
TIMES = pd.Series(pd.to_datetime(["1969-05-01 10:00:00.123", None, "2024-02-29 00:00:00.001"]))
DAYS = [datetime.date(1970, 1, 2), None, datetime.date(1970, 1, 11)]
SPANS = [datetime.timedelta(seconds=-1.5), None, datetime.timedelta(days=1)]
POLARS_TIMES = pl.Series(TIMES.to_numpy())

# Each case is the expected codes, then the forms that must give them.
CASES = {
    "numbers": (
        NUMBERS,
        *(np.array(NUMBERS, dtype=dtype) for dtype in ("u1", "i8", "f4", "O")),
        *(pd.Series(NUMBERS, dtype=dtype) for dtype in ("i4", "Int64", "Sparse[int]")),
        *(pl.Series(NUMBERS).cast(dtype) for dtype in (pl.Int8, pl.Float32, pl.Decimal(5, 1))),
        [Decimal(number) for number in NUMBERS],
        [3.0, -0.0, 8.0, 1.0, 3.0],
        xr.DataArray(np.array(NUMBERS)[:, None]),
    ),
    "gaps": (
        [3, np.nan, 8, 1, 3],
        GAPPY,
        np.ma.masked_equal(NUMBERS, 0),
        np.ma.masked_invalid([[3], [np.inf], [8], [1], [3]]),
        *(pd.Series(GAPPY, dtype=dtype) for dtype in ("f4", "Int64", "Float32", "O")),
        pl.Series(GAPPY),
    ),
    "booleans": (
        [1, 0, np.nan, 1],
        FLAGS,
        pd.Series(FLAGS, dtype="boolean"),
        pl.Series(FLAGS),
        [1, 0, None, 1],
    ),
    "text": (
        [0, 1, np.nan, 2, 0],
        WORDS,
        [np.nan if word is None else word for word in WORDS],
        np.ma.masked_equal([word or "" for word in WORDS], ""),
        *(pd.Series(WORDS, dtype=dtype) for dtype in ("O", "string", "category")),
        pd.Categorical(WORDS, ["北京", "b/c", "é'"], ordered=True),
        *(pl.Series(WORDS, dtype=dtype) for dtype in (pl.String, pl.Categorical)),
        pl.Series(WORDS, dtype=pl.Enum(["é'", "北京", "b/c"])),
    ),
    "datetimes": (
        [-21_132_000 + 0.123, np.nan, 1_709_164_800 + 0.001],
        *(TIMES.dt.as_unit(unit) for unit in ("ms", "us", "ns")),
        TIMES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        TIMES.to_numpy(),
        TIMES.tolist(),
        POLARS_TIMES.dt.cast_time_unit("ns"),
        POLARS_TIMES.dt.replace_time_zone("UTC").dt.convert_time_zone("America/Lima"),
    ),
    "dates": (
        [86_400, np.nan, 864_000],
        DAYS,
        np.array(DAYS, dtype="M8[D]"),
        pl.Series(DAYS),
        pd.Series(pd.to_datetime(DAYS)).dt.to_period("D"),
    ),
    "durations": (
        [-1.5, np.nan, 86_400],
        SPANS,
        np.array(SPANS, dtype="m8[ms]"),
        pd.Series(SPANS),
        pl.Series(SPANS),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_form_gives_the_same_encoding(case):
    expected, *forms = CASES[case]
    reference = Encoding.learn(forms[0])
    for form in forms:
        encoding = Encoding.learn(form)
        assert encoding.fingerprint == reference.fingerprint
        assert_array_equal(encoding.codes(form)[:, 0], expected)
        assert_array_equal(reference.codes(form)[:, 0], expected)
        assert_array_equal(encoding.unit(expected), reference.unit(expected))


@pytest.mark.parametrize("case", CASES)
def test_labels_invert_codes(case):
    expected, form = CASES[case][:2]
    predictor = Encoding.learn(form).predictors[0]
    assert_array_equal(predictor.codes(predictor.labels(expected)), expected)


def test_labels_are_the_raw_values():
    assert Encoding.learn(WORDS).predictors[0].labels([2, np.nan]).tolist() == ["北京", None]
    assert Encoding.learn(FLAGS).predictors[0].labels([0, 1]).dtype == bool
    predictor = Encoding.learn(TIMES).predictors[0]
    assert_array_equal(predictor.labels(predictor.codes(TIMES)), TIMES.to_numpy())


def test_kinds():
    kinds = [Encoding.learn(forms[1]).predictors[0].kind for forms in CASES.values()]
    assert kinds == [
        *("numeric", "numeric", "boolean", "categorical"),
        *("datetime", "datetime", "duration"),
    ]


@pytest.mark.parametrize(
    "column",
    [pd.Categorical(["c", "a"], ["c", "b", "a"]), pl.Series(["c", "a"], dtype=pl.Enum([*"cba"]))],
)
def test_a_declared_level_counts_as_seen(column):
    encoding = Encoding.learn(column)
    assert_array_equal(encoding.unit(encoding.codes(["b"])), [[0], [1], [0]])


def test_levels_declared_only_later_are_harmless_while_unused():
    assert Encoding.learn(["a", "b"]).codes(pd.Categorical(["b"], ["z", "b"])) == 1


def test_polars_categories_do_not_leak():
    foreign = pl.Series(["foreign", "b"], dtype=pl.Categorical)
    own = pl.Series(["b", "a"], dtype=pl.Categorical)
    assert Encoding.learn(own).predictors[0].levels == ("a", "b")
    assert Encoding.learn(foreign).predictors[0].levels == ("b", "foreign")


def test_integer_levels_are_matched_as_labels():
    encoding = Encoding.learn(pd.Categorical([10.0, 2.0, 1.0]))
    assert repr(encoding.predictors[0].levels) == "(1, 2, 10)"
    assert_array_equal(encoding.codes(np.array([2, 10]))[:, 0], [1, 2])
    with pytest.raises(ValueError, match="unseen at fit: 0"):
        encoding.codes([0])


@pytest.mark.parametrize(
    ("first", "forms"),
    [
        (2**60, [list, np.array, pd.array, pl.Series, lambda ids: list(map(Decimal, ids))]),
        (
            2**63 - 1,
            [list, lambda ids: np.array(ids, "u8"), lambda x: pl.Series(x, dtype=pl.UInt64)],
        ),
        (-(10**30), [list, pd.Series, lambda ids: pl.Series(ids, dtype=pl.Int128)]),
        (10**400, [list]),
    ],
    ids=["int64", "uint64", "int128", "beyond floats"],
)
def test_long_integer_levels_are_never_confused(first, forms):
    ids = [first, first + 1]
    encoding = Encoding.learn(pd.Categorical.from_codes([0, 1, -1], pd.Index(ids, dtype=object)))
    assert encoding.predictors[0].labels([0, 1]).tolist() == ids
    assert_array_equal(encoding.codes([ids[1], np.nan])[:, 0], [1, np.nan])
    for form in forms:
        assert_array_equal(encoding.codes(form(ids[::-1]))[:, 0], [1, 0])
        with pytest.raises(ValueError, match=f"unseen at fit: {first + 2}"):
            encoding.codes(form([first + 2]))
    with pytest.raises(TypeError, match="'x0' was categorical"):
        encoding.codes([2.0**60])


def test_long_integers_that_merge_as_numbers_are_pointed_out():
    with pytest.warns(UserWarning, match="'x0' holds integers so long"):
        Encoding.learn([2**60, 2**60 + 1, 5])


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical([*"abc"], [*"cab"], ordered=True),
        pl.Series([*"abc"], dtype=pl.Enum([*"cab"])),
    ],
)
def test_an_order_is_kept_and_stored(column):
    stored = Encoding.learn(column).to_dict()
    predictor = Encoding.from_dict(stored).predictors[0]
    assert predictor.labels(predictor.level_codes).tolist() == [*"cab"]
    stored["predictors"][0]["order"] = [*"caa"]
    with pytest.raises(ValueError, match="damaged"):
        Encoding.from_dict(stored)


def test_binned_numbers_are_categories():
    binned = pd.cut([1, 7, 3], [0, 5, 10])
    assert_array_equal(Encoding.learn(binned).codes(binned)[:, 0], [0, 1, 0])


def test_names_from_every_kind_of_table():
    matrix = np.array([[1.0, 5.0], [2.0, 3.0], [4.0, 4.0]])
    names = ["a/b 'é'", "7"]
    reference = Encoding.learn(matrix, names=names)
    for table in (
        pd.DataFrame(matrix, columns=[names[0], 7]),
        pl.DataFrame(matrix, schema=names),
        xr.DataArray(matrix, dims=("row", "column"), coords={"column": names}),
        np.rec.fromarrays(matrix.T, names=names),
    ):
        assert Encoding.learn(table) == reference
    assert reference.names == tuple(names)
    assert Encoding.learn(matrix).names == ("x0", "x1")
