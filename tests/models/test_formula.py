"""What a formula means, and what it may not hold."""

import numpy as np
import pandas as pd
import pytest

from pymc_softbart import PartialLinear, Regression
from pymc_softbart.formula.algebra import distinct_variables, parse_terms, split_formula
from pymc_softbart.formula.expression import parse_variable, to_table
from pymc_softbart.formula.frame import read_frame

DATA = pd.DataFrame(
    {
        "y": [1.0, 2.0, 4.0, 8.0],
        "a": [1, 2, 3, 5],
        "Sepal.Length": [4.0, np.nan, 9.0, 1.0],
        "größe ~ (m)": [0.5, 1.5, 2.5, 0.1],
        "g": ["u", "v", "v", "u"],
        1: [0, 1, 0, 1],
        "class": [True, False, True, True],
    }
)
NAMES = tuple(map(str, DATA))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ .", NAMES[1:]),
        ("log(y) ~ . - g - `1` - class", NAMES[1:4]),
        ("`größe ~ (m)` ~ . - y - 1", ("a", "Sepal.Length", "g", "1", "class")),
        ("y ~ a * g + a", ("a", "g")),
        ("y~`1`+`größe ~ (m)`+np.log(a)", ("1", "größe ~ (m)", "np.log(a)")),
    ],
)
def test_predictors_of_a_formula(formula, expected):
    outcome, rest = split_formula(formula, NAMES)
    variables = distinct_variables(parse_terms(rest, read_frame(DATA), [outcome], "formula"))
    assert tuple(variable.name for variable in variables) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(Sepal.Length)", [2, np.nan, 3, 1]),
        ("I(-a**2 + `größe ~ (m)` * 2)", [0, -1, -4, -24.8]),
        ("{np.log2(y) / 2}", [0, 0.5, 1, 1.5]),
        ("I(Sepal.Length > 3)", [1, np.nan, 1, 0]),
        ("g == 'v'", [0, 1, 1, 0]),
        ("C(a) != 2", [1, 0, 1, 1]),
        ("`class` == True", [1, 0, 1, 1]),
    ],
)
def test_values_of_an_expression(text, expected):
    np.testing.assert_allclose(parse_variable(text, NAMES).read(read_frame(DATA)).values, expected)


def test_numbers_can_be_declared_categories():
    table = to_table([parse_variable("C(a)", NAMES)], read_frame(DATA))
    assert list(table["C(a)"].cat.categories) == [1, 2, 3, 5]


@pytest.mark.parametrize(
    "text",
    [
        "print(a)",
        "np.load(a)",
        "a.sum()",
        "I(a.__class__)",
        "I(a[0])",
        "I((lambda: a)())",
        "I([each for each in a])",
        "log(a, out=a)",
        "{__import__('math').pi * a}",
        "I(f'{a}')",
        "I(a + 9**9**9**9)",
        f"I({'-' * 5000}a)",
        "scale(a)",
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"not allowed|no column|infinite|too long"):
        Regression(f"y ~ {text}", DATA)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "outcome ~ predictors"),
        ("~ a", "outcome ~ predictors"),
        ("Y ~ a", "no column 'Y'. Did you mean 'y'"),
        ("y ~ . - id", "no column 'id'"),
        ("y ~ 0", "no predictor"),
        ("y ~ a +", "cannot be read"),
        ("y ~ (a", "cannot be read"),
        ("y ~ a g", "cannot be read"),
        ("y ~ 2:a", "number as a term"),
        ("y ~ a + 1 | g", "brackets of its own"),
        ("log(y) ~ a + y", "both the outcome and a predictor"),
        ("y ~ log(a - 2)", "undefined at row position 0"),
        ("y ~ log(g)", "computes with text"),
        ("y ~ I(g == 1)", "computes with text"),
    ],
)
def test_mistakes_are_named(formula, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Regression(formula, DATA)


@pytest.mark.parametrize(
    ("linear", "expected"),
    [
        ("a * g", {"a": [1, 2, 3, 5], "g[v]": [0, 1, 1, 0], "a:g[v]": [0, 2, 3, 0]}),
        ("a:g", {"a:g[u]": [1, 0, 0, 5], "a:g[v]": [0, 2, 3, 0]}),
    ],
)
def test_linear_design(linear, expected):
    model = PartialLinear("y ~ .", DATA, linear=linear).model
    expected = pd.DataFrame(expected)
    assert model.coords["term"] == tuple(expected)
    np.testing.assert_allclose(model["Z"].get_value(), expected - expected.mean())
    assert model["f_X"].get_value().shape == (4, 4)
