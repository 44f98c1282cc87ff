"""Any text gives a model or a clear error."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_softbart as psb

ROWS = np.arange(12)
DATA = pd.DataFrame(
    {"y": np.sin(ROWS), "a": ROWS, "b c": ROWS**2, "g": ROWS % 3, "h": list("uv") * 6}
)
WORDS = ["a", "`b c`", "g", "h", "y", ".", "0", "1", "2", "log(a + 1)", "C(g)", "I(h == 'u')"]
SIGNS = [*"+-*/:|^~(){}[]`'\"%,\\#\n\0é", "||", "**", "%in%", "I(", "==", "1e999", "_", "v0"]

terms = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from([*"++-*/:", "**", "%in%"]), inner),
        st.builds("({})".format, inner),
        st.builds("{} + ({} {} {})".format, inner, inner, st.sampled_from(["|", "||"]), inner),
    ),
    max_leaves=8,
)
soup = st.lists(st.one_of(terms, st.sampled_from(WORDS + SIGNS), st.text(max_size=2)), max_size=8)
texts = st.one_of(terms, soup.map("".join), soup.map(" ".join))


def check(text, role):
    formula = {"formula": f"y ~ {text}", "outcome": f"{text} ~ a"}.get(role, "y ~ a")
    arguments = {} if role in ("formula", "outcome") else {role: text}
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            model = psb.Regression(formula, DATA, **arguments)
    except (TypeError, ValueError) as error:
        origin = error.__traceback__
        while origin.tb_next:
            origin = origin.tb_next
        assert origin.tb_frame.f_globals["__name__"].startswith("pymc_softbart"), repr(error)
        assert str(error).endswith((".", "?")), repr(error)
    else:
        assert "y" in model.model.named_vars


@settings(max_examples=400, deadline=None, derandomize=True)
@given(texts, st.sampled_from(["formula"] * 4 + ["outcome", "linear", "varying", "sd", "offset"]))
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
