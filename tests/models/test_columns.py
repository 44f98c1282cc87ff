"""Columns as people type them, in every role."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.models.fit import Fit
from pymc_softbart.models.gibbs import sample_forest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = pd.DataFrame({"x": np.arange(12.0), "y": np.sin(np.arange(12)), "p": 0.5, "n": [1, 2] * 6})
SIZES = ["small", "medium", "large"]


def holding(cells, dtype=None):
    return DATA.assign(c=pd.Series(cells * (12 // len(cells)), dtype=dtype))


def ordered(levels):
    return holding(levels, pd.CategoricalDtype(levels, ordered=True))


def causal(data, treatment="c"):
    return psb.CausalForest("y ~ x", data, treatment=treatment, propensity="p")


def grouped(data, groups="c"):
    return psb.PartialLinear("y ~ x", data, group_intercepts=groups)


def observed(model):
    return model.model.rvs_to_values[model.model["y"]].eval()


def quick_fit(model):
    """A fit that needs no compiling, in which a group's intercept is its position."""
    rng = np.random.default_rng(0)
    X = model.table(model.frame)
    trace = sample_forest(X, DATA["y"].to_numpy(), binary=False, draws=2, tune=5, rng=rng)
    if count := len(model.model.coords.get("group", ())):
        intercept = np.broadcast_to(np.arange(float(count)), (1, 2, count))
        trace["posterior/intercept"] = xr.DataArray(intercept, dims=("chain", "draw", "group"))
        trace["posterior/group_sd"] = trace["posterior/sigma"]
    return Fit(model, trace)


def intercepts(fit, data, **options):
    forest = psb.predict(fit.idata, fit.predictors(data))
    return (fit.predict(data, **options) - forest).values[0, 0]


@pytest.mark.parametrize(
    "build",
    [
        causal,
        grouped,
        lambda data: causal(data, "c == 'Yes'"),
        lambda data: causal(data, "'No' != c"),
        lambda data: psb.Probit("c ~ x", data),
        lambda data: psb.Probit("I(c == 'Yes') ~ x", data),
        lambda data: psb.Regression("y ~ I(c == 'Yes')", data),
        lambda data: psb.PartialLinear("y ~ x", data, linear="c"),
        lambda data: psb.VaryingCoefficient("y ~ x", data, covariate="c == 'Yes'"),
    ],
)
def test_stray_spellings_are_refused_in_every_role(build):
    with pytest.raises(ValueError, match=r"'c' has levels that differ only.*'Yes' and 'yes '"):
        build(holding(["Yes", "yes ", "No"]))


@pytest.mark.parametrize(("stray", "dtype"), [("Y", None), ("n/a", None), ("yes", "category")])
def test_doubtful_levels_of_a_comparison_are_pointed_out(stray, dtype):
    with pytest.warns(UserWarning, match=f"holds '{stray}', which counts as different from 'Yes'"):
        causal(holding(["Yes", stray, "No"], dtype), "c == 'Yes'")


def test_a_comparison_needs_its_level():
    with pytest.raises(ValueError, match=r"'Smal', which it never holds\. Did you mean 'small'"):
        psb.Regression("y ~ x + I(c != 'Smal')", holding(SIZES))
    with pytest.warns(UserWarning, match="'n' is compared with 3, which it never holds"):
        psb.Regression("y ~ x + I(n == 3)", DATA)
    with pytest.raises(ValueError, match="'small' and 'Small'"):
        psb.Regression("y ~ I(c == d)", holding(SIZES).assign(d="Small"))
    declared = holding(SIZES[:2], pd.CategoricalDtype(SIZES))
    assert not psb.Regression("y ~ I(c == 'large')", declared).model["f_X"].get_value().any()


def test_new_rows_of_a_comparison():
    fit = quick_fit(psb.Regression("y ~ I(c == 'small')", holding(SIZES)))
    assert fit.predictors({"c": ["large"]}).to_numpy().tolist() == [[False]]
    with pytest.raises(ValueError, match="'small' and 'Small '"):
        fit.predict({"c": ["Small "]})
    with pytest.warns(UserWarning, match="unseen at fit: 'smal'. Did you mean 'small'"):
        fit.predict({"c": ["smal"]})


