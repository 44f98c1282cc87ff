"""The same data in another form give the same model, and so the same answers.

Draws come from the prior with one seed, so equal models give equal draws. Predictors are scaled by
their range, since the default scaling follows the rows as they stand.
"""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.models.families import FAMILIES
from pymc_softbart.posterior.trace import group
from tests.prior_fit import fit_from_prior

pytestmark = pytest.mark.filterwarnings("ignore:Follow-up ends")

FOREST = {"m": 2, "scaling": "minmax", "leaf_scale_df": 30}
COUNTED = [name for name, family in FAMILIES.items() if not family.has_precision_weights]
IN_UNITS = ("gaussian", "student", "mixture", "gamma")  # whose priors all follow the outcome's unit
DESIGNS = {
    "regression": {},
    "arms": {"treatment": "a", "propensity": "p"},
    "dose": {"dose": "u", "propensity": "p", "survey_weights": "s"},
}
CASES = [(family, "regression") for family in FAMILIES]
CASES += [(family, "arms") for family in ("gaussian", "bernoulli", "poisson", "weibull")]
CASES += [(family, "arms") for family in ("hazard", "mixture", "zero_inflated_poisson")]
CASES += [(family, "dose") for family in ("student", "binomial", "ordinal", "hurdle_gamma")]


def table(family):
    data, rng = simulate(family, 40, 0).data, np.random.default_rng(1)
    columns = {name: rng.uniform(0.2, 0.8, 40) for name in "upse"}
    return data.assign(**columns, a=rng.random(40) < 0.5, w=data["h"] + 1, g=data["g"] % 4)


def build(family, design, data):
    """A fit with a column in every role that the family has."""
    kind = FAMILIES[family]
    options = {"family": family, "weights": "w"} | FOREST | DESIGNS[design]
    options |= {k: v for k, v in {"trials": "size", "event": "seen"}.items() if k in kind.takes}
    for side in (each for each in kind(kind.links[0]).sides.values() if each.follows):
        # A centred forest depends on the rows as they stand.
        options |= {side.argument: "1"} if side.is_centred else {f"{side.argument}_forest": FOREST}
    options |= {} if family == "categorical" else {"offset": "e"}
    if design == "regression":
        options |= {"linear": "z", "varying": "u", "varying_forest": FOREST}
        options |= {"sd": "x", "sd_forest": FOREST} if family in ("student", "beta") else {}
        return fit_from_prior(psb.Regression("y ~ x + (1 + p | g)", data, **options), 3)
    options |= {"effect_prior": "fixed", "effect_forest": FOREST}
    return fit_from_prior(psb.CausalForest("y ~ x + z + (1 | g)", data, **options), 3)


def answers(fit, rows, grid):
    """Those in the outcome's unit, and those that have none."""
    with_unit = {"mean": fit.predict(rows), "dependence": fit.partial_dependence("x", grid=grid)}
    plain = {"log-likelihood": fit.log_likelihood().sum("row")}
    if "r_squared" in (summary := fit.summary()).index:
        plain["r_squared"] = summary.loc["r_squared", "mean"]
    if isinstance(fit.definition, psb.CausalForest):
        with_unit |= {"effect": fit.average_effect(), "curve": fit.average_outcome()}
        if fit.definition.treatment_levels:  # the copies of a row got their dose together
            with_unit["overlap"] = fit.average_effect(over="overlap")
        with_unit["top"] = fit.top_effects(0.3, priority="z")["mean"]
        plain["balance"] = fit.balance()
    return with_unit, plain


@cache
def original(family, design):
    fit = build(family, design, data := table(family))
    return fit, answers(fit, data[:5], [0.3, 0.6])


def assert_same(found, expected, unit=1.0):
    for part, reference, factor in zip(found, expected, (unit, 1), strict=True):
        assert list(part) == list(reference)
        for name, values in part.items():
            assert_allclose(values / factor, reference[name], rtol=1e-6, atol=1e-9, err_msg=name)


def expanded(data):
    return data.loc[data.index.repeat(data["w"])].assign(w=1).reset_index(drop=True)


def shuffled_with_idle_rows(data):
    others = data[:6].assign(w=0, y=data["y"][6:12].to_numpy(), size=99, e=3.0, s=50.0)
    return pd.concat([others, data], ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("family", "design", "change"),
    [
        (*case, change)
        for case in CASES
        for change in (shuffled_with_idle_rows, expanded)
        if change is not expanded or case[0] in COUNTED
    ],
)
def test_other_rows(family, design, change):
    data = table(family)
    found = answers(build(family, design, change(data)), data[:5], [0.3, 0.6])
    assert_same(found, original(family, design)[1])


@pytest.mark.parametrize(("family", "design"), CASES)
def test_other_units(family, design):
    data, unit = table(family), 1000.0 if family in IN_UNITS else 1.0
    data = data.assign(x=5 + 100 * data["x"], z=data["z"] / 1e4 - 3, s=data["s"] * 1e6)
    if unit != 1:
        data = data.assign(y=unit * data["y"], e=data["e"] * (1 if family == "gamma" else unit))
    fit = build(family, design, data)
    with_unit, plain = answers(fit, data[:5], [35, 65])
    reference, expected = original(family, design)
    response, frame = reference.definition.response, reference.definition.frame
    plain["log-likelihood"] += np.log(unit) * response.counts(frame) @ response.sampling(frame)
    assert_same((with_unit, plain), expected, unit)


@pytest.mark.parametrize(("family", "design"), CASES)
def test_saved_and_pickled(family, design, tmp_path):
    fit, expected = original(family, design)
    fit.save(tmp_path / "fit.nc")
    copy = pickle.loads(pickle.dumps(psb.load(tmp_path / "fit.nc")))
    assert_same(answers(copy, table(family)[:5], [0.3, 0.6]), expected)
    again = fit_from_prior(copy.definition, 3)
    for name, draws in group(fit.idata, "posterior").items():
        assert_allclose(group(again.idata, "posterior")[name], draws, err_msg=name)


@pytest.mark.statistical
def test_the_pilots_see_a_table_as_its_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.integers(4, size=1500), "w": 1})
    rows["a"] = rng.random(1500) < 0.2 + 0.2 * rows["x"]
    rows["y"] = rng.random(1500) < 0.1 + 0.8 * rows["a"] * (rows["x"] % 2)
    cells = rows.groupby(["x", "a", "y"], as_index=False).sum()
    options = {"treatment": "a", "family": "bernoulli", "weights": "w"}
    single, counted = (psb.CausalForest("y ~ x", each, **options) for each in (rows, cells))
    assert counted.frame.settled["effect"][1] == single.frame.settled["effect"][1] == [False]
    error = np.sqrt(0.25 / (1500 / 4))  # of a cell's share
    assert_allclose(
        counted.overlap()["propensity"], single.overlap(cells)["propensity"], atol=error
    )
