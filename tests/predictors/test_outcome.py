"""Reading Y."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pymc_softbart.predictors import read_outcome

X = pd.DataFrame({"a": [5, 6, 7]}, index=[2, 0, 1])


@pytest.mark.parametrize(
    "Y",
    [
        [1, None, 0],
        np.array([1, np.nan, 0], dtype=np.float32),
        np.ma.masked_equal([1, 9, 0], 9),
        pd.Series([True, None, False], index=X.index, dtype="boolean"),
        pd.Series([1, None, 0], index=X.index, dtype="category"),
        pd.DataFrame({"y": [1, None, 0]}, index=X.index.astype("Int32"), dtype="Int64"),
        pl.Series([True, None, False]),
        pl.DataFrame({"y": [1, None, 0]}),
    ],
)
def test_forms(Y):
    assert_array_equal(read_outcome(Y, X), np.array([1, np.nan, 0]), strict=True)


@pytest.mark.parametrize("shape", [(3, 2), (2, 3)])
def test_two_dimensions_are_kept(shape):
    Y = np.arange(6.0).reshape(shape)
    assert_array_equal(read_outcome(Y, np.ones((3, 4))), Y, strict=True)
    assert_array_equal(read_outcome(Y.tolist(), X), Y, strict=True)


@pytest.mark.parametrize(
    ("Y", "error", "message"),
    [
        (["yes", "no", "no"], TypeError, r"'Y' holds text or categories \('no', 'yes'\)"),
        (pl.Series("price", ["1,5", "2", "3"]), TypeError, "'price' holds text"),
        (np.arange(3).astype("M8[D]"), TypeError, "datetime"),
        (np.array([1, np.inf, 2]), ValueError, "'Y' holds infinity at row position 1"),
        ([1, 2], ValueError, r"X has 3 rows, and Y has shape \(2,\)"),
        (np.ones((2, 4)), ValueError, "different lengths"),
        (pd.Series([1, 2, 3]), ValueError, "same labels in another order"),
        (pd.Series([1, 2, 3], index=[2, 0, 9]), ValueError, "different labels"),
        (1.0, TypeError, "Y must be an array"),
    ],
)
def test_refusals(Y, error, message):
    with pytest.raises(error, match=message):
        read_outcome(Y, X)
