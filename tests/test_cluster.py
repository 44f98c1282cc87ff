"""Chains and folds on a loopback Dask cluster."""

import multiprocessing
import os
import signal
from contextlib import suppress

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytensor.compile.mode import Mode

import pymc_softbart as psb

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

PATIENCE = "600s"
X = np.random.default_rng(0).random((40, 2))
OPTIONS = {
    "draws": 6,
    "tune": 15,
    "random_seed": 3,
    "compile_kwargs": {"mode": Mode("py", "fast_run").excluding("fusion")},  # nothing to compile
}


def regression(y):
    with pm.Model() as model:
        f = psb.SoftBART("f", X, y, m=5, dims="obs")
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=y, dims="obs")
    return model


@pytest.fixture(scope="module")
def client():
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    settings = {  # in force to the end, since a killed worker is started again
        "distributed.worker.multiprocessing-method": method,
        # Dask drops a worker for good that is not back in 15 s, as on a busy machine.
        "distributed.deploy.lost-worker-timeout": PATIENCE,
    }
    with dask.config.set(settings):
        # One import for both workers.
        distributed.utils.get_mp_context().set_forkserver_preload(["pymc_softbart", "distributed"])
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        with cluster, distributed.Client(cluster) as client:
            yield client


def assert_same_trace(found, expected):
    assert type(found) is type(expected)
    for group in ("posterior", "constant_data", "observed_data"):
        assert found[group].equals(expected[group])
    assert_array_equal(found.sample_stats["f_leaves"], expected.sample_stats["f_leaves"])


def test_chains_equal_the_local_ones(client, caplog):
    model = regression(np.sin(4 * X[:, 0]))
    options = OPTIONS | {"chains": 3, "initvals": [{"sigma": 0.3}, None, {"sigma": 2.0}]}
    with caplog.at_level("INFO", logger="pymc"):
        found = psb.sample_on_cluster(client, model, **options)
    assert "too few draws to judge" in caplog.text
    assert_same_trace(found, pm.sample(model=model, cores=1, quiet=True, **options))
    assert_allclose(psb.predict(found, X), found.posterior["f"], atol=1e-9)


def test_many_models_come_back_in_order(client):
    models, options = [regression(y) for y in X.T], OPTIONS | {"chains": 1, "quiet": True}
    for found, model in zip(psb.sample_on_cluster(client, models, **options), models, strict=True):
        assert_same_trace(found, pm.sample(model=model, **options))


@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_a_ready_made_model_fits_and_validates_on_the_workers(client):
    data = {"x": X[:, 0], "y": 10 + X[:, 1] + 100 * (np.arange(40) < 20)}
    model, options = psb.Regression("y ~ x", data, m=3), OPTIONS | {"chains": 1, "quiet": True}
    with distributed.get_task_stream(client) as tasks:
        fit = model.fit(client=client, **options)
        found = model.cross_validate(np.arange(40) < 20, client=client, **options)
    assert sum(str(task["key"]).startswith("_run_") for task in tasks.data) == 3
    assert_allclose(fit.predict(), fit.idata.posterior["f"], atol=1e-9)
    assert_allclose(found.table().loc["rmse", "estimate"], 100, atol=2)  # each half sees the other
    with pytest.raises(ValueError, match="fixed number of `draws`"):
        model.fit(client=client, min_ess=100)


def test_errors_reach_the_caller(client):
    model = regression(X[:, 0])
    with pytest.raises(ValueError, match="`sweeps` must be"):
        psb.sample_on_cluster(client, model, chains=1, softbart={"sweeps": 0}, **OPTIONS)
    with pytest.raises(TypeError, match=r"do not apply on a cluster: \['cores'\]"):
        psb.sample_on_cluster(client, model, cores=2)
    with pytest.raises(TypeError, match=r"distributed\.Client"):
        psb.sample_on_cluster(model, client)


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize("job", ["chains", "folds"])
def test_a_killed_worker_changes_nothing(client, tmp_path, job):
    model = psb.Regression("y ~ x", {"x": X[:, 0], "y": X[:, 1]}, m=3)
    options, record = OPTIONS | {"quiet": True}, tmp_path / "killed"

    def run(**place):
        if job == "chains":
            return model.fit(chains=2, **place, **options).idata.posterior
        return model.cross_validate(2, chains=1, **place, **options).rows

    def doom():
        """The first worker to end a warm-up leaves its number, and is killed."""
        step = psb.SoftBARTStep.step

        def last_step(self, point):
            if not self.tune:
                with suppress(FileExistsError):
                    with open(record, "x") as file:
                        file.write(str(os.getpid()))
                    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return step(self, point)

        psb.SoftBARTStep.step = last_step

    client.wait_for_workers(2, timeout=PATIENCE)
    expected, before = run(cores=1), client.run(os.getpid).values()
    client.run(doom)
    assert run(client=client).equals(expected)
    assert int(record.read_text()) in set(before) - {os.getpid(), *client.run(os.getpid).values()}
