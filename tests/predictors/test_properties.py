"""What holds for every encoding."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pymc_softbart.predictors import Encoding

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
numbers = st.floats(-1e300, 1e300) | st.integers(-3, 3).map(float)
scalings = st.sampled_from(["smooth", "quantile", "minmax", "both"])


@st.composite
def tables(draw):
    """Draw a dict of columns with gaps; the first row and the last column are complete."""
    rest = draw(st.integers(0, 12))

    def column(cells):
        return [draw(cells), *draw(st.lists(cells | st.none(), min_size=rest, max_size=rest))]

    words = st.sampled_from(["a/b", 'q"', "é", "北京"])
    columns = [column(numbers), column(words), column(st.booleans()), list(range(rest + 1))]
    names = draw(st.lists(st.text("aB /'é北", min_size=1), min_size=4, max_size=4, unique=True))
    return dict(zip(names, columns, strict=True))


@seeded
@given(st.lists(numbers, min_size=2, max_size=60, unique=True), st.lists(numbers), scalings)
def test_the_map_rises_from_zero_to_one(values, others, scaling):
    encoding = Encoding.learn(values, scaling)
    grid = np.sort(values + others)
    unit = encoding.unit(grid)
    assert (np.diff(unit) >= -1e-15).all()
    assert (unit[:, grid <= min(values)] == 0).all()
    assert (unit[:, grid >= max(values)] == 1).all()
    assert Encoding.from_dict(encoding.to_dict()) == encoding


@seeded
@given(tables(), scalings)
def test_library_and_row_order_do_not_matter(table, scaling):
    frame = pd.DataFrame(table)
    encoding = Encoding.learn(frame, scaling)
    assert Encoding.learn(frame.iloc[::-1], scaling) == encoding
    assert Encoding.learn(pl.DataFrame(table), scaling) == encoding
    assert Encoding.learn(frame.to_numpy(), scaling, names=table) == encoding
    unit = encoding.unit(encoding.codes(frame))
    assert unit.shape == (len(encoding.owner), len(frame))
    assert ((unit >= 0) & (unit <= 1)).all()
    assert_array_equal(encoding.unit(encoding.codes(frame.iloc[::-1, ::-1])), unit[:, ::-1])


@seeded
@given(tables(), scalings)
def test_json_and_pickle_round_trips_are_exact(table, scaling):
    frame = pd.DataFrame(table)
    encoding = Encoding.learn(frame, scaling)
    unit = encoding.unit(encoding.codes(frame))
    text = json.dumps(encoding.to_dict(), allow_nan=False)
    for copy in (Encoding.from_dict(json.loads(text)), pickle.loads(pickle.dumps(encoding))):
        assert copy == encoding
        assert copy.fingerprint == encoding.fingerprint
        assert_array_equal(copy.unit(copy.codes(frame)), unit)
