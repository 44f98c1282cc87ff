"""Sampled fits find known effects."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import pymc_softbart as psb
from benchmarks import causal_cases
from tests.manual.pages import ROOT, python_blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*lack overlap")


def assert_finds(draws, truth, largest_sd):
    sd = draws.std(("chain", "draw")).values
    assert np.all(np.abs(draws.mean(("chain", "draw")).values - truth) < 3.5 * sd)
    assert np.all(sd < largest_sd)


@pytest.mark.statistical
def test_large_differences_are_followed(sample):
    """The fixed prior has an error of about 3.6 on this problem, and a long run about 1."""
    case = causal_cases.surface_b(2)
    effects = sample(case.model()).conditional_effect().mean(("chain", "draw"))
    assert np.sqrt(np.mean((effects.values - case.effect) ** 2)) < 2.5


@pytest.mark.statistical
def test_arms_and_their_moderators(sample):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((400, 3)), columns=list("uvw"))
    data["arm"] = np.digitize(data["u"] + rng.normal(0, 0.5, 400), [0.3, 0.7])
    data["y"] = 4 * data["u"] + np.choose(data["arm"], [0, 1, 4 * data["v"]])
    data["y"] += rng.normal(0, 0.5, 400)
    fit = sample(psb.CausalForest("y ~ .", data, treatment="arm", control=0))
    assert_finds(fit.average_effect(), [1, 4 * data["v"].mean()], 0.15)
    table = fit.moderation()
    assert list(table.index[table["varies"]]) == [(2, "(all)"), (2, "v")]
    assert np.allclose(table["mean"][table["varies"]], 4 * data["v"].std(), atol=0.25)


@pytest.mark.statistical
def test_a_curved_dose_response(sample):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(400)})
    data["mg"] = 50 * data["x"] + rng.uniform(0, 100, 400)
    data["y"] = -4 * data["x"] + 3 * np.tanh(data["mg"] / 40) + rng.normal(0, 0.3, 400)
    fit, doses = sample(psb.CausalForest("y ~ x", data, dose="mg")), np.array([25, 50, 80, 110])
    truth = -4 * data["x"].mean() + 3 * np.tanh(doses / 40)
    assert_finds(fit.average_outcome(grid=doses), truth, 0.15)


@pytest.mark.statistical
def test_a_risk_difference_with_an_effect_in_each_group(sample):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=600), "clinic": np.arange(600) % 10})
    data["drug"] = rng.random(600) < expit(data["x"])
    own = np.linspace(-3, 1, 10)[data["clinic"]]
    before, after = expit(data["x"]), expit(data["x"] + own)
    data["ill"] = rng.random(600) < np.where(data["drug"], after, before)
    options = {"treatment": "drug", "family": "bernoulli", "moderators": "1", "m": 10}
    fit = sample(psb.CausalForest("ill ~ x + (1 + drug || clinic)", data, **options))
    assert_finds(fit.average_effect(), (after - before).mean(), 0.06)
    assert_finds(fit.average_effect(scale="ratio"), after.mean() / before.mean(), 0.12)
    by_clinic = fit.effect_table("clinic")["mean"]
    assert np.corrcoef(by_clinic, (after - before).groupby(data["clinic"]).mean())[0, 1] > 0.7


@pytest.mark.statistical
def test_a_clustered_trial_has_the_error_of_its_clusters(sample):
    case = causal_cases.clustered(0)
    draws = sample(case.model()).average_effect()
    arms = case.data.groupby("school")[["a", "y"]].mean().groupby("a")["y"]
    standard_error = np.sqrt((arms.var() / arms.size()).sum())
    assert_finds(draws, case.effect.mean(), 1.6 * standard_error)
    assert draws.std() > 0.6 * standard_error


@pytest.mark.statistical
def test_a_panel_needs_each_persons_share_of_treated_rows(sample):
    """Group effects alone would leave a bias of about 0.6, or six standard errors.

    A long run has a posterior sd of 1.5 standard errors, since the effect may vary. These draws
    have about 20 effective ones, and so know that sd only to a sixth.
    """
    case = causal_cases.panel(0, rows=900)
    standard_error = 1 / np.linalg.norm(case.data["a"] - case.data["share"])  # within people
    draws = sample(case.model()).average_effect()
    assert abs(draws.mean() - case.effect.mean()) < 3.5 * standard_error
    assert 0.6 * standard_error < draws.std() < 3 * standard_error


@pytest.mark.statistical
def test_the_recipe_for_mediation(monkeypatch):
    fit = psb.Regression.fit
    short = {"draws": 100, "tune": 150, "chains": 1, "cores": 1, "random_seed": 0, "quiet": True}
    monkeypatch.setattr(psb.Regression, "fit", lambda model, **_: fit(model, **short))
    names = {}
    exec("\n".join(python_blocks(ROOT / "docs" / "effects.md")[-2:]), names)
    for name, truth in [("direct", 1.0), ("indirect", 1.5)]:
        draws = names["effects"][name]
        assert abs(draws.mean() - truth) < 3.5 * draws.std() < 0.7


@pytest.mark.parametrize("version", [1, 2])
def test_a_causal_fit_of_each_format_has_the_same_effects(version, tmp_path):
    """Releases 0.1 and 0.2 wrote these files. Never write them anew."""
    path = Path(__file__).with_name(f"format_{version}.nc")
    expected = json.loads(path.with_suffix(".json").read_text())
    psb.load(path).save(tmp_path / "again.nc")
    for fit in map(psb.load, (path, tmp_path / "again.nc")):
        np.testing.assert_allclose(fit.predict(expected["data"]), expected["mean"])
        np.testing.assert_allclose(fit.conditional_effect(expected["data"]), expected["effect"])
        np.testing.assert_allclose(fit.summary()["mean"], expected["summary"])
