"""Seeds, processes, interrupts and what a run leaves behind."""

import gc
import multiprocessing
import time
import tracemalloc

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb

SHORT = {"draws": 10, "tune": 60, "chains": 2, "random_seed": 7}


@pytest.fixture(scope="module")
def serial(readme_model, sample):
    np.random.seed(0)  # noqa: NPY002
    return sample(readme_model(), **SHORT).posterior


def test_chains_differ(serial):
    assert not np.any(serial["f"].values[0] == serial["f"].values[1])


@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods())
def test_processes_repeat_the_serial_draws(model, sample, serial, start):
    """The second serial chain follows the first in one step object, and here it does not."""
    np.random.seed(len(start))  # noqa: NPY002
    context = multiprocessing.get_context(start)
    if start == "forkserver":
        context.set_forkserver_preload(["pymc_softbart"])  # one import in place of two
    found = sample(model, **SHORT, cores=2, mp_ctx=context).posterior
    # With a cold cache, a new process may compile NUTS's sums in another order, forest or not.
    for name in ("f", "sigma"):
        assert_allclose(found[name], serial[name], rtol=0, atol=0 if start == "fork" else 1e-6)
    assert not multiprocessing.active_children()


def test_an_interrupted_run_keeps_draws_that_predict(model, sample, serial, data):
    """They equal an earlier run's, so nothing carries over from one call to the next."""
    sample(model, 2, tune=2)
    seen = []

    def interrupt(trace, draw):
        seen.append(draw.draw_idx)
        if len(seen) == 66:
            raise KeyboardInterrupt

    idata = sample(model, **SHORT | {"draws": 10_000, "chains": 1}, callback=interrupt)
    assert len(seen) == 66
    assert_allclose(psb.predict(idata, data.X), serial["f"][:1, :6], atol=1e-9)


def test_dropped_models_leave_nothing_behind(build, sample):
    rows = np.random.default_rng(0).random((20_000, 5))

    def arrays_after_a_fit():
        with build(rows, rows[:, 0], m=2):
            idata = sample(draws=1, tune=0)
            psb.set_data({"f": rows[::-1]})
            pm.sample_posterior_predictive(idata, progressbar=False)
        del idata
        gc.collect()
        only_arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        return sum(
            each.size for each in tracemalloc.take_snapshot().filter_traces([only_arrays]).traces
        )

    tracemalloc.start()
    try:
        held = [arrays_after_a_fit() for _ in range(3)]
    finally:
        tracemalloc.stop()
    assert held[-1] - held[0] < rows[:, 0].nbytes  # so 30 models hold less than 3 copies of X
    assert not multiprocessing.active_children()


def test_one_chain_uses_one_thread(build, sample):
    X = np.random.default_rng(0).random((20_000, 4))
    clocks = []
    sample(
        build(X, X[:, 0]),
        20,
        tune=20,
        blas_cores=None,
        callback=lambda **_: clocks.append((time.process_time(), time.thread_time())),
    )
    everyone, this_thread = np.subtract(clocks[-1], clocks[5])
    assert everyone - this_thread < 0.2 * this_thread
