"""The layout of the unit matrix, and how new rows are matched with the fit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pymc_softbart.predictors import Encoding, row_labels

FRAME = pd.DataFrame(
    {
        "size": [0.0, 1.0, np.nan, 4.0],
        "colour": ["red", "blue", "green", "red"],
        "side": ["right", "left", "left", "right"],
        "sex": ["m", None, "f", "f"],
        "Âge moyen": [10, 20, 30, 50],
    }
)
ENCODING = Encoding.learn(FRAME, "minmax")
CODES = np.array([[0, 2, 1, 1, 10], [1, 0, 0, np.nan, 20], [np.nan, 1, 0, 0, 30], [4, 2, 1, 0, 50]])


def test_layout():
    assert_array_equal(ENCODING.codes(FRAME), CODES)
    unit = ENCODING.unit(CODES)
    size = [[0, 0.25, 0.5, 1], [0, 0, 1, 0]]
    colour = [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1]]
    sex = [[0, 0, 1, 1], [1, 0, 0, 0], [0, 1, 0, 0]]
    assert_array_equal(unit, [*size, *colour, [1, 0, 0, 1], *sex, [0, 0.25, 0.5, 1]])
    assert_array_equal(ENCODING.owner, [0, 0, 1, 1, 1, 2, 3, 3, 3, 4])
    assert unit.flags.c_contiguous
    assert (unit.dtype, ENCODING.owner.dtype) == (np.float64, np.int64)


@pytest.mark.parametrize("columns", [["size"], ["colour"], list(FRAME)])
def test_a_row_alone_equals_the_row_in_a_batch(columns):
    encoding = Encoding.learn(FRAME[columns])
    batch = encoding.unit(encoding.codes(FRAME))
    for row in range(len(FRAME)):
        alone = encoding.unit(encoding.codes(FRAME.iloc[[row]]))
        assert_array_equal(alone, batch[:, [row]], strict=True)


def test_frames_are_matched_by_name():
    junk = pd.DataFrame([[{}, np.inf]] * 4, columns=["extra", "extra"])
    assert_array_equal(ENCODING.codes(pd.concat([junk, FRAME.iloc[:, ::-1]], axis=1)), CODES)
    row = {"Âge moyen": [20], "sex": [None], "side": ["left"], "colour": ["blue"], "size": [1]}
    assert_array_equal(ENCODING.codes(pl.DataFrame(row)), CODES[[1]])


def test_arrays_are_matched_by_position():
    assert_array_equal(ENCODING.codes(FRAME.to_numpy()), CODES)
    assert_array_equal(ENCODING.codes([[4, "red", "right", "f", 50]]), CODES[[3]])


def test_an_unnamed_fit_matches_by_position_unless_given_its_own_names():
    encoding = Encoding.learn([[1, 2], [3, 4]])
    assert_array_equal(encoding.codes(pd.DataFrame({"b": [5], "a": [6]})), [[5, 6]])
    assert_array_equal(encoding.codes(pd.DataFrame({"x1": [5], "x0": [6]})), [[6, 5]])
    with pytest.raises(ValueError, match="3 columns, but the fit has 2"):
        encoding.codes(np.ones((1, 3)))


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (CODES, TypeError, "'colour' was categorical.*now holds numeric"),
        (FRAME.assign(size="1,5"), TypeError, "'size' was numeric.*text.*'1,5'"),
        (FRAME.assign(size=pd.Timestamp(0)), TypeError, "'size' was numeric.*datetime"),
        (FRAME.assign(colour="Red "), ValueError, "'colour'.*unseen.*Did you mean 'red'"),
        (FRAME.assign(size=-np.inf), ValueError, "'size' holds infinity"),
        (FRAME.assign(side=np.nan), ValueError, "'side' has a missing value.*none at fit"),
        (FRAME.drop(columns="sex"), ValueError, "missing the column 'sex'"),
        (FRAME.rename(columns={"Âge moyen": "age_moyen"}), ValueError, "mean 'age_moyen'"),
        (FRAME[[*FRAME, "sex"]], ValueError, "duplicate column names: 'sex'"),
        (FRAME.iloc[0], ValueError, r"one row with shape \(1, 5\)"),
        (FRAME.iloc[:0], ValueError, "no rows"),
    ],
)
def test_new_rows_that_do_not_fit(X, error, message):
    with pytest.raises(error, match=message):
        ENCODING.codes(X)


def test_a_boolean_takes_no_other_numbers():
    with pytest.raises(TypeError, match="'x0' was boolean"):
        Encoding.learn([True, False]).codes([0, 2])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        (0, np.inf, "'size' holds infinity"),
        (4, np.nan, "'Âge moyen' has a missing value at row position 2"),
        (1, 3, "'colour' holds 3, which is not a level index"),
        (1, -1, "'colour' holds -1"),
        (2, 0.5, "'side' holds 0.5"),
    ],
)
def test_raw_matrices_are_validated(column, value, message):
    codes = CODES.copy()
    codes[2, column] = value
    with pytest.raises(ValueError, match=message):
        ENCODING.unit(codes)


def test_raw_matrices_need_the_right_shape_and_type():
    with pytest.raises(ValueError, match="4 columns, but the fit has 5"):
        ENCODING.unit(CODES[:, :4])
    with pytest.raises(ValueError, match="one-dimensional"):
        ENCODING.unit(CODES[0])
    with pytest.raises(TypeError, match="matrix of numbers"):
        ENCODING.unit(FRAME)


def test_index():
    assert [ENCODING.index(feature) for feature in ("side", 4, np.int32(0))] == [2, 4, 0]
    with pytest.raises(ValueError, match="Did you mean 'colour'"):
        ENCODING.index("color")
    with pytest.raises(ValueError, match="from 0 to 4"):
        ENCODING.index(5)
    with pytest.raises(TypeError, match="by name or by position"):
        ENCODING.index(1.0)


def test_row_labels():
    assert list(row_labels(FRAME.iloc[::-1])) == [3, 2, 1, 0]
    assert list(row_labels(FRAME["size"].iloc[2:])) == [2, 3]
    assert row_labels([1, 2]) is None
    assert row_labels(pl.Series([1, 2])) is None


def test_a_named_frame_for_an_unnamed_fit_is_read_by_position_with_a_warning():
    X = np.random.default_rng(0).random((5, 2))
    with pytest.warns(UserWarning, match="columns 'b', 'a' are read by position"):
        codes = Encoding.learn(X).codes(pd.DataFrame(X, columns=["b", "a"]))
    np.testing.assert_array_equal(codes, X)
