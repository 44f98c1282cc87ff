"""The same columns in another dtype, library or spelling give the same model and answers.

One fit of each case has draws from its prior. It must answer alike for rows in another form, and a
model that is made from those must hold the same numbers.
"""

from decimal import Decimal
from functools import cache
from itertools import cycle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb

ROWS, RNG = 48, np.random.default_rng(0)


def eighths(low, high):
    """Numbers that a float16 holds exactly."""
    return RNG.integers(8 * low, 8 * high, ROWS) / 8


def labels(*levels):
    return RNG.permutation(np.resize(levels, ROWS))


FLOATS = {"x": eighths(0, 9), "z": eighths(-2, 2), "amount": eighths(1, 30)}
FLOATS |= {"share": labels(*np.arange(1, 16) / 16), "score": labels(0.25, 0.5, 0.75)}
FLOATS |= {"gappy": np.where(np.arange(ROWS) % 5, eighths(0, 4), np.nan)}
# Their products and sums overflow eight bits.
INTEGERS = {"count": RNG.integers(0, 100, ROWS), "size": RNG.integers(100, 128, ROWS)}
INTEGERS |= {"w": labels(0, 1, 2, 120), "grade": labels(1, 2, 5), "id": labels(3, 10, 20, 100)}
FLAGS = {"on": labels(0, 1), "died": labels(0, 1, 1)}
TEXTS = {name: labels(*(name + end for end in "abc")) for name in ("site", "kind", "arm", "hue")}
TEXTS |= {"ill": labels("illa", "illb"), "shade": labels("shadea", "shadeb", "shadec")}
DATA = pd.DataFrame(FLOATS | INTEGERS | FLAGS | TEXTS)

FOREST = "x + gappy + shade"
CASES = {
    "gaussian": ("amount", " + (1 + z | id)", {"linear": "z * site", "weights": "w", "sd": "x"}),
    "student": ("log(amount)", " + I(count * size)", {"varying": "site + z"}),
    "bernoulli": ("ill", " + (1 | kind)", {"linear": "C(grade) + I(z > 0.25)", "weights": "w"}),
    "binomial": ("count", " + (1 | kind:id)", {"trials": "size", "linear": "on"}),
    "poisson": ("count", "", {"offset": "log(size + size)", "linear": "size**2"}),
    "negative_binomial": ("count", " + on", {"weights": "w", "sd": "z + (1 | kind)"}),
    "gamma": ("amount", " + C(id)", {"varying": "on"}),
    "beta": ("share", " + (site | kind)", {}),
    "ordinal": ("grade", "", {"linear": "z:site"}),
    "categorical": ("hue", " + (1 | id)", {"linear": "site"}),
    "weibull": ("amount", "", {"event": "died", "treatment": "on", "propensity": "score"}),
    "lognormal": ("count + 1", "", {"event": "died", "dose": "z", "propensity": "score"}),
    "arms": (
        "amount",
        "",
        {"treatment": "arm", "control": "arma", "propensity": {"armb": 0.3, "armc": 0.3}}
        | {"moderators": "x + on", "survey_weights": "size"},
    ),
}


def build(case, data, rename=str):
    outcome, more, options = CASES[case]
    options = options | {"family": "gaussian" if case == "arms" else case, "m": 2}
    if case == "arms":
        options |= {"control": rename("arma")}
        options |= {"propensity": {rename(k): v for k, v in options["propensity"].items()}}
    if "propensity" in options:  # the default prior would run a pilot
        return psb.CausalForest(f"{outcome} ~ {FOREST}", data, effect_prior="fixed", **options)
    return psb.Regression(f"{outcome} ~ {FOREST}{more}", data, **options)


@pytest.fixture(scope="module")
def reference(from_prior):
    return cache(lambda case: from_prior(build(case, DATA), 2))


def cast(floats, integers, flags, texts):
    groups = zip((FLOATS, INTEGERS, FLAGS, TEXTS), (floats, integers, flags, texts), strict=True)
    return {name: dtype for names, dtype in groups for name in names}


def in_polars(*dtypes):
    frame = pl.DataFrame({name: DATA[name].tolist() for name in DATA}).fill_nan(None)
    return frame.cast(cast(*dtypes))


FORMS = {
    "narrow": lambda: DATA.astype(cast("float16", "int8", "bool", object)),
    "unsigned": lambda: DATA.astype(cast("float32", "uint8", "uint64", "category")),
    "floats": lambda: DATA.astype(cast(float, float, "float32", "string")),
    "nullable": lambda: DATA.astype(cast("Float32", "Int8", "boolean", "string")),
    "objects": lambda: DATA.astype(object).assign(amount=DATA["amount"].map(Decimal)),
    "polars": lambda: in_polars(pl.Float64, pl.Int64, pl.Boolean, pl.String),
    "narrow polars": lambda: in_polars(pl.Float32, pl.UInt8, pl.Int8, pl.Categorical),
}


def numbers(model):
    """All that its log-density reads, but for the descriptions of forests."""
    graph = model.model
    found = [each.get_value() for each in graph.data_vars if not each.name.endswith("_spec")]
    return [*found, graph.rvs_to_values[graph["y"]].data]


def answers(fit, data=None):
    found = [fit.predict(data), fit.log_likelihood(data)]
    return found + ([fit.conditional_effect(data)] if hasattr(fit, "conditional_effect") else [])


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_dtypes_and_libraries(reference, case):
    fit = reference(case)
    expected = answers(fit)
    for form in FORMS.values():
        assert_same(numbers(build(case, data := form())), numbers(fit.definition))
        assert_same(answers(fit, data), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("case", CASES)
def test_renamed_levels(reference, from_prior, case):
    """In the same order, which decides the reference and the order of the dummies."""
    rename = "Ω/{} (é)".format
    data = DATA.assign(**{name: DATA[name].map(rename) for name in TEXTS}, id=DATA["id"] * 2**55)
    fit = from_prior(build(case, data, rename), 2)
    assert_same(numbers(fit.definition), numbers(reference(case).definition))
    assert_same(answers(fit), answers(reference(case)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("case", "library"), list(zip(CASES, cycle(["pandas", "polars"]))))
def test_unused_levels(reference, case, library):
    """New rows may declare any. In training they only add columns of zeros, and empty groups."""
    fit, levels = reference(case), {name: ["A", *np.unique(TEXTS[name]), "z"] for name in TEXTS}
    if library == "pandas":
        data = DATA.astype({name: pd.CategoricalDtype(each) for name, each in levels.items()})
    else:
        data = FORMS["polars"]().cast({name: pl.Enum(each) for name, each in levels.items()})
    assert_same(answers(fit, data), answers(fit))

    model, expected = build(case, data), fit.definition
    assert model.levels == expected.levels
    assert_array_equal(numbers(model)[-1], numbers(expected)[-1])
    assert model.frame.settled.get("noise") == pytest.approx(expected.frame.settled.get("noise"))
    if "Z" in model.model.named_vars:
        Z = model.model["Z"].get_value()
        assert_allclose(Z[:, Z.any(axis=0)], expected.model["Z"].get_value())
