"""Shared data and fits.

Compiling a new graph takes seconds, so tests run PyTensor's rewrites and then interpret the
result. Those that use `model` or `fit` run on the default backend.
"""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytest

import pymc_softbart as psb


@pytest.fixture(autouse=True)
def _backend(request, interpreter):
    is_compiled = {"model", "fit"} & set(request.fixturenames)
    with pytensor.config.change_flags(**({} if is_compiled else {"mode": interpreter})):
        yield


@pytest.fixture(scope="session")
def data():
    """120 training rows and 17 new ones, of a function with sd 0.8 under noise with sd 0.1."""
    rng = np.random.default_rng(1)
    X = np.vstack([rng.random((120, 4)), rng.uniform(0.05, 0.95, (17, 4))])
    truth = np.sin(4 * X[:, 0]) + 2 * X[:, 1]
    y = truth[:120] + rng.normal(0, 0.1, 120)
    return SimpleNamespace(X=X[:120], y=y, truth=truth[:120], X_new=X[120:], truth_new=truth[120:])


@pytest.fixture(scope="session")
def sample():
    """`pm.sample`, short and serial."""

    def run(model=None, draws=30, **options):
        defaults = {"tune": 100, "chains": 1, "cores": 1, "random_seed": 1, "progressbar": False}
        return pm.sample(
            draws, model=model, **defaults | {"compute_convergence_checks": False} | options
        )

    return run


@pytest.fixture(scope="session")
def build():
    """A regression with known noise, whose only free variable is the forest."""

    def run(X, y, sigma=0.1, **options):
        with pm.Model() as model:
            f = psb.SoftBART("f", X, y, **options)
            pm.Normal("y", f, sigma, observed=y, shape=f.shape)
        return model

    return run


@pytest.fixture(scope="session")
def predictive():
    """Posterior predictive draws of one variable."""

    def run(idata, model, name="f"):
        found = pm.sample_posterior_predictive(
            idata, model, var_names=[name], predictions=True, progressbar=False, random_seed=1
        )
        return found.predictions[name]

    return run


@pytest.fixture(scope="session")
def error():
    """Root mean squared error of the mean of (chain, draw, row) draws."""
    return lambda draws, truth: np.sqrt(np.mean((np.asarray(draws).mean((0, 1)) - truth) ** 2))


@pytest.fixture(scope="session")
def readme_model(data):
    """A function that builds a regression with unknown noise."""

    def run():
        with pm.Model() as model:
            f = psb.SoftBART("f", data.X, data.y)
            pm.Deterministic("exp_f", pm.math.exp(f))
            pm.Normal("y", f, pm.HalfNormal("sigma", 1), observed=data.y, shape=f.shape)
        return model

    return run


@pytest.fixture
def model(readme_model):
    return readme_model()


@pytest.fixture(scope="session")
def fit(readme_model, sample):
    """The trace of `model`. Tests must not change it."""
    return sample(readme_model(), 200, tune=200, chains=2)