def test_a_known_group_never_passes_for_a_new_one():
    for known, new, message in [
        (["Hull", "York"], ["york "], "'York' and 'york '"),
        (["Hull", "York"], ["Ely", "ely"], "'Ely' and 'ely'"),
        ([10, 20], ["10"], "same type"),
        (["007", "008"], [7], "same type"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            quick_fit(grouped(holding(known))).predict(holding(new), new_groups=True)
    fit = quick_fit(grouped(holding(["10", "20"])))
    assert_allclose(intercepts(fit, holding([20]), new_groups=True), 1)
    with pytest.warns(UserWarning, match="holds ' ', which is taken as a group"):
        grouped(holding(["Hull", " "]))


def test_declared_spellings_are_kept_apart_with_a_warning():
    with pytest.warns(UserWarning, match="'Aa' and 'aa'.*kept apart"):
        assert grouped(holding(["Aa", "aa"], "category")).model.coords["group"] == ("Aa", "aa")
    with pytest.warns(UserWarning, match="'Aa' and 'aa'.*kept apart"):
        model = psb.PartialLinear("y ~ x", holding(["Aa", "aa"]), linear="C(c)").model
    assert model.coords["term"] == ("C(c)[aa]",)


@pytest.mark.parametrize(
    ("first", "dtype"), [(2**60, "int64"), (2**63 - 1, "UInt64"), (-(10**30), object)]
)
def test_long_identifiers_stay_exact(first, dtype, tmp_path):
    ids = [first, first + 1, first + 2]
    data = holding(ids, dtype)
    model = psb.PartialLinear(
        f"y ~ C(c) + I(c == {ids[1]}) + I(c > {ids[1]})", data, group_intercepts="c"
    )
    assert [int(label) for label in model.model.coords["group"]] == ids
    quick_fit(model).save(tmp_path / "fit.nc")
    fit = psb.load(tmp_path / "fit.nc")
    assert_array_equal(fit.model["f_X"].get_value(), [[0, 0, 0], [1, 1, 0], [2, 0, 1]] * 4)
    assert_allclose(intercepts(fit, None), [0, 1, 2] * 4, atol=1e-12)
    assert_allclose(intercepts(fit, data.iloc[[2, 1]]), [2, 1])
    assert_array_equal(observed(psb.Probit("c ~ x", holding(ids[:2], dtype))), [0, 1] * 6)


def test_identifiers_that_lost_digits_are_refused():
    for groups in ("c", "C(c)"):
        with pytest.raises(ValueError, match="lost their last digits"):
            grouped(holding([2.0**60, 2.0**61]), groups)


def test_an_order_reaches_the_results():
    enum = pl.DataFrame(holding(SIZES).to_dict("list")).cast({"c": pl.Enum(SIZES)})
    for data in (ordered(SIZES), enum):
        linear = psb.PartialLinear("y ~ x", data, linear="c").model
        assert linear.coords["term"] == ("c[medium]", "c[large]")
        assert_allclose(linear["Z"].get_value()[:3] + 1 / 3, [[0, 0], [1, 0], [0, 1]], atol=1e-12)
        assert grouped(data).model.coords["group"] == tuple(SIZES)
        assert_allclose(intercepts(quick_fit(grouped(data)), holding(["large"])), 2)
        fit = quick_fit(psb.Regression("y ~ c", data))
        assert list(psb.partial_dependence(fit.idata, holding(SIZES), "c").grid.values) == SIZES


def test_a_probability_names_its_event(tmp_path):
    quick_fit(psb.Probit("c ~ x", ordered(["low", "high"]))).save(tmp_path / "fit.nc")
    fit = psb.load(tmp_path / "fit.nc")
    assert_array_equal(observed(fit.definition), [0, 1] * 6)
    assert fit.predict().attrs == {"event": "high", "long_name": "P(c is 'high')"}
    assert "event 'high'" in repr(fit)


def test_which_level_is_the_event_or_the_treatment():
    assert psb.Probit("c ~ x", holding(["Yes", "no"])).levels == ("no", "Yes")
    assert psb.Probit("c ~ x", holding(["D", "N"])).levels == ("D", "N")
    assert causal(holding(["active", "control"])).treatment_levels == ("control", "active")
    assert causal(holding([-1, 0])).treatment_levels == (-1, 0)
    assert_array_equal(causal(ordered(["placebo", "drug"])).model["treated"].eval(), [0, 1] * 6)
    with pytest.warns(UserWarning, match="'no' is coded 0"):
        assert causal(ordered(["yes", "no"])).treatment_levels == ("no", "yes")
    with pytest.raises(ValueError, match="Say which means treated"):
        causal(ordered(["drug", "placebo"]))


def test_numbers_in_a_category_or_beside_text():
    model = psb.Regression("y ~ x", holding([4, 0.5], "category"), weights="c").model
    assert_array_equal(model["weights"].get_value(), [4, 0.5] * 6)
    with pytest.raises(TypeError, match=r"weight 'c' must hold numbers.*'tbd' is no number"):
        psb.Regression("y ~ x", holding(["1", "2", "3", "tbd"]), weights="c")


def test_a_plus_sign_never_adds_columns_silently():
    for text in ("n + p", "(n + p)", "n + log(p) - 1"):
        with pytest.raises(ValueError, match="`covariate` takes one column"):
            psb.VaryingCoefficient("y ~ x", DATA, covariate=text)
    for build, text in [(causal, "n + p"), (grouped, "n + p"), (grouped, "n / p")]:
        with pytest.raises(ValueError, match="takes one column"):
            build(DATA, text)
    with pytest.warns(UserWarning, match="`weights` takes one column"):
        psb.Regression("y ~ x", DATA, weights="n + p")
    for text in ("I(n + p)", "{n + p}", "n + 0.5"):
        model = psb.VaryingCoefficient("y ~ x", DATA, covariate=text).model
        assert_array_equal(model["z"].get_value(), DATA["n"] + 0.5)
