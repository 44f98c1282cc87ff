"""`SoftBARTStep` inside `pm.sample`."""

import io
import logging
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from benchmarks.measure import regression, sample
from pymc_softbart.adapter import evaluator
from pymc_softbart.kernel.format import unpack
from pymc_softbart.kernel.ring import FINGERPRINT, MARK


def test_the_step_assigns_itself_beside_nuts(fit, data, error):
    """Also where nutpie is installed, which PyMC 6 otherwise prefers."""
    assert {"f_accept", "diverging"} <= set(fit.sample_stats.data_vars)
    assert error(fit.posterior["f"], data.truth) < 0.07
    assert abs(fit.posterior["sigma"].mean() - np.std(data.y - data.truth)) < 0.02


def test_statistics_describe_the_stored_forests(fit, data):
    packed = fit.posterior["f_forest"].values[0]
    fingerprint = np.roll(packed[0], -np.argmax(packed[0] == MARK))[FINGERPRINT]
    draws, stats = unpack(packed, 4, fingerprint).trees.draws, fit.sample_stats.isel(chain=0)
    assert_allclose(stats["f_leaves"], draws.leaves.mean(axis=1))
    assert_allclose(stats["f_bandwidth"], draws.bandwidth.mean(axis=1))
    assert_allclose(stats["f_leaf_scale"], draws.hyper[:, 0] * np.ptp(data.y) / 4)
    assert stats["f_gaussian"].all()
    assert stats["f_accept"].mean() > 0.99
    assert 0 < stats["f_accept_grow"].mean() < 1


def test_nuts_and_the_trace_walk_no_tree(model, sample, monkeypatch):
    calls, real = [], evaluator.unpack
    monkeypatch.setattr(evaluator, "unpack", lambda *given: calls.append(1) or real(*given))
    counts = []
    sample(model, 10, tune=10, callback=lambda **_: counts.append(len(calls)))
    assert 0 < counts[0] == counts[-1] < 10


def test_options_reach_the_step(data, build, sample):
    with build(data.X, data.y) as model:
        by_option = sample(draws=5, tune=5, softbart={"sweeps": 3}).posterior["f"]
        step = psb.SoftBARTStep([model["f"]], sweeps=3)
        assert step.routes == {"f": "gaussian"}
        for _ in range(2):  # a step keeps nothing from its last run
            assert_array_equal(sample(draws=5, tune=5, step=[step]).posterior["f"], by_option)
        other = sample(draws=5, tune=5, step=psb.SoftBARTStep(sweeps=4)).posterior["f"]
    assert not np.array_equal(other, by_option)


def test_a_step_for_each_term_and_nuts_for_the_rest(data, sample, error):
    with pm.Model():
        f, g = psb.SoftBART("f", data.X[:, 0], m=5), psb.SoftBART("g", data.X[:, 1], m=5)
        sigma = pm.HalfNormal("sigma")
        pm.Normal("y", f + g, sigma, observed=data.y)
        with pytest.raises(ValueError, match="only SoftBART terms"):
            psb.SoftBARTStep([sigma])
        posterior = sample(step=[psb.SoftBARTStep([g])]).posterior
    assert error(posterior["f"].values + posterior["g"].values, data.truth) < 0.1


def test_a_chain_starts_from_initvals(model, fit, data, sample, error):
    start = {name: fit.posterior[name].values[0, -1] for name in ("f_forest", "sigma")}
    idata = sample(model, 2, tune=0, chains=2, initvals=[start, {"sigma": 1e3}])
    assert error(idata.posterior["f"][:1, :1], data.truth) < 0.12
    assert error(idata.posterior["f"][1:, :1], data.truth) > 0.3


def test_the_draws_do_not_depend_on_the_rewrites(data, sample):
    """Without them NUTS recomputes f from the forest, also in warm-up."""
    with pm.Model():
        f = psb.SoftBART("f", data.X, data.y, m=3)
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=data.y)
        fast = sample(draws=2, tune=3)
        plain = sample(draws=2, tune=3, compile_kwargs={"mode": "FAST_COMPILE"})
    assert_allclose(plain.sample_stats["lp"], fast.sample_stats["lp"], rtol=1e-6)
    assert_allclose(plain.posterior["f"], fast.posterior["f"], atol=1e-6)


@pytest.mark.parametrize("style", [True, "combined+stats"])
def test_the_progress_bar_runs(model, sample, monkeypatch, style):
    screen = io.StringIO()
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr("rich.console.Console.file", screen)
    sample(model, 5, tune=5, chains=2, progressbar=style)
    assert "Progress" in screen.getvalue()


@pytest.mark.parametrize("quiet", [False, True])
def test_quiet_silences_the_step(data, build, sample, caplog, quiet):
    with caplog.at_level(logging.INFO, "pymc"):
        sample(build(data.X, data.y), 2, tune=2, quiet=quiet)
    assert ("gaussian route" in caplog.text) != quiet
    assert bool(caplog.records) != quiet


