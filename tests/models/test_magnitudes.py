"""Large counts, durations and exposures keep their meaning."""

import logging
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_softbart as psb
from pymc_softbart.adapter import compat

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(40), "days": RNG.integers(1, 900, 40), "on": [0, 1] * 20})
DATA = DATA.assign(count=RNG.integers(3e9, 9e9, 40), size=10**10, died=np.arange(40) % 4 > 0)
DATA = DATA.assign(time=pd.to_timedelta(DATA["days"], unit="D"))


@pytest.mark.parametrize("weights", [None, "days"])
@pytest.mark.parametrize(
    ("family", "trials"),
    [("poisson", None), ("negative_binomial", None), ("binomial", "size"), ("binomial", 10**10)],
)
def test_counts_keep_64_bits(from_prior, log_likelihood_of_graph, family, trials, weights):
    model = psb.Regression("count ~ x", DATA, family=family, trials=trials, weights=weights, m=1)
    assert_array_equal(model.model.rvs_to_values[model.model["y"]].data, DATA["count"])
    fit = from_prior(model, 2)
    assert_allclose(log_likelihood_of_graph(fit), fit.log_likelihood()[0, -1], rtol=1e-4)


def test_counts_that_a_float_cannot_hold_are_refused():
    with pytest.raises(ValueError, match=r"outcome 'count'.*at most 2\*\*53"):
        psb.Regression("count ~ x", DATA.assign(count=DATA["count"] * 10**8), family="poisson")
    with pytest.raises(ValueError, match=r"trials 'size'.*at most 2\*\*53"):
        psb.Regression("count ~ x", DATA.assign(size=1e20), family="binomial", trials="size")


@pytest.mark.parametrize("family", ["gaussian", "student", "gamma", "weibull", "lognormal"])
def test_a_duration_is_an_outcome_in_days(from_prior, family):
    days, time = (
        from_prior(psb.Regression(f"{name} ~ x", DATA, family=family, m=2), 2)
        for name in ("days", "time")
    )
    assert_array_equal(time.predict(), days.predict())
    assert time.predict().attrs["long_name"] == "time in days"
    other = pl.DataFrame({"x": DATA["x"].to_numpy(), "time": DATA["time"].to_numpy("m8[ms]")})
    assert_array_equal(time.log_likelihood(other), days.log_likelihood())
    with pytest.raises(TypeError, match="outcome is a duration"):
        time.log_likelihood(DATA.assign(time=DATA["days"]))


def test_times_and_horizons_are_of_the_outcome_s_kind(from_prior, tmp_path):
    options = {"family": "weibull", "event": "died", "treatment": "on", "propensity": 0.5}
    days, time = (
        from_prior(psb.CausalForest(f"{name} ~ x", DATA, **options), 2) for name in ("days", "time")
    )
    time.save(tmp_path / "fit.nc")
    time, times = psb.load(tmp_path / "fit.nc"), pd.to_timedelta(["36h", "365D"])
    expected = days.predict(kind="survival", times=[1.5, 365])
    for given in (times, list(times), times.to_pytimedelta(), times.to_numpy("m8[h]")):
        found = time.predict(kind="survival", times=given)
        assert_array_equal(found, expected)
    assert_array_equal(found.sel(time=[times[1]]), time.predict(kind="survival", times=times[1]))
    assert_array_equal(
        time.partial_dependence("x", kind="survival", times=times),
        days.partial_dependence("x", kind="survival", times=[1.5, 365]),
    )
    effects = time.conditional_effect(horizon=times[1]), days.conditional_effect(horizon=365)
    assert_array_equal(*effects)
    with pytest.raises(TypeError, match=r"`times` holds numeric.*Timedelta"):
        time.predict(kind="survival", times=[365])
    with pytest.raises(TypeError, match=r"`horizon` holds numeric.*Timedelta"):
        time.conditional_effect(horizon=365)
    with pytest.raises(ValueError, match="`times` takes numbers"):
        days.predict(kind="survival", times=times)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("time ~ x", {"family": "poisson"}),
        ("log(time) ~ x", {}),
        ("days ~ x", {"family": "poisson", "offset": "log(time)"}),
        ("days ~ x", {"weights": "time"}),
    ],
)
def test_elsewhere_a_duration_needs_a_unit(formula, options):
    with pytest.raises(TypeError, match=r"\.dt\.days") as caught:
        psb.Regression(formula, DATA, **options)
    assert "to_numeric" not in str(caught.value)


@pytest.mark.parametrize("longest", [1, 4, 12, 45])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma"])
def test_an_exposure_without_its_log_is_pointed_out(family, longest):
    rng = np.random.default_rng(0)
    x, share = rng.random(1000), rng.uniform(0.05, 1, 1000)
    mean = 5 * share * np.exp(x) * rng.gamma(5, 1 / 5, 1000)
    data = pd.DataFrame({"x": x, "y": mean if family == "gamma" else rng.poisson(mean)})
    data = data.assign(span=longest * share, logged=np.log(100 * longest * share))
    with pytest.warns(UserWarning, match=r'offset="log\(span\)"'):
        psb.Regression("y ~ x", data, family=family, offset="span")
    with warnings.catch_warnings(action="error", category=UserWarning):
        psb.Regression("y ~ x", data, family=family, offset="log(span)")
        psb.Regression("y ~ x", data, family=family, offset="logged")


@pytest.mark.parametrize("chains", [1, 2])
def test_every_check_reports_a_forest_that_never_moves(sample, interpreter, caplog, chains):
    model = psb.Regression("days ~ x", DATA, m=2)
    fit = sample(model, draws=10, tune=5, chains=chains, compile_kwargs={"mode": interpreter})
    assert "never moved" not in str(psb.diagnose(fit))
    for name in ("f", "f_forest"):
        draws = fit.idata.posterior[name].values
        draws[-1] = draws[-1, 0]
    assert "'f' never moved" in psb.diagnose(fit).problems[0]
    with pytest.warns(UserWarning, match="'f' never moved"):
        fit.summary()
    with caplog.at_level(logging.WARNING, "pymc"):
        compat.log_convergence(fit.idata, fit.model)
    assert "'f' never moved" in caplog.text
