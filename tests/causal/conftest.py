"""A small study with every kind of column, and fits whose draws come from a tame prior."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pymc_softbart as psb
from pymc_softbart.causal import pilot, propensity, quick
from tests.prior_fit import fit_from_prior

TAME = {"m": 3, "leaf_scale": 0.3, "alpha": 0.95, "beta": 1.0, "sparse": False}
TWO_ARMS = {"treatment": "drug", "propensity": "p"}
DESIGNS = {
    "gaussian": ("y ~ x + site", TWO_ARMS),
    "constant": ("y ~ x", {"treatment": "drug", "propensity": 0.5, "moderators": "1"}),
    "binary": ("ill ~ x + site", TWO_ARMS | {"family": "bernoulli", "weights": "times"}),
    "binomial": ("count ~ x", TWO_ARMS | {"family": "binomial", "trials": "I(times + 9)"}),
    "rate": ("count ~ x", TWO_ARMS | {"family": "poisson", "offset": "log(time)"}),
    "weibull": ("time ~ x", TWO_ARMS | {"family": "weibull", "event": "ill"}),
    "lognormal": ("time ~ x", TWO_ARMS | {"family": "lognormal", "event": "ill"}),
    "hazard": ("time ~ x", TWO_ARMS | {"family": "hazard", "event": "ill"}),
    "causes": ("time ~ x", TWO_ARMS | {"family": "hazard", "event": "grade"}),
    "hurdle": ("count ~ x", TWO_ARMS | {"family": "hurdle_gamma", "zero_forest": TAME}),
    "noisy": ("y ~ x", TWO_ARMS | {"linear": "mg", "sd": "x + drug", "sd_forest": TAME}),
    "ordinal": ("grade ~ x", TWO_ARMS | {"family": "ordinal"}),
    "classes": ("site ~ x", {"treatment": "arm", "control": "placebo", "family": "categorical"}),
    "arms": ("y ~ x + site", {"treatment": "arm", "control": "placebo"}),
    "dose": ("y ~ x + site", {"dose": "log(mg)"}),
    "slopes": ("y ~ x + (1 + drug | clinic)", TWO_ARMS),
    "compared": (
        "y ~ x + (1 + I(arm == 'low') | clinic)",
        {"treatment": "arm == 'low'", "propensity": 0.33},
    ),
    "survey": ("y ~ x", TWO_ARMS | {"survey_weights": "times"}),
}


@pytest.fixture
def short_pilots(monkeypatch):
    """For tests of arithmetic and of messages, in which the estimates do not matter."""
    monkeypatch.setattr(pilot, "_SWEEPS", 1)
    monkeypatch.setattr(propensity, "_RUN", {"draws": 5, "tune": 20, "thin": 1})
    monkeypatch.setattr(quick, "_RUN", quick._RUN | {"draws": 5, "tune": 20, "thin": 1})


@pytest.fixture(scope="session")
def data():
    rng, rows = np.random.default_rng(0), 90
    x = rng.random(rows)
    p = 0.01 + 0.8 * x
    columns = {
        "x": x,
        "site": rng.choice(["north", "south", "west"], rows),
        "clinic": np.arange(rows) % 6,
        "p": p,
        "drug": rng.random(rows) < p,
        "arm": rng.choice(["placebo", "low", "high"], rows),
        "mg": np.exp(x + rng.normal(size=rows)),
        "times": rng.integers(1, 4, rows),
        "y": 30 + rng.normal(size=rows),
        "ill": rng.random(rows) < 0.6,
        "count": rng.integers(0, 9, rows),
        "time": rng.exponential(size=rows),
        "grade": rng.integers(3, size=rows),
        "unused": rng.integers(2, size=rows),
    }
    return pd.DataFrame(columns, index=[f"row {i}" for i in range(rows)])


@pytest.fixture(scope="session")
def drawn(data):
    """The fit of a design, by its name."""

    @cache
    def run(name, draws=12):
        formula, arguments = DESIGNS[name]
        forests = {} if name == "constant" else {"effect_forest": TAME}
        model = psb.CausalForest(formula, data, **arguments, **forests, **TAME)
        return fit_from_prior(model, draws)

    return run


@pytest.fixture(params=DESIGNS)
def any_design(request, short_pilots, drawn):
    return drawn(request.param)


@pytest.fixture(scope="session")
def sample():
    def run(model, **options):
        quiet = {"cores": 1, "quiet": True, "compute_convergence_checks": False}
        return model.fit(
            **{"draws": 150, "tune": 150, "chains": 1, "random_seed": 0} | quiet | options
        )

    return run
