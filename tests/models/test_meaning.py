"""A formula means what pandas would make of the same columns, or is refused."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.formula.expression import parse_variable
from pymc_softbart.formula.frame import read_frame
from pymc_softbart.formula.reader import Reader

pytestmark = pytest.mark.filterwarnings("error::UserWarning:pymc_softbart")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(1, 2, (24, 4)), columns=list("yxzw")).assign(
    g=list("abc") * 8, on=[0, 1] * 12, level=np.float32([5.5, 5.6, 5.7, 5.8] * 6)
)
DATA["z"] -= 0.9


def design(linear, data=DATA, **options):
    """The centred columns of `linear`, by name."""
    model = psb.Regression("y ~ x", data, linear=linear, **options).model
    return pd.DataFrame(model["Z"].get_value(), columns=model.coords["term"])


def values(text, data):
    frame = read_frame(data)
    return parse_variable(text, frame.names).read(frame).values


@pytest.mark.parametrize(
    ("linear", "expected"),
    [
        ("z + z**2", {"z": "z", "z**2": "z**2"}),
        ("z^3 + z ** -0.5", {"z**3": "z**3", "z**-0.5": "z**-0.5"}),
        ("w:log(z)**2", {"w:log(z)**2": "w * log(z)**2"}),
        ("(z + w)**2", {"z": "z", "w": "w", "z:w": "z * w"}),
        ("z * w - z:w - 1", {"z": "z", "w": "w"}),
        ("on * (on + z)", {"on": "on", "z": "z", "on:z": "on * z"}),
        ("on / z", {"on": "on", "on:z": "on * z"}),
    ],
)
def test_terms_equal_the_arithmetic_of_pandas(linear, expected):
    expected = pd.DataFrame({name: DATA.eval(text) for name, text in expected.items()})
    pd.testing.assert_frame_equal(design(linear), expected - expected.mean(), check_like=True)


@pytest.fixture(scope="module")
def causal_fit(from_prior):
    data = DATA.drop(columns="level")
    return from_prior(psb.CausalForest("y ~ x + z + w", data, treatment="on", propensity=0.5))


@pytest.fixture(params=["linear", "varying", "slopes", "projection"])
def names_of(request):
    """A function from the text of some terms to the names of their coefficients."""

    def run(text):
        if request.param == "projection":
            return list(request.getfixturevalue("causal_fit").effect_projection(text).index[1:])
        if request.param == "slopes":
            return Reader("y ~ x", DATA).groupings(f"(0 + {text} | g)", "formula")[1][0].effects
        model = psb.Regression("y ~ x", DATA, **{request.param: text})
        return list(model.model.coords.get("term") or [name[5:] for name in model.terms[1:]])

    return run


def test_a_square_is_a_term_wherever_terms_have_coefficients(names_of):
    assert names_of("z + z^2") in (["z", "z**2"], ["z", "z_2"])  # the second names forests


@pytest.mark.parametrize(
    "text",
    ["z*z", "z:w:z", "(z)**2", "(z - 1)**2", "z**2**2", "z/w", "(z + x)/w", "z - w", "z - 9"],
)
def test_arithmetic_among_terms_is_refused(names_of, text):
    with pytest.raises(ValueError, match=r"I\("):
        names_of(text)


def test_a_forest_needs_no_powers_but_says_what_it_drops():
    assert psb.Regression("y ~ x**2 + z/w", DATA).model["f_X"].get_value().shape == (24, 3)
    with pytest.warns(UserWarning, match=r"takes away 'z'.*I\(a - b\)"):
        psb.Regression("y ~ x - z", DATA)


@pytest.mark.parametrize("name", ["z-w", "z*w", "z + w", "z (mg)", "z:w"])
def test_a_name_with_signs_is_its_column(name):
    data = DATA.assign(**{name: np.arange(24.0)})
    assert_allclose(design(name, data)[name], np.arange(24) - 11.5)
    assert_array_equal(psb.Regression(f"y ~ {name}", data).model["f_X"].get_value(), data[[name]])
    assert list(design(f"on + `{name}`", data)) == ["on", name]
    with pytest.raises(ValueError, match="backticks"):
        design(f"on + {name}", data)


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("\N{MICRO SIGN}g", "\N{GREEK SMALL LETTER MU}g"),
        ("nº", "no"),
        ("m²", "m2"),
        ("e\u0301", "é"),
    ],
)
def test_a_name_is_never_respelt(name, twin):
    data = pd.DataFrame({name: [1.0, 4.0], twin: [9.0, 16.0]})
    assert_array_equal(values(f"sqrt({name}) + sqrt({twin}) * 10", data), [31, 42])


@pytest.mark.parametrize("dtype", ["float16", "float32", "Float32", "float64", pl.Float32])
@pytest.mark.parametrize(
    "text", ["v >= 5.7", "5.6 < v", "v == 5.7", "v - 0.1 >= 5.6", "v * 10 <= 57", "v / 3 > 1.9"]
)
def test_a_comparison_has_the_precision_of_its_column(dtype, text):
    cells = {"v": [5.5, 5.6, 5.7, 5.8]}
    is_pandas = isinstance(dtype, str)
    data = pd.DataFrame(cells, dtype=dtype) if is_pandas else pl.DataFrame(cells, {"v": dtype})
    assert_array_equal(values(text, data), eval(text, {"v": data["v"].to_numpy()}))


def test_that_precision_reaches_grids_and_files(from_prior, tmp_path):
    fit = from_prior(psb.Regression("y ~ x", DATA, linear="I(level >= 5.7)"))
    steps = fit.partial_dependence("level").diff("grid")
    assert_allclose(steps[..., 1], fit.idata.posterior["coefficient"][..., 0])
    fit.save(tmp_path / "fit.nc")
    assert_array_equal(psb.load(tmp_path / "fit.nc").predict(), fit.predict())


def test_differences_of_long_integers_are_exact():
    start = 1_700_000_000_000_000_000
    data = pd.DataFrame({"a": pd.array([start + 1, start + 3, None]), "b": start})
    assert_array_equal(values("a - b", data), [1, 3, np.nan])
    assert_array_equal(values(f"a - {start}", data), [1, 3, np.nan])


@pytest.mark.parametrize("ordered", [False, True])
def test_a_level_with_no_rows_is_no_reference(ordered):
    data = DATA.assign(g=pd.Categorical(DATA["g"], ["A", "a", "b", "c"], ordered))
    found = design("g * z", data)
    pd.testing.assert_frame_equal(found.loc[:, found.any()], design("g * z"))


def test_nor_is_one_whose_rows_do_not_count():
    data = DATA.assign(weight=1.0 * (DATA["g"] != "a"))
    assert list(design("g", data, weights="weight")) == ["g[a]", "g[c]"]


@pytest.mark.parametrize(
    "column",
    [
        pd.cut(DATA["z"], 3),
        pd.cut(DATA["z"], 3).astype(object),
        pd.Categorical(pd.period_range("2020-01", periods=3, freq="M").repeat(8)),
        pd.Categorical(pd.date_range("2020-01", periods=3, tz="Asia/Tokyo").repeat(8)),
        pd.Categorical(pd.to_timedelta([1, 2, 3] * 8, unit="D")),
    ],
    ids=["bins", "intervals", "periods", "dates", "durations"],
)
def test_a_grid_takes_the_column_s_own_levels(from_prior, column):
    data = DATA.assign(band=column)
    fit, levels = from_prior(psb.Regression("y ~ band", data)), sorted(data["band"].unique())
    for grid in (levels, pd.Index(levels)):
        assert fit.partial_dependence("band", grid=grid).equals(fit.partial_dependence("band"))
        found = psb.partial_dependence(fit, data, "band", grid)
        assert found.equals(psb.partial_dependence(fit, data, "band"))


def test_a_fit_of_the_second_format_keeps_the_meaning_that_it_had(tmp_path):
    """Release 0.2 wrote it: with a dropped square, an empty reference and a widened float32."""
    path = Path(__file__).with_name("format_2_untidy.nc")
    expected = json.loads(path.with_suffix(".json").read_text())
    data = pd.DataFrame(expected["data"]).astype({"level": "float32"})
    psb.load(path).save(tmp_path / "again.nc")
    for fit in map(psb.load, (path, tmp_path / "again.nc")):
        assert fit.model.coords["term"] == ("z", "g[b]", "g[c]", "I(level >= 5.7)", "pre")
        assert_allclose(fit.predict(), expected["mean"], rtol=1e-9)
        assert_allclose(fit.predict(data), expected["mean"], rtol=1e-9)
