"""Goals, time limits and checkpoints. The clock is one that each draw moves on by a second."""

import warnings
from pathlib import Path

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.models import rounds
from pymc_softbart.posterior.trace import group

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
SHORT = QUIET | {"tune": 60, "chains": 2, "softbart": {"sweeps": 1}}


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def _small(interpreter, monkeypatch):
    monkeypatch.setattr(rounds, "_TRIAL", 10)
    monkeypatch.setattr(rounds, "_FEWEST", 3)
    with pytensor.config.change_flags(mode=interpreter):
        yield


def counts(train, **arguments):
    """With no variable beside the forest, it is quick to build and to sample."""
    data = train[:20].assign(n=train["clinic"] // 30)
    return psb.Regression("n ~ x", data, family="poisson", m=2, leaf_scale=0.1, **arguments)


@pytest.fixture(scope="module")
def model(train):
    return counts(train, weights="weight", offset="log(weight)")


@pytest.fixture
def clock(monkeypatch):
    """A callback that counts draws, and raises its `error` at the draw `last`."""

    def tick(trace, draw):
        tick.now += 1
        if tick.now == tick.last:
            raise tick.error

    tick.now, tick.last, tick.error = 0, None, Killed
    monkeypatch.setattr(rounds, "monotonic", lambda: tick.now)
    return tick


def length(fit):
    return group(fit, "posterior").sizes["draw"]


@pytest.mark.statistical
def test_samples_until_the_ess_is_reached(model, caplog):
    with caplog.at_level("INFO", "pymc"):
        fit = model.fit(draws=10, min_ess=30, **SHORT)
    assert psb.diagnose(fit).convergence["ess_min"].min() >= 30
    assert length(fit) > 10
    assert fit.idata.posterior.attrs["stopped_by"] == "min_ess"
    assert "Reached min_ess=30" in caplog.text


@pytest.mark.statistical
def test_the_advice_to_go_on_clears_the_verdict(model):
    fit = model.fit(draws=30, **SHORT)
    fit.idata = fit.idata.isel(draw=np.arange(30).repeat(2))  # so they are worth about 60 at most
    (problem,) = psb.diagnose(fit).problems
    assert problem.endswith('fit = fit.extend(min_ess="auto").')
    assert psb.diagnose(fit.extend(min_ess="auto", **QUIET)).ok


def test_stops_when_the_time_is_up(model, clock):
    options = SHORT | {"callback": clock, "idata_kwargs": {"log_likelihood": True}}
    with pytest.warns(UserWarning, match="time is up .* smallest ESS is .* short of the goal"):
        fit = model.fit(min_ess=1e6, minutes=3, **options)
    assert fit.idata.log_likelihood.sizes["draw"] == length(fit)
    assert 180 - 2 * 3 < clock.now <= 180
    assert clock.now == 2 * (60 + length(fit))
    assert fit.idata.posterior.attrs["stopped_by"] == "minutes"


def test_an_error_in_a_later_round_loses_no_draws(model, clock):
    clock.last, clock.error = 2 * 70 + 1, MemoryError
    with pytest.warns(UserWarning, match="failed: MemoryError|Interrupted"):
        assert length(model.fit(minutes=9, callback=clock, **SHORT)) == 10


def test_a_killed_run_goes_on_from_its_checkpoint(model, train, clock, tmp_path):
    options = SHORT | {"draws": 45, "checkpoint": tmp_path / "run.nc", "callback": clock}
    clock.last = 2 * (60 + 10 + 30) + 5
    with pytest.raises(Killed):
        model.fit(**options)
    saved = psb.load(options["checkpoint"])
    assert length(saved) == 40

    with pytest.raises(ValueError, match=r"Cannot go on from .* another `checkpoint`"):
        counts(train, offset="log(weight)").fit(**options)
    clock.now, clock.last = 0, None
    fit = model.fit(**options)
    assert clock.now == 2 * 5
    assert fit.predict().isel(draw=slice(40)).equals(saved.predict())
    assert length(psb.load(options["checkpoint"])) == length(fit) == 45


def test_a_trace_has_checkpoints_too_and_an_interrupt_keeps_whole_rounds(model, clock, tmp_path):
    first = model.fit(draws=5, **SHORT).idata
    options = QUIET | {"model": model.model, "checkpoint": tmp_path / "run.nc", "callback": clock}
    clock.last, clock.error = 2 * 10 + 1, KeyboardInterrupt
    with pytest.warns(UserWarning, match="Interrupted, with 1[56] draws"):
        psb.extend(first, 12, **options)
    assert length(psb.extend(first, 12, **options)) == 17
    with pytest.raises(ValueError, match="does not begin with these draws"):
        psb.extend(first.isel(draw=[4, 0]), 12, **options)


def test_a_saved_fit_goes_on(causal, tmp_path, caplog):
    fit = causal
    fit.save(tmp_path / "fit.nc")
    with warnings.catch_warnings(action="error", category=UserWarning):
        longer = psb.load(tmp_path / "fit.nc").extend(draws=3, **QUIET)
    assert type(longer) is type(fit)
    assert "warm-up" not in caplog.text
    assert longer.predict().isel(draw=slice(150)).equals(fit.predict())
    assert (length(fit), length(longer)) == (150, 153)


def test_a_fit_of_the_first_release_goes_on():
    """Its forests have another format, and its propensity is now rounded differently."""
    fit = psb.load(Path(__file__).parents[1] / "causal" / "format_1.nc")
    longer = fit.extend(draws=1, tune=1, **QUIET)
    assert_allclose(longer.predict()[:, :-1], fit.predict(), rtol=1e-9)
