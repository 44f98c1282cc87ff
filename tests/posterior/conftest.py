"""One real fit, and traces made of the kernel's prior draws, which need no PyMC model."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_softbart as psb
from pymc_softbart.kernel.boxes import rules
from pymc_softbart.kernel.format import pack_forest
from pymc_softbart.kernel.kinds import draw_forest, draw_shared
from pymc_softbart.predictors import Encoding
from pymc_softbart.term.spec import make_spec


@pytest.fixture(scope="session")
def frame():
    """Six predictors of every kind; column 2 is binary and column 5 has gaps."""
    rng, n = np.random.default_rng(0), 40
    return pd.DataFrame(
        {
            "age": rng.uniform(20, 80, n),
            "colour": np.resize(["red", "green", "blue", "cyan", "pink"], n),
            "smoker": rng.integers(0, 2, n),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.permutation(n), unit="D"),
            "member": rng.random(n) < 0.5,
            "income": np.where(np.arange(n) % 8 == 3, np.nan, rng.lognormal(10, 0.5, n)),
        },
        index=[f"case {i}" for i in range(n)],
    )


@pytest.fixture(scope="session")
def prior_trace(frame):
    """A function that makes a DataTree of independent forests, laid out as PyMC would."""

    def make(X=frame, *, chains=2, draws=6, outputs=None, dim=None, group="posterior", **options):
        rng, encoding = (
            np.random.default_rng(1),
            Encoding.learn(X, options.pop("scaling", "smooth")),
        )
        options = {"m": 6, "beta": 1.0, "sparse": False, "loc": 1.0, "leaf_scale": 0.3} | options
        spec = make_spec(encoding, encoding.codes(X), None, outputs=outputs or 1, **options)
        priors = spec.priors

        def draw():
            return (
                draw_shared(rng, priors) if spec.shared else [draw_forest(rng, p) for p in priors]
            )

        forests = [
            pack_forest(forest, prior, spec.encoding.fingerprint)
            for _ in range(chains * draws)
            for forest, prior in zip(draw(), priors, strict=True)
        ]
        coords = {"chain": range(chains), "draw": range(draws)}
        if outputs:
            coords[dim or "f_forest_dim_0"] = list("abcdef"[:outputs]) if dim else range(outputs)
        entry = "f_forest_entry" if dim else f"f_forest_dim_{len(coords) - 2}"
        packed = np.reshape(forests, (*map(len, coords.values()), -1))
        constants = {
            "f_spec": ("f_spec_dim_0", spec.to_bytes()),
            "f_X": (("f_X_dim_0", "f_X_dim_1"), encoding.codes(X)),
        }
        return xr.DataTree.from_dict(
            {
                group: xr.Dataset({"f_forest": ((*coords, entry), packed)}, coords),
                "constant_data": xr.Dataset(constants),
            }
        )

    return make


@pytest.fixture
def rough_trace(prior_trace, monkeypatch):
    monkeypatch.setattr(rules, "SHAPE", 3.0)  # so that no draw's part is negligible
    return lambda *X, **options: prior_trace(*X, **{"rough": 100} | options)


@pytest.fixture(scope="session")
def trace(prior_trace):
    return prior_trace()


@pytest.fixture(scope="session")
def two_outputs(prior_trace):
    return prior_trace(outputs=2, dim="part", loc=[1.0, -3.0], scale=[0.5, 0.1])


@pytest.fixture(scope="session")
def sparse_data():
    """Three real and 30 noise columns, and `time`, which has a linear trend of slope 2."""
    rng, n = np.random.default_rng(2), 150
    names = [f"noise {i}" for i in range(30)]
    names[4:4], names[17:17], names[29:29] = ["wave"], ["bowl"], ["ramp"]
    X = pd.DataFrame(rng.random((n, 34)), columns=[*names, "time"])
    mean = np.sin(5 * X["wave"]) + 8 * (X["bowl"] - 0.5) ** 2 + 3 * X["ramp"] + 2 * X["time"]
    return X, (mean + rng.normal(0, 0.3, n)).to_numpy()


@pytest.fixture(scope="session")
def fit(sparse_data, tmp_path_factory):
    """A reloaded trace: an InferenceData on PyMC 5, and a DataTree on PyMC 6."""
    X, y = sparse_data
    with pm.Model():
        f = psb.SoftBART("f", X, y, m=10)
        mu = pm.Deterministic("mu", f + pm.Normal("slope", 0, 5) * (X["time"].to_numpy() - 0.5))
        pm.Normal("y", mu, pm.HalfNormal("sigma", 1), observed=y)
        idata = pm.sample(
            draws=1200,
            tune=400,
            chains=2,
            cores=1,
            progressbar=False,
            random_seed=3,
            softbart={"sweeps": 3},
            target_accept=0.95,  # at the default, an occasional chain diverges
            compute_convergence_checks=False,
        )
    path = str(tmp_path_factory.mktemp("posterior") / "fit.nc")
    idata.to_netcdf(path)
    return az.from_netcdf(path)
