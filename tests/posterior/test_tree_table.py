"""The tables of a draw's trees give its predictions."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb


def passes(condition, X):
    name, relation, value = re.fullmatch(r"(\w+) (<=|>|is not|is) (.+)", condition).groups()
    if relation in ("<=", ">"):
        below = X[name] <= (pd.Timestamp(value) if name == "day" else float(value))
        return below == (relation == "<=")
    same = X[name].isna() if value == "missing" else X[name].astype(str) == value
    return same == (relation == "is")


@pytest.mark.parametrize("scaling", ["smooth", "both"])
def test_hard_trees_can_be_read_off(prior_trace, frame, scaling):
    X = frame.assign(
        age=frame["age"].round(),
        income=frame["income"].round(-2),
        sex=np.resize(["f", "m", "m"], len(frame)),
        town=np.resize(["x", "y", None, "x"], len(frame)),
    )
    trace = prior_trace(X, m=80, bandwidth=0, draws=2, outputs=2, dim="part", scaling=scaling)
    X, total, conditions = X[X["income"].notna()], 1.0, set()
    for tree in range(80):
        table, reach = psb.tree_table(trace, tree, chain=1, draw=1, output="b"), {0: True}
        for node in table[1:].itertuples():
            reach[node.Index] = reach[node.parent] & passes(node.condition, X)
        total += sum(value * reach[node] for node, value in table["value"].dropna().items())
        conditions |= set(table["condition"])
    assert {"sex is m", "member is True", "income is missing", "town is missing"} <= conditions
    assert_allclose(total, psb.predict(trace, X).sel(chain=1, draw=1, part="b"))


@pytest.mark.parametrize("name", ["age", "member", "colour"])
def test_weights_are_those_of_the_gate(prior_trace, frame, name):
    trace = prior_trace(frame[[name]], m=1, max_leaves=2, alpha=0.999, bandwidth=0.2, chains=1)
    table = psb.tree_table(trace)
    for weight, place in re.findall(r"([\d.]+) (?:at |if )?([^,]+)", table["weight"][1]):
        if name == "colour":
            others = set(frame[name]) - {table["condition"][2].split()[-1]}
            x = min(others) if place == "otherwise" else place
        else:
            x = float(place) if name == "age" else place == "True"
        f = psb.predict(trace, pd.DataFrame({name: [x]}))[0, 0, 0] - 1.0
        left, right = table["value"][1:]
        assert abs((f - right) / (left - right) - float(weight)) < 0.006  # two decimals are shown


@pytest.mark.parametrize(("name", "period"), [("age", None), ("age", 25), ("day", "14D")])
def test_waves_can_be_read_off(prior_trace, frame, name, period):
    X = frame[[name]]
    trace, total, waves = prior_trace(X, smooth_over=name, period=period, m=8), 1.0, 0
    for tree in range(8):
        table = psb.tree_table(trace, tree)
        if len(table) == 1:
            total += table["value"][0]
            continue
        pattern = rf"cos\(2 pi \(\({name} - (.+)\) / (.+) \+ (.+)\)\)"
        start, cycle, phase = re.fullmatch(pattern, table["weight"][1]).groups()
        point, length = (float, float) if name == "age" else (pd.Timestamp, pd.Timedelta)
        wave = np.cos(2 * np.pi * ((X[name] - point(start)) / length(cycle) + float(phase)))
        total, waves = total + table["value"][1:] @ np.array([wave, 1 - wave]), waves + 1
    assert waves
    assert_allclose(total, psb.predict(trace, X)[0, 0], atol=0.02)  # the table is rounded


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "one of \\['a', 'b'\\]"), ({"output": "a", "tree": 6}, "from 0 to 5")],
)
def test_a_tree_that_is_not_there(two_outputs, options, message):
    with pytest.raises(ValueError, match=message):
        psb.tree_table(two_outputs, **options)
