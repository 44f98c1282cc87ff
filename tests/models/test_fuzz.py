"""Any text gives a model or a clear error."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_softbart as psb
from pymc_softbart.formula.expression import parse_variable
from pymc_softbart.formula.frame import read_frame

ROWS = np.arange(12)
DATA = pd.DataFrame(
    {"y": np.sin(ROWS), "a": ROWS, "b c": ROWS**2, "g": ROWS % 3, "h": list("uv") * 6}
    | {"a-g": ROWS % 5, "µ": np.float32(ROWS / 10), "on": ROWS % 4 < 2, "id": ROWS + 2**60}
    | {"t": pd.to_timedelta(ROWS + 1, unit="D"), "gap": np.where(ROWS % 5, ROWS, np.nan)}
    | {"k": pd.Categorical(ROWS % 2 + 1, range(4))}
)
WORDS = ["a", "`b c`", "g", "h", "y", ".", "0", "1", "2", "log(a + 1)", "C(g)", "I(h == 'u')"]
WORDS += ["a-g", "µ", "on", "id", "t", "gap", "k", "0.5", "a**2", "C(t)", "9" * 400, "'u'"]
SIGNS = [*"+-*/:|^~(){}[]`'\"%,\\#\n\0é<>", "||", "**", "%in%", "I(", "==", "1e999", "_", "v0"]
ROLES = {role: {} for role in ("linear", "varying", "sd", "offset", "weights")}
ROLES |= {"trials": {"family": "binomial"}, "event": {"family": "weibull"}}
CAUSAL = {"treatment": "on", "propensity": 0.5, "effect_prior": "fixed"}
CAUSAL_ROLES = ("treatment", "dose", "moderators", "propensity", "survey_weights")

terms = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from([*"++-*/:", "**", "^", "%in%"]), inner),
        st.builds("({})".format, inner),
        st.builds("{} + ({} {} {})".format, inner, inner, st.sampled_from(["|", "||"]), inner),
    ),
    max_leaves=8,
)
soup = st.lists(st.one_of(terms, st.sampled_from(WORDS + SIGNS), st.text(max_size=2)), max_size=8)
expressions = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format, inner, st.sampled_from([*"+-*/<>", "**", "==", "!="]), inner
        ),
        st.builds("{}({})".format, st.sampled_from(["-", "I", "C", "log", "exp", "abs"]), inner),
    ),
    max_leaves=4,
).map("I({})".format)
texts = st.one_of(terms, expressions, soup.map("".join), soup.map(" ".join))


def build(text, role):
    if role in CAUSAL_ROLES:
        arguments = CAUSAL | ({"treatment": None} if role == "dose" else {}) | {role: text}
        return psb.CausalForest("y ~ a", DATA, **arguments)
    if role in ROLES:
        return psb.Regression("I(g + 1) ~ a", DATA, **ROLES[role], **{role: text})
    return psb.Regression({"formula": f"y ~ {text}", "outcome": f"{text} ~ a"}[role], DATA)


def check(text, role):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = build(text, role)
    except (TypeError, ValueError) as error:
        origin = error.__traceback__
        while origin.tb_next:
            origin = origin.tb_next
        assert origin.tb_frame.f_globals["__name__"].startswith("pymc_softbart"), repr(error)
        assert str(error).endswith((".", "?")), repr(error)
    else:
        assert "y" in model.model.named_vars


@settings(max_examples=400, deadline=None, derandomize=True)
@given(texts, st.sampled_from(["formula"] * 4 + ["linear", "outcome", *ROLES, *CAUSAL_ROLES]))
def test_any_text(text, role):
    check(text, role)


@pytest.mark.parametrize(
    "text",
    [
        " * ".join("." * 30),
        " : ".join("." * 30),
        "((.)**10)**10",
        "a ** 999999999999",
        "a ** (9999999999)",
        "(" * 5000 + "a" + ")" * 5000,
        "(1 | g" * 2000,
        "a + (1 | " + "*".join(f"I(g + {k})" for k in range(12)) + ")",
        "a + (" + " + ".join(f"I(a**{k})" for k in range(1, 40)) + " | g)",
    ],
    ids=lambda text: text[:20],
)
def test_text_that_would_explode(text):
    check(text, "formula")


NUMBERS = pd.DataFrame(
    {"a": ROWS - 4, "b": ROWS / 10 + 0.1, "c": np.float32(ROWS / 10), "d": np.float32(0.7)}
)
arithmetic = st.recursive(
    st.sampled_from([*NUMBERS, "2", "0.1", "0.7"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*/"), inner),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "abs({})", "({})**2"]), inner),
    ),
    max_leaves=5,
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.sampled_from(list(NUMBERS)), st.sampled_from([*"+-*/<>", "<=", ">=", "=="]), arithmetic)
def test_an_expression_agrees_with_pandas(column, sign, rest):
    text, frame = f"{column} {sign} {rest}", replace(read_frame(NUMBERS), accepted=True)
    is_comparison = sign not in "+-*/"  # arithmetic alone is done in float64
    try:
        found = parse_variable(text, frame.names).read(frame).values
    except ValueError as error:
        assert "infinite or undefined" in str(error)
        assert "/" in text
    else:
        expected = eval(text, dict((NUMBERS if is_comparison else NUMBERS.astype(float)).items()))
        np.testing.assert_allclose(found, expected.astype(float), rtol=1e-12)
