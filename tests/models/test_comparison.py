"""Log-likelihoods are on one scale and of one unit, and survival times stay within follow-up."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_softbart as psb
from pymc_softbart.posterior.trace import group
from tests.prior_fit import fit_from_prior

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.random(30), "y": rng.lognormal(size=30), "w": np.arange(30) % 4})
DATA["seen"] = np.arange(30) % 3 > 0


def drawn(outcome, data=DATA, draws=5, **options):
    return fit_from_prior(
        psb.Regression(f"{outcome} ~ x", data, m=2, leaf_scale=0.1, **options), draws
    )


def test_a_gaussian_model_of_the_log_has_the_lognormal_density():
    fit = drawn("log(y)")
    mu, sigma = fit.predict(), group(fit.idata, "posterior")["sigma"].values[..., None]
    expected = stats.lognorm.logpdf(DATA["y"], sigma, scale=np.exp(mu))
    assert_allclose(fit.log_likelihood(), expected)
    assert_allclose(fit.log_likelihood(DATA[5:9]), expected[..., 5:9])
    assert_allclose(group(fit.with_log_likelihood(), "log_likelihood")["y"], expected)
    assert_allclose(
        fit.log_likelihood(jacobian=False), stats.norm.logpdf(np.log(DATA["y"]), mu, sigma)
    )


@pytest.mark.parametrize(
    ("outcome", "options", "expected"),
    [
        ("sqrt(y)", {"family": "gamma", "weights": "w"}, -DATA["w"] * np.log(2 * DATA["y"] ** 0.5)),
        ("log1p(y)", {"weights": "w"}, -np.log1p(DATA["y"]) * (DATA["w"] > 0)),
        ("I(y / 365)", {"family": "weibull", "event": "seen"}, -np.log(365) * DATA["seen"]),
        ("I(1 / y)", {}, -2 * np.log(DATA["y"])),
        ("I(y - w)", {}, 0),
        ("I(2 * w)", {"family": "poisson"}, 0),
    ],
)
@pytest.mark.parametrize("dtype", [float, "float32"])
def test_the_jacobian_counts_as_the_density_does(outcome, options, expected, dtype):
    fit = drawn(outcome, DATA.astype({"y": dtype}), **options)
    added = fit.log_likelihood() - fit.log_likelihood(jacobian=False)
    assert_allclose(added, np.broadcast_to(expected, added.shape), atol=1e-5)


@pytest.mark.parametrize("outcome", ["I((y - 1)**2)", "abs(y - 1)", "I(y / (w + 1))", "sqrt(w)"])
def test_an_outcome_with_no_scale_of_its_own_is_named(outcome):
    fit = drawn(outcome)
    with pytest.warns(UserWarning, match="only with models of that same outcome"):
        found = fit.log_likelihood()
    assert_allclose(found, fit.log_likelihood(jacobian=False))


def test_loo_leaves_out_one_copy_at_a_time():
    fit = drawn("seen", family="bernoulli", weights="w", draws=200)
    rows = DATA.loc[DATA.index.repeat(DATA["w"])].reset_index(drop=True)
    single = type(fit)(psb.Regression("seen ~ x", rows, family="bernoulli"), fit.idata)
    with warnings.catch_warnings(action="ignore"):  # draws from the prior
        loos = [az.loo(each.with_log_likelihood(), pointwise=True) for each in (fit, single)]
    assert_allclose(*(each.elpd_i if hasattr(each, "elpd_i") else each.loo_i for each in loos))
    whole = group(fit.with_log_likelihood(copies=False), "log_likelihood")["y"]
    assert_allclose(whole, fit.log_likelihood()[..., DATA["w"].to_numpy() > 0])


@pytest.mark.parametrize(("weights", "cause"), [("w / 2", "not whole"), ("w * 10**7", "add up to")])
def test_rows_that_cannot_be_split_are_named(weights, cause):
    with pytest.warns(UserWarning, match=f"weights .*{cause}"):
        trace = drawn("seen", family="bernoulli", weights=weights).with_log_likelihood()
    assert group(trace, "log_likelihood").sizes["row"] == (DATA["w"] > 0).sum()


def test_rows_with_no_trials_are_left_out():
    trace = drawn("I(w > 1)", family="binomial", trials="w").with_log_likelihood()
    assert list(group(trace, "log_likelihood")["row"]) == list(DATA.index[DATA["w"] > 0])


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_restricted_mean_and_a_median_follow_from_the_survival_curve(family):
    fit, rows = drawn("y", family=family, event="seen"), DATA[:3]
    times = 2 * np.linspace(0, 1, 401) ** 4
    curves = fit.predict(rows, kind="survival", times=times)
    assert_allclose(
        fit.predict(rows, horizon=2), integrate.simpson(curves, x=times, axis=2), atol=1e-5
    )
    median = float(fit.predict(rows, kind="median")[0, 0, 0])
    assert fit.predict(rows, kind="survival", times=[median])[0, 0, 0, 0] == pytest.approx(0.5)
    curve = fit.partial_dependence("x", grid=[0.5], horizon=2)
    assert_allclose(curve[..., 0], fit.predict(DATA.assign(x=0.5), horizon=2).mean("row"))
    assert curve.long_name == "mean y up to 2"


def test_a_horizon_is_a_duration_where_the_outcome_is():
    options = {"family": "weibull", "event": "seen"}
    days, fit = (
        drawn("y", **options),
        drawn("y", DATA.assign(y=pd.to_timedelta(DATA["y"], "D")), **options),
    )
    assert_allclose(fit.predict(horizon=pd.Timedelta("36h")), days.predict(horizon=1.5))
    assert_allclose(fit.predict(horizon=np.inf), days.predict(horizon=np.inf))


def test_an_answer_beyond_follow_up_says_so_once():
    short = DATA.assign(y=DATA["y"].clip(upper=0.5), seen=DATA["y"] < 0.5)
    fit = drawn("y", short, family="lognormal", event="seen")
    for call in [
        fit.predict,
        lambda: fit.partial_dependence("x", short),
        lambda: fit.predict(kind="median"),
        lambda: fit.predict(kind="survival", times=[0.1, 1]),
        lambda: fit.predict(horizon=1),
    ]:
        with pytest.warns(UserWarning, match=r"Follow-up ends at 0\.5.*horizon=0\.5") as caught:
            call()
        assert len(caught) == 1
    assert fit.predict(horizon=0.5).max() <= 0.5 < fit.predict(horizon=np.inf).mean()
    assert drawn("y", short, family="lognormal").predict().min() > 0  # with no censoring


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gamma", {"horizon": 1}, 'needs the family "hazard"'),
        ("gamma", {"kind": "median"}, "`kind` must be one of"),
        ("weibull", {"horizon": 0}, "positive time"),
        ("weibull", {"horizon": 1, "kind": "link"}, "restricts the mean"),
    ],
)
def test_bad_questions_about_survival(family, options, message):
    with pytest.raises(ValueError, match=message):
        drawn("y", family=family).predict(**options)
