"""One small fit of each ready-made model, shared because compiling a model takes seconds."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import ndtr

import pymc_softbart as psb
from benchmarks import multilevel_cases
from pymc_softbart.models.families import FAMILIES
from pymc_softbart.posterior.trace import group
from tests.prior_fit import fit_from_prior

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def simulate(rows, seed):
    """A frame with an outcome for each model; columns that begin with "true" hold the answers."""
    rng = np.random.default_rng(seed)
    x, z, noise = rng.random(rows), rng.normal(size=rows), rng.normal(size=rows)
    site = rng.choice(["north", "south/west", "東"], rows)
    gappy = np.where(rng.random(rows) < 0.2, np.nan, rng.random(rows))
    clinic, weight = rng.integers(8, size=rows), rng.choice([0.25, 4.0], rows)
    curve = np.sin(2 * np.pi * x)
    treated = rng.random(rows) < ndtr(2.4 * x - 1.2)
    truth = {
        "mean": 2 * curve + 3 * (site == "north") + 2 * np.isnan(gappy),
        "chance": ndtr(1.5 * curve),
        "intercept": np.linspace(-1.4, 1.4, 8)[clinic],
        "propensity": ndtr(2.4 * x - 1.2),
        "effect": 1 + 2 * x,
    }
    truth["partial"] = curve + 2 * z - (site == "東") + truth["intercept"]
    truth["causal"] = 6 * x + treated * truth["effect"]
    columns = {
        "x": x,
        "dose (µg/l)": z,
        "site": site,
        "gappy": gappy,
        "clinic": 10 * clinic,
        "weight": weight,
        "arm": np.where(treated, "treated", "control"),
        "y": truth["mean"] + 0.5 * noise / np.sqrt(weight),
        "ill": np.where(rng.random(rows) < truth["chance"], "yes", "no"),
        "varying": 2 * x + z * curve + 0.3 * noise,
        "partial": truth["partial"] + 0.5 * noise,
        "causal": truth["causal"] + 0.5 * noise,
    }
    columns |= {f"true_{name}": values for name, values in truth.items()}
    return pd.DataFrame(columns, index=[f"row {i}" for i in rng.permutation(rows)])


@pytest.fixture(scope="session")
def train():
    return simulate(300, 1)


@pytest.fixture(scope="session")
def new():
    return simulate(200, 2)


@pytest.fixture(scope="session")
def sample():
    def run(model, **options):
        defaults = {"draws": 150, "tune": 150, "chains": 1, "random_seed": 3}
        return model.fit(**(defaults | QUIET | options))

    return run


@pytest.fixture(scope="session")
def regression(train, sample):
    data = train[["y", "x", "site", "gappy", "weight", "clinic"]]
    return sample(psb.Regression("y ~ . - clinic", data, weights="weight"), chains=2)


@pytest.fixture(scope="session")
def probit(train, sample):
    return sample(psb.Probit("ill ~ sqrt(x) + site", train))


@pytest.fixture(scope="session")
def varying(train, sample):
    return sample(psb.VaryingCoefficient("varying ~ x", train, covariate="dose (µg/l)"))


@pytest.fixture(scope="session")
def partial(train, sample):
    linear = "`dose (µg/l)` + site"
    model = psb.PartialLinear("partial ~ x", train, linear=linear, group_intercepts="clinic")
    return sample(model, var_names=[])


@pytest.fixture(scope="session")
def causal(train, sample):
    return sample(psb.CausalForest("causal ~ x + site", train, treatment="arm"))


@pytest.fixture(params=["regression", "probit", "varying", "partial", "causal"])
def any_fit(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def drawn(from_prior):
    """A case of `benchmarks.multilevel_cases` by name, and a fit with draws from a tame prior."""

    @cache
    def run(name, **changes):
        case, tame = multilevel_cases.simulate(name, 80, 0), {"m": 3, "leaf_scale": 0.2}
        arguments = case.arguments | changes
        roles = [role for role in ("sd", "varying") if role in arguments]
        family = FAMILIES[arguments.get("family", "gaussian")]
        roles += [side.argument for side in family(family.links[0]).sides.values() if side.follows]
        arguments |= {f"{role}_forest": tame for role in roles}
        model = psb.Regression(case.formula, case.data, **arguments, **tame, scale=0.3)
        return case, from_prior(model)

    return run


@pytest.fixture(scope="session")
def from_prior():
    return fit_from_prior


@pytest.fixture(scope="session")
def log_likelihood_of_graph():
    """What PyMC computes for each row at a fit's last draw."""

    def run(fit):
        model, last = fit.model, group(fit.idata, "posterior").isel(chain=0, draw=-1)
        density = pm.logp(model["y"], model.rvs_to_values[model["y"]])
        function = pm.compile(
            model.free_RVs, density, mode="FAST_COMPILE", on_unused_input="ignore"
        )
        return function(*(last[each.name].values for each in model.free_RVs))

    return run
