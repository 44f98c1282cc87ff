"""The stored form and its fingerprint."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_softbart.predictors import Encoding

# Saved fits hold text like this: it must keep its meaning and its fingerprint.
VERSION_1 = json.loads("""{"version": 1, "by_name": true, "predictors": [
  {"name": "dose", "kind": "numeric", "has_missing": true,
   "knots": [0.0, 1.0, 4.0], "heights": [0.0, 0.5, 1.0], "cubic": true},
  {"name": "île", "kind": "categorical", "has_missing": false, "levels": ["Biscoe", "Dream"]}
]}""")


def test_version_1_keeps_its_meaning():
    encoding = Encoding.from_dict(VERSION_1)
    assert encoding.to_dict() == VERSION_1
    assert encoding.fingerprint == 138448086640091
    # The slopes at the knots are 1/2, 3/11 and 1/6.
    middle = 0.25 + (1 / 2 - 3 / 11) / 8
    assert_allclose(encoding.unit([[0.5, 1], [np.nan, 0]]), [[middle, 0.5], [0, 1], [1, 0]])


def test_learning_gives_one_fingerprint_everywhere():
    steps = np.arange(1.0, 301.0)
    X = np.column_stack([steps, steps * steps, 1 / steps, steps % 7, np.maximum(steps, 250)])
    assert Encoding.learn(X).fingerprint == 250185682374780


def test_the_fingerprint_follows_names_levels_knots_and_gaps():
    frame = pd.DataFrame({"a": [1.0, 2.0, 5.0, 5.0], "b": [*"xyxx"]})
    variants = [
        frame,
        frame[["b", "a"]],
        frame.rename(columns={"a": "c"}),
        frame.assign(a=frame["a"] + 1e-9),
        frame.assign(b=[*"xzxx"]),
        frame.assign(b=[*"xyx", None]),
    ]
    fingerprints = {Encoding.learn(variant).fingerprint for variant in variants}
    assert len(fingerprints) == len(variants)
    assert max(fingerprints) < 2**48


@pytest.mark.parametrize(
    ("position", "key", "value"),
    [
        (0, "knots", [0.0, 4.0, 1.0]),
        (0, "knots", [0.0, 1.0]),
        (0, "knots", [0.0, 1.0, float("nan")]),
        (0, "knots", [0, 1, 10**400]),
        (0, "knots", [0.0, "1", 4.0]),
        (0, "heights", [0.0, 0.5, 1.5]),
        (0, "heights", []),
        (0, "kind", "complex"),
        (0, "kind", "categorical"),
        (0, "has_missing", "yes"),
        (0, "has_line", "yes"),
        (0, "name", "île"),
        (1, "levels", []),
        (1, "levels", ["Dream", "Biscoe"]),
        (1, "levels", ["Dream", "Dream"]),
        (1, "levels", [["Dream"]]),
    ],
)
def test_damaged_predictors(position, key, value):
    stored = copy.deepcopy(VERSION_1)
    stored["predictors"][position][key] = value
    with pytest.raises(ValueError, match="damaged"):
        Encoding.from_dict(stored)


@pytest.mark.parametrize(
    "stored", [None, [], {}, {**VERSION_1, "predictors": []}, {**VERSION_1, "predictors": [3]}]
)
def test_damaged_outline(stored):
    with pytest.raises(ValueError, match="damaged"):
        Encoding.from_dict(stored)


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        Encoding.from_dict({"version": 2})
