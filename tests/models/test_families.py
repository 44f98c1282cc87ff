"""Every family and kind of term: it agrees with its graph, is saved, and checks its outcome."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import pymc_softbart as psb
from benchmarks.multilevel_cases import CASES, simulate
from pymc_softbart.models.families import FAMILIES
from pymc_softbart.models.noise import noise_guess

DRAWS = ("chain", "draw")


def test_every_family_has_a_case():
    assert set(FAMILIES) <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_draws_and_graph_have_one_likelihood(name, drawn, log_likelihood_of_graph):
    _, fit = drawn(name)
    np.testing.assert_allclose(fit.log_likelihood()[0, -1], log_likelihood_of_graph(fit), atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_new_outcomes_centre_on_the_mean(name, drawn):
    _, fit = drawn(name)
    outcomes, mean = fit.predict(kind="outcome", random_seed=0), fit.predict()
    if "category" in mean.dims:
        outcomes = outcomes == mean["category"]
    gaps = (outcomes - mean).stack(each=(*DRAWS, "row"))
    assert (abs(gaps.mean("each")) < 4.5 * gaps.std("each") / gaps.sizes["each"] ** 0.5).all()


@pytest.mark.parametrize("name", CASES)
def test_a_fit_is_saved_and_plotted(name, drawn, tmp_path):
    case, fit = drawn(name)
    fit.save(tmp_path / "fit.nc")
    loaded, options = psb.load(tmp_path / "fit.nc"), {"kind": "outcome", "random_seed": 0}
    xr.testing.assert_equal(loaded.predict(case.data, **options), fit.predict(**options))
    xr.testing.assert_equal(loaded.log_likelihood(), fit.log_likelihood())
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert set(loaded.model.named_vars) == set(fit.model.named_vars)
    trace, panel = psb.plot_fit(loaded, ax=Figure().subplots(2))
    assert len(trace.lines) == 1
    assert all(np.isfinite(line.get_xydata()).all() for line in panel.lines)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gamma", {"family": "gaussian", "link": "log"}),
        ("bernoulli", {"link": "cloglog", "weights": "h"}),
        ("binomial", {"link": "probit", "offset": "z"}),
        ("beta", {"link": "probit", "sd": "x + (1 | h)"}),
        ("ordinal", {"link": "probit", "weights": "h", "varying": "z"}),
        ("categorical", {"weights": "h", "varying": "size"}),
        ("weibull", {"sd": "x", "weights": "h / 2"}),
        ("negative_binomial", {"sd": "x"}),
        ("weibull", {"entry": "x / 1000", "weights": "h"}),
        ("hazard", {"entry": "x / 1000", "weights": "h", "offset": "z", "varying": "size"}),
        ("hazard", {"event": "seen * (1 + (z > 0))", "linear": "size", "weights": "h"}),
        ("mixture", {"weights": "h", "offset": "z", "sd": "x + (1 | h)"}),
        ("hurdle_lognormal", {"weights": "h", "offset": "z", "sd": "x", "zero": "z + (1 | h)"}),
        ("zero_inflated_negative_binomial", {"weights": "h", "offset": "z", "linear": "size"}),
    ],
)
def test_arguments_combine(name, options, drawn, log_likelihood_of_graph):
    _, fit = drawn(name, **options)
    np.testing.assert_allclose(fit.log_likelihood()[0, -1], log_likelihood_of_graph(fit), rtol=1e-6)


def test_a_weight_counts_how_often_a_row_occurs(from_prior):
    data = simulate("poisson", 40, 0).data
    fit = from_prior(psb.Regression("y ~ x", data, family="poisson", weights="h"))
    once = fit.log_likelihood(data.assign(h=1))
    np.testing.assert_allclose(fit.log_likelihood(), once * data["h"].to_numpy())


DATA = pd.DataFrame({"x": np.arange(6.0), "y": [0, 1, 2, 3, 1, 2], "n": 2, "text": list("abcabc")})


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("y", {"family": "poison"}, "Did you mean 'poisson'"),
        ("y", {"family": "poisson", "link": "logit"}, "no link 'logit'"),
        ("I(y / 2)", {"family": "poisson"}, "is 0.5 at row position 1, but must be a count"),
        ("I(y - 1)", {"family": "negative_binomial"}, "is -1 at row position 0"),
        ("y", {"family": "gamma"}, "is 0 at row position 0, but must be positive"),
        ("I(y / 3)", {"family": "beta"}, "above 0 and below 1"),
        ("y", {"family": "bernoulli"}, "must have two values"),
        ("y", {"family": "binomial"}, "needs `trials`"),
        ("y", {"family": "binomial", "trials": "n"}, "exceeds the trials at row position 3"),
        ("y", {"family": "binomial", "trials": "n * 1.75"}, "must be a whole number"),
        ("y", {"trials": "n"}, "`trials` needs the family 'binomial'"),
        ("y", {"event": "n"}, "`event` needs the family 'weibull' or 'lognormal' or 'hazard'"),
        ("y", {"family": "weibull"}, "must be positive"),
        ("I(y + 1)", {"family": "weibull", "event": "n"}, "status == 2"),
        ("I(y + 1)", {"family": "lognormal", "event": "n > 5"}, "every time is censored"),
        ("text", {"family": "ordinal"}, "no declared order"),
        ("I(y > 1)", {"family": "categorical"}, 'Use "bernoulli"'),
        ("text", {"family": "categorical", "offset": "n"}, "offset cancels"),
        ("text", {}, '"categorical"'),
        ("y", {"family": "poisson", "sd": "x"}, "no noise of its own"),
        ("y", {"family": "poisson", "offset": "100 * x"}, r"log\(exposure\)"),
        ("y", {"zero": "x"}, "`zero` needs the family 'zero_inflated_poisson'"),
        ("y", {"nonproportional": "x"}, "`nonproportional` needs the family 'hazard'"),
        ("y", {"entry": "x"}, "`entry` needs the family"),
        ("I(y - 1)", {"family": "hurdle_gamma"}, "must be positive or 0"),
        ("I(y / 2)", {"family": "zero_inflated_poisson"}, "must be a count"),
        ("y", {"family": "mixture", "min_sigma": 1}, "no noise sd"),
        ("y", {"family": "mixture", "sd": "1", "sd_forest": {"m": 2}}, "no forest to set"),
        ("I(y + 1)", {"family": "hazard", "entry": "n"}, "below that row's time"),
        ("I(y + 1)", {"family": "hazard", "event": "n"}, "one code for a censored"),
        ("I(y + 1)", {"family": "hazard", "event": "text"}, "one code for a censored"),
        ("y", {"sd": "x", "min_sigma": 1}, "no noise sd"),
        ("y", {"sd_forest": {"m": 5}}, "Give `sd` too"),
        ("y", {"noise_prior": "flat"}, "`noise_prior` must be one of"),
        ("y", {"weights": "x - 1"}, "must be positive or 0"),
        ("y", {"varying": "x"}, "both the varying term and a predictor"),
        ("cbind(y, n)", {}, 'family="binomial"'),
        ("Surv(y, n)", {}, 'event="status"'),
    ],
)
def test_what_does_not_suit_a_family_is_refused(outcome, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        psb.Regression(f"{outcome} ~ x", DATA, **options)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (psb.Regression, {}),
        (psb.VaryingCoefficient, {"covariate": "weight"}),
        (psb.PartialLinear, {"linear": "weight"}),
        (psb.CausalForest, {"treatment": "arm", "propensity": "true_propensity"}),
    ],
)
def test_a_binary_outcome_is_never_gaussian_in_silence(model, arguments, train):
    with pytest.warns(UserWarning, match="only two values"):
        model("I(y > 1) ~ x", train, **arguments)
    assert model("I(y > 1) ~ x", train, family="gaussian", **arguments).family == "gaussian"


def test_ordered_classes_keep_their_order_and_labels(from_prior):
    levels = ["low", "medium", "high"]
    data = DATA.assign(y=pd.Categorical(levels * 2, [*levels, "unused"], ordered=True))
    fit = from_prior(psb.Regression("y ~ x", data, family="ordinal"))
    assert list(fit.predict()["category"].values) == levels
    assert set(np.unique(fit.predict(kind="outcome"))) == set(levels)


@pytest.mark.parametrize("lowest", [None, 0.4])
def test_the_noise_prior_is_barts(lowest, train, interpreter):
    sigma = psb.Regression("y ~ x", train, min_sigma=lowest).model["sigma"]
    guess = noise_guess(train[["x"]], train["y"].to_numpy())
    variance = stats.invgamma(1.5, scale=guess**2 * stats.chi2.ppf(0.1, 3) / 2)
    assert variance.cdf(guess**2) == pytest.approx(0.9)
    kept, at = variance.sf((lowest or 0) ** 2), np.array([0.5, 1.0, 9.0])
    expected = variance.logpdf(at**2) + np.log(2 * at / kept)
    np.testing.assert_allclose(pm.logp(sigma, at).eval(mode=interpreter), expected)
    draws = pm.draw(sigma, 300, random_seed=0, mode=interpreter)
    assert stats.kstest(variance.sf(draws**2) / kept, "uniform").pvalue > 1e-4
    earlier = psb.Regression("y ~ x", train, noise_prior="half_cauchy").model["sigma"]
    expected = stats.halfcauchy.logpdf(at, scale=guess)
    np.testing.assert_allclose(pm.logp(earlier, at).eval(mode=interpreter), expected)


def test_a_model_keeps_its_density_in_another_process():
    """As on a cluster. It has weights, censoring, and the prior of sigma."""
    case = simulate("lognormal", 40, 0)
    model = psb.Regression("y ~ x", case.data, **case.arguments, weights="h", min_sigma=0.1).model
    point = model.initial_point()
    script = (
        "import pickle, sys; model, point = pickle.load(sys.stdin.buffer); "
        "print(model.compile_logp(mode='FAST_COMPILE')(point))"
    )
    sent = cloudpickle.dumps((model, point))
    found = subprocess.check_output([sys.executable, "-c", script], input=sent)
    assert float(found) == pytest.approx(model.compile_logp(mode="FAST_COMPILE")(point))
