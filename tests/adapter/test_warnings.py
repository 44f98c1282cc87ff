"""What `pm.sample` says when it ends, and the packed forest in ArviZ."""

import logging
from functools import partial

import arviz as az
import numpy as np
import pymc as pm
import pytest

import pymc_softbart as psb
from pymc_softbart.adapter import compat

CHECKED = {"chains": 2, "compute_convergence_checks": True}


def said(caplog):
    return [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]


@pytest.fixture
def mirrored(data, sample):
    """Run a chain on y and one on -y: the likelihood is the same for f and -f."""

    def run(**options):
        with pm.Model():
            X = pm.math.log(pm.Data("X", 1 + data.X[:40]))  # the trace will not hold these rows
            f = psb.SoftBART("growth", X, loc=0, scale=2, m=5)
            y = data.y[:40] + 3
            sign = pm.Data("sign", 1.0)
            pm.Normal("y", sign * f, 0.3, observed=y)

            def turn(trace, draw):
                if draw.draw_idx == 159:
                    sign.set_value(-1.0)

            return sample(draws=100, tune=60, callback=turn, **CHECKED | options)

    return run


@pytest.mark.parametrize("var_names", [None, ["growth_forest"], ["growth"]])
def test_chains_that_disagree_are_named(mirrored, caplog, var_names):
    mirrored(var_names=var_names)
    (message,) = said(caplog)
    assert "disagree about 'growth'" in message


@pytest.mark.parametrize("option", [{"compute_convergence_checks": False}, {"quiet": True}])
def test_the_check_can_be_turned_off(mirrored, caplog, option):
    mirrored(**option)
    assert not said(caplog)


def test_chains_that_agree_pass_in_silence(data, build, sample, caplog):
    sample(build(data.X[:40], data.y[:40], sigma=1.0, leaf_scale=0.2, sparse=False), 300, **CHECKED)
    assert not said(caplog)


def test_the_verdict_is_that_of_diagnose(model, fit, caplog, monkeypatch):
    groups = compat.groups_of(fit)
    posterior = groups["posterior"]
    groups["posterior"] = posterior.assign(sigma=posterior["sigma"] + posterior["chain"])
    groups["sample_stats"] = groups["sample_stats"].assign(diverging=posterior["draw"] < 3)
    found = pm.sampling.mcmc.run_convergence_checks(compat.as_trace(groups), model)
    messages = [each.message for each in found]
    assert messages == list(psb.diagnose(compat.as_trace(groups)).problems)
    assert "disagree about 'sigma'" in messages[0]
    assert "3 divergence" in messages[1]

    groups["posterior"] = posterior[["exp_f"]]
    compat.log_convergence(compat.as_trace(groups), model)
    assert "'f' could not be checked" in said(caplog)[-1]


def test_the_trace_says_which_terms_predict_classes(data, sample):
    events = np.arange(120) % 2
    with pm.Model():
        pm.Poisson("deaths", pm.math.exp(psb.SoftBART("f", data.X, m=1)), observed=events)
        pm.OrderedProbit("grade", psb.SoftBART("g", data.X, m=1), [0.0], observed=events)
        stats = sample(draws=1, tune=1).sample_stats
    assert stats["g_classes"].all()
    assert not stats["f_classes"].any()


def test_pm_sample_may_be_rebound(data, build, sample, caplog, monkeypatch):
    monkeypatch.setattr(pm, "sample", partial(pm.sample, quiet=True))
    with caplog.at_level(logging.INFO, "pymc"):
        assert sample(build(data.X, data.y), 2, tune=2).posterior.sizes["draw"] == 2
    assert not caplog.records


def test_one_argument_keeps_the_forest_out_of_arviz(fit):
    table = az.summary(fit, var_names=["~f_forest"], kind="stats")
    assert {name.partition("[")[0] for name in table.index} == {"f", "exp_f", "sigma"}


def test_the_log_prior_is_that_of_the_other_variables(model, fit):
    found = pm.stats.compute_log_prior(
        fit, model=model, extend_inferencedata=False, progressbar=False
    )
    assert not found["f_forest"].any()
    expected = 0.5 * np.log(2 / np.pi) - 0.5 * fit.posterior["sigma"] ** 2
    np.testing.assert_allclose(found["sigma"], expected, rtol=1e-6)
