"""A column has the roles that it was given, and no others."""

import numpy as np
import pandas as pd
import pytest

import pymc_softbart as psb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

rng = np.random.default_rng(0)
DATA = pd.DataFrame(rng.random((40, 5)) + 0.1, columns=["y", "x", "u", "v", "w"]).assign(
    status=np.arange(40) % 3,
    drug=np.arange(40) % 2,
    hits=np.arange(40) % 5,
    misses=np.arange(40) % 7,
)
TRIAL = {"treatment": "drug", "propensity": 0.5, "effect_prior": "fixed"}


def seen_by(model, forest):
    return list(model.term(forest).table(model.frame))


@pytest.mark.parametrize(
    ("model", "right", "arguments"),
    [
        (psb.Regression, "x + status", {}),
        (psb.Regression, "x + I(status == 1)", {}),
        (psb.Regression, "x + (1 | status)", {}),
        (psb.Regression, "x + (1 + status | hits)", {}),
        *(
            (psb.Regression, "x", {role: "status"})
            for role in ("linear", "varying", "sd", "offset")
        ),
        (psb.CausalForest, "x + status", TRIAL),
        (psb.CausalForest, "x", TRIAL | {"moderators": "status"}),
        (psb.CausalForest, "x", TRIAL | {"treatment": "status > 0"}),
    ],
)
def test_the_event_is_no_predictor(model, right, arguments):
    with pytest.raises(ValueError, match="'status' cannot be both the event and a predictor"):
        model(f"y ~ {right}", DATA, family="weibull", event="status == 2", **arguments)


def test_nothing_else_gives_the_answer_away():
    with pytest.raises(ValueError, match="'u', 'y' cannot be both the outcome"):
        psb.Regression("I(y - u) ~ x + y", DATA, linear="u")
    with pytest.raises(ValueError, match="'misses' cannot be both the count of failures"):
        psb.Regression("hits ~ x + misses", DATA, family="binomial", trials="hits + misses")
    with pytest.raises(ValueError, match="both the treatment and its propensity"):
        psb.CausalForest("y ~ x", DATA, treatment="drug", propensity="0.1 + drug / 2")


@pytest.mark.parametrize("right", ["x + u", ". - v - w - status - hits - misses"])
def test_a_dot_among_the_moderators_stands_for_the_confounders(right):
    model = psb.CausalForest(f"y ~ {right}", DATA, moderators=". - u", **TRIAL)
    assert (seen_by(model, "prognostic"), seen_by(model, "effect")) == (["x", "u"], ["x"])


def test_a_dot_in_sd_restores_no_column_that_the_formula_took_out():
    data = DATA[["y", "x", "u", "v"]]
    assert seen_by(psb.Regression("y ~ . - v", data, sd="."), "log_sd") == ["x", "u"]
    assert seen_by(psb.Regression("y ~ . - v", data, sd=". + v"), "log_sd") == ["x", "u", "v"]
    assert seen_by(psb.Regression("y ~ x", data, sd="."), "log_sd") == ["x", "u", "v"]


def test_survey_weights_are_a_confounder_only_if_named():
    for right, expected in [(".", ["x"]), ("x + w", ["x", "w"])]:
        data = DATA[["y", "x", "w", "drug"]]
        model = psb.CausalForest(f"y ~ {right}", data, survey_weights="w", **TRIAL)
        assert seen_by(model, "prognostic") == seen_by(model, "effect") == expected


@pytest.mark.parametrize("model", [psb.Regression, psb.PartialLinear])
def test_a_linear_term_that_the_forest_sees_gets_a_word(model):
    with pytest.warns(UserWarning, match=r"columns of 'log\(x\)' in `linear`.* not the effect"):
        model("y ~ x + u", DATA, linear="v + log(x)")
    assert "linear" in model("y ~ x + u", DATA, linear="v + v:x").terms
