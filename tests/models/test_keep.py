"""Predictors that sparsity may not drop, and the warning that names the option."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_softbart as psb

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.random((60, 8))).add_prefix("x")
DATA = X.assign(y=4 * X["x1"] + rng.normal(0, 0.1, 60))


def test_a_chain_never_drops_a_kept_predictor_that_has_no_effect():
    fewest = {}
    for keep in (None, "x0"):
        forest, counts = psb.Forest(X, DATA["y"], sigma=0.1, keep=keep, random_seed=0), []
        for _ in range(300):
            forest.sweep(DATA["y"])
            counts.append(forest.split_counts["x0"])
        fewest[keep] = min(counts[100:])
    assert fewest[None] == 0 < fewest["x0"]


def test_the_warning_names_what_to_keep_and_ends_once_that_is_kept(from_prior, tmp_path):
    formula, settings = "y ~ . - x0 + log(x0)", {"m": 4, "concentration": 0.5}
    fit = from_prior(psb.Regression(formula, DATA, **settings))
    for ask in (fit.contrast, fit.slope, fit.partial_dependence):
        with pytest.warns(UserWarning, match=r"ignores 'x0' in \d+% .* keep='log\(x0\)'") as caught:
            ask("x0")
        assert caught[0].filename == __file__
    from_prior(psb.Regression(formula, DATA, keep="log(x0)", **settings)).save(tmp_path / "kept.nc")
    kept = psb.load(tmp_path / "kept.nc")
    with warnings.catch_warnings(action="error"):
        assert kept.contrast("x0").draws.values.all()
    assert kept.definition.arguments["keep"] == "log(x0)"
    assert psb.hyperparameters(kept)["s"].mean(("chain", "draw")).idxmax() == "log(x0)"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keep": "x9"}, "`keep` must name predictors"),
        ({"keep": True}, "`keep` must name predictors"),
        ({"keep": ["x0", 1], "m": 3}, "can keep only 1"),
        ({"keep": "x0", "split_prior": [0] + [1] * 7}, "weight above 0"),
        ({"keep": "x0", "groups": {"x0": "pair", "x1": "pair"}}, "Keep that group"),
        ({"kep": "x0"}, "`Forest` has no option 'kep'. Did you mean 'keep'"),
    ],
)
def test_what_cannot_be_kept_is_refused(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        psb.Forest(X, **settings)