def test_ordinary_use_gives_no_warning(model, data, sample, caplog):
    with model, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = sample(draws=100, chains=2, compute_convergence_checks=True)
        prior = pm.sample_prior_predictive(5, var_names=["f", "f_forest"])
        pm.compute_log_likelihood(idata, progressbar=False)
        psb.set_data({"f": data.X_new})
        pm.sample_posterior_predictive(idata, progressbar=False)
    for each in caught:  # left are notices between libraries, and overflows in NUTS's first steps
        assert "pymc_softbart" not in each.filename, each
        assert (
            issubclass(each.category, DeprecationWarning | ResourceWarning)
            or "quadpotential" in each.filename
            or "BLAS installation" in str(each.message)
        ), each
    assert "The forest of" not in caplog.text
    assert_allclose(psb.predict(prior, data.X), prior.prior["f"], rtol=1e-9)


def test_the_packed_forest_passes_the_convergence_checks(data, build, sample):
    """For those that users run on a whole trace, and for PyMC's if it cannot be made to skip it.

    It takes PyMC's default of 1,000 draws: in short runs, even independent draws exceed 1.01.
    """
    fit = sample(build(data.X, data.y, m=5), 1000, chains=2)
    assert az.rhat(fit, var_names=["f_forest"])["f_forest"].max() < 1.01
    assert az.ess(fit, var_names=["f_forest"])["f_forest"].min() > 100 * 2


def test_a_tight_cap_is_reported(data, build, sample, caplog):
    sample(build(data.X, data.y, m=2, max_leaves=4), 60)
    assert "Raise `max_leaves`" in caplog.text


def test_float32(data, sample, predictive, error):
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        f = psb.SoftBART("f", data.X, data.y)
        pm.Normal("y", f, pm.HalfNormal("sigma"), observed=data.y, shape=f.shape)
        idata = sample()
        psb.set_data({"f": data.X_new})
        found = predictive(idata, model)
    assert found.dtype == idata.posterior["f"].dtype == np.float32
    assert error(found, data.truth_new) < 0.15
    assert_allclose(found, psb.predict(idata, data.X_new), atol=1e-6)


QUIET = {"progressbar": False}
OTHER_METHODS = {
    "advi": lambda: pm.fit(5, **QUIET),
    "map": lambda: pm.find_MAP(**QUIET),
    "smc": lambda: pm.sample_smc(10, chains=1, cores=1, **QUIET),
    "nuts": lambda: pm.sample(2, tune=2, chains=1, step=pm.NUTS(), **QUIET),
    "metropolis": lambda: pm.sample(2, tune=2, chains=1, step=pm.Metropolis(), **QUIET),
    "slice": lambda: pm.sample(2, tune=2, chains=1, step=pm.Slice(), **QUIET),
}


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
@pytest.mark.parametrize("method", OTHER_METHODS)
def test_other_methods_refuse_a_forest(data, build, method):
    with build(data.X, data.y, m=2), pytest.raises(Exception, match="not a real vector"):
        OTHER_METHODS[method]()


def test_an_external_nuts_refuses_a_forest(model):
    with model, pytest.raises(ValueError, match=r"NUTS alone|another step sampler"):
        pm.sample(nuts_sampler="nutpie")
    nutpie = pytest.importorskip("nutpie")
    with pytest.raises(Exception, match="not a real vector"):
        nutpie.compile_pymc_model(model)


def test_a_harder_fit_gets_more_sweeps_and_they_are_fixed_after_warm_up():
    rng, found = np.random.default_rng(0), []
    X = rng.random((100, 3))
    for noise in (3.0, 0.01):
        model = regression(X, rng.normal(np.sin(6 * X[:, 0] * X[:, 1]) + X[:, 2], noise))
        idata, _ = sample(model=model, draws=100, tune=200, chains=1, random_seed=0)
        (sweeps,) = np.unique(idata.sample_stats["f_sweeps"])
        found.append(sweeps)
    assert found[0] <= 4 < found[1]


def test_sampling_state_goes_on_where_a_chain_was(data):
    with pm.Model() as model:
        f = psb.SoftBART("f", data.X, m=5, rough=20) + pm.Normal("b")
        pm.Poisson("y", pm.math.exp(f), observed=np.arange(len(data.y)) % 4)
        first, second = psb.SoftBARTStep(rng=1), psb.SoftBARTStep(rng=2)

    def run(step, point, draws):
        for _ in range(draws):
            point = step.step(point)[0]
        return point

    point = run(first, model.initial_point(), 120)
    first.stop_tuning()
    second.sampling_state = first.sampling_state
    assert not second.tune
    ends = [run(step, point, 3)["f_forest_fit__"][-len(data.y) :] for step in (first, second)]
    assert_allclose(*ends, atol=1e-5)
    assert np.abs(ends[0] - point["f_forest_fit__"][-len(data.y) :]).max() > 1e-3


@pytest.mark.parametrize(("options", "is_said"), [({}, True), ({"rough": False}, False)])
def test_the_log_says_that_giving_m_turns_the_rough_part_off(options, is_said, caplog):
    X = np.random.default_rng(0).random((500, 2))
    with regression(X, X[:, 0], m=20, **options), caplog.at_level("INFO", "pymc"):
        psb.SoftBARTStep()
    assert ("no rough part, because `m` was given" in caplog.text) == is_said
