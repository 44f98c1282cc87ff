"""Each model finds what was simulated. Bounds are posterior sds, or a share of the signal."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_softbart as psb
from pymc_softbart.term.spec import Spec

DRAWS = ("chain", "draw")


def error(draws, truth):
    return np.sqrt(np.mean((draws.mean(DRAWS).values - np.asarray(truth)) ** 2))


def assert_covers(row, truth, sd_below):
    assert abs(row["mean"] - truth) < 4 * row["sd"] < 4 * sd_below


def test_regression_uses_categories_gaps_and_weights(regression, new):
    assert error(regression.predict(new), new["true_mean"]) < 0.2
    assert_covers(regression.summary().loc["sigma"], 0.5, 0.04)
    assert list(regression.predictors()) == ["x", "site", "gappy"]


def test_new_outcomes_have_each_rows_noise(regression, new):
    outcomes = regression.predict(new, kind="outcome", random_seed=0)
    noise = (outcomes - regression.predict(new)) / regression.idata.posterior["sigma"]
    assert stats.kstest((noise.values * np.sqrt(new["weight"].values)).ravel(), "norm")[1] > 1e-4
    assert outcomes.equals(regression.predict(new, kind="outcome", random_seed=0))
    assert not outcomes.equals(regression.predict(new, kind="outcome", random_seed=1))


def test_summary_matches_the_draws(regression, train):
    summary, posterior = regression.summary(prob=0.5), regression.idata.posterior
    sigma, explained = posterior["sigma"].values, posterior["f"].values.var(axis=-1)
    r_squared = explained / (explained + sigma**2 * (1 / train["weight"]).mean())
    assert summary.loc["r_squared", "mean"] == pytest.approx(r_squared.mean())
    assert summary.loc["sigma", "lower"] == pytest.approx(np.quantile(sigma, 0.25))
    assert summary.loc["sigma", "r_hat"] < 1.1


def test_probit_gives_the_chance_of_the_later_level(probit, new):
    assert probit.definition.levels == ("no", "yes")
    chance = probit.predict(new)
    assert error(chance, new["true_chance"]) < 0.1
    np.testing.assert_allclose(stats.norm.cdf(probit.predict(new, kind="link")), chance)
    events = probit.predict(new, kind="outcome", random_seed=0)
    assert set(np.unique(events)) == {0, 1}
    assert error(events, chance.mean(DRAWS)) < 1.2 * 0.5 / np.sqrt(events.sizes["draw"])


def test_varying_coefficient_separates_its_two_forests(varying, new):
    assert error(psb.predict(varying.idata, new, "alpha"), 2 * new["x"]) < 0.12
    assert error(psb.predict(varying.idata, new, "beta"), np.sin(2 * np.pi * new["x"])) < 0.15


def test_partial_linear_finds_coefficients_and_intercepts(partial, new):
    summary = partial.summary()
    assert_covers(summary.loc["coefficient[dose (µg/l)]"], 2, 0.05)
    assert_covers(summary.loc["coefficient[site[south/west]]"], 0, 0.1)
    assert_covers(summary.loc["coefficient[site[東]]"], -1, 0.1)
    assert_covers(summary.loc["sigma"], 0.5, 0.04)
    intercept = partial.idata.posterior["intercept"]
    assert list(intercept["group"]) == list(range(0, 80, 10))
    assert error(intercept - intercept.mean("group"), np.linspace(-1.4, 1.4, 8)) < 0.16
    assert error(partial.predict(new), new["true_partial"]) < 0.25


def test_linear_term_carries_a_trend_beyond_the_data(partial, new):
    rows = new.iloc[[0, 0]].assign(**{"dose (µg/l)": [0, 100]})
    slope = partial.predict(rows).values @ [-0.01, 0.01]
    np.testing.assert_allclose(slope, partial.idata.posterior["coefficient"][..., 0])


def test_new_groups_are_refused_or_drawn_once_each(partial, new):
    rows = new.iloc[[0] * 4].assign(clinic=[0, 5, 5, 6])
    with pytest.raises(ValueError, match=r"'clinic' has a group unseen at fit: 5, 6.*new_groups"):
        partial.predict(rows)
    draws, posterior = (
        partial.predict(rows, new_groups=True, random_seed=0),
        partial.idata.posterior,
    )
    known, first, again, second = draws.values[0].T
    np.testing.assert_array_equal(first, again)
    rest = known - posterior["intercept"].values[0, :, 0]
    standard = (np.array([first, second]) - rest) / posterior["group_sd"].values[0]
    assert stats.kstest(standard.ravel(), "norm")[1] > 1e-4
    assert abs(np.corrcoef(standard)[0, 1]) < 4 / np.sqrt(len(rest))


@pytest.mark.statistical
def test_probit_partial_linear_with_a_boolean_outcome(train, sample):
    latent = np.sin(2 * np.pi * train["x"]) + train["dose (µg/l)"]
    data = train.assign(event=latent + np.random.default_rng(0).normal(size=len(train)) > 0)
    fit = sample(psb.PartialLinear("event ~ x", data, linear="`dose (µg/l)`", family="probit"))
    assert_covers(fit.summary().loc["coefficient[dose (µg/l)]"], 1, 0.2)
    link = fit.predict(kind="link")
    assert error(link, latent) < 2.5 * np.sqrt(link.var(DRAWS).mean()) < latent.std()


@pytest.mark.statistical
def test_a_tiny_unit_far_from_zero_gives_the_same_fit(varying, train, new, sample):
    data = train.assign(varying=1e-6 * (train["varying"] + 1e9))
    fit = sample(psb.VaryingCoefficient("varying ~ x", data, covariate="dose (µg/l)"))
    expected = varying.predict(new)
    # With 30 effective draws each, two means differ by a quarter of a posterior sd.
    gap = error(1e6 * fit.predict(new) - 1e9, expected.mean(DRAWS))
    assert gap < 0.5 * expected.std(DRAWS).mean()
    summary = fit.summary()
    assert_covers(1e6 * summary.loc["sigma"], 0.3, 0.03)
    assert_covers(summary.loc["r_squared"], varying.summary()["mean"]["r_squared"], 0.02)


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e9)])
def test_priors_follow_the_outcomes_unit(train, factor, shift):
    def scales(y):
        options = {"linear": "weight", "group_intercepts": "clinic"}
        model = psb.PartialLinear("y ~ x", train.assign(y=y), **options).model
        prior = Spec.from_bytes(model["f_spec"].get_value()).priors[0]
        nodes = [model[name].owner for name in ("sigma", "group_sd")]
        graphs = [node.op.dist_params(node)[-1] for node in nodes]
        graphs.append(model["coefficient"][0])
        evaluate = pm.compile([model["coefficient_standard"]], graphs, mode="FAST_COMPILE")
        return np.array([prior.loc - y.min(), prior.scale, *evaluate([1.0])])

    expected = factor * scales(train["y"])
    np.testing.assert_allclose(scales(factor * train["y"] + shift), expected, rtol=1e-5)


def test_causal_forest_removes_confounding(causal, train, new):
    treated, summary = train["arm"] == "treated", causal.summary()
    naive = train["causal"][treated].mean() - train["causal"][~treated].mean()
    assert naive > train["true_effect"].mean() + 1.5
    assert_covers(summary.loc["average_effect"], train["true_effect"].mean(), 0.12)
    assert_covers(summary.loc["average_effect_treated"], train["true_effect"][treated].mean(), 0.12)
    assert error(causal.conditional_effect(new[["x", "site"]]), new["true_effect"]) < 0.3
    assert np.abs(causal.predictors(new)["propensity"] - new["true_propensity"]).mean() < 0.08


def test_effects_are_contrasts_of_predictions_and_their_means(causal, train, new):
    contrast = causal.predict(new.assign(arm="treated")) - causal.predict(new.assign(arm="control"))
    np.testing.assert_allclose(contrast, causal.conditional_effect(new))
    np.testing.assert_allclose(causal.average_effect(new), contrast.mean("row"))
    effect = causal.idata.posterior["effect"].values[..., train["arm"] == "treated"]
    np.testing.assert_allclose(causal.average_effect(treated=True), effect.mean(axis=-1))
    with pytest.raises(ValueError, match="no treated row"):
        causal.average_effect(new.assign(arm="control"), treated=True)


def test_predictions_equal_the_pymc_models_own_mean(any_fit):
    """The mean is written twice, in PyTensor and in NumPy."""
    model, posterior = any_fit.model, any_fit.idata.posterior
    point = {rv.name: posterior[rv.name].values[0, -1] for rv in model.free_RVs}
    parameter = model["y"].owner.op.dist_params(model["y"].owner)[0]
    mean = pm.compile(model.free_RVs, parameter, mode="FAST_COMPILE", on_unused_input="ignore")
    np.testing.assert_allclose(any_fit.predict()[0, -1], mean(*point.values()), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (psb.Regression, {}),
        (psb.VaryingCoefficient, {"covariate": "weight"}),
        (psb.PartialLinear, {"linear": "weight"}),
        (psb.CausalForest, {"treatment": "arm", "propensity": "true_propensity"}),
    ],
)
def test_min_sigma_truncates_the_prior_of_sigma(model, arguments, train):
    def density(**bound):
        sigma = model("y ~ x", train, **arguments, **bound).model["sigma"]
        return np.exp([pm.logp(sigma, at).eval(mode="FAST_COMPILE") for at in (0.9, 1.5, 4.0)])

    free, bounded = density(), density(min_sigma=1.0)
    assert bounded[0] == 0
    assert bounded[1] > free[1]
    assert bounded[1] / bounded[2] == pytest.approx(free[1] / free[2])


def test_min_sigma_binds_and_is_saved(train, sample, tmp_path):
    fit = sample(psb.Regression("causal ~ x + arm", train, min_sigma=2), draws=30, tune=60)
    sigma = fit.idata.posterior["sigma"]
    assert 2 < sigma.min() <= sigma.max() < 2.1  # the data alone would give 0.5
    fit.save(tmp_path / "fit.nc")
    loaded = psb.load(tmp_path / "fit.nc").model["sigma"]
    assert pm.logp(loaded, 1.9).eval(mode="FAST_COMPILE") == -np.inf


def test_min_sigma_must_make_sense(train):
    with pytest.raises(ValueError, match="`min_sigma` must be in"):
        psb.Regression("y ~ x", train, min_sigma=-1)
    with pytest.raises(ValueError, match="no noise sd"):
        psb.PartialLinear("ill ~ x", train, linear="weight", family="probit", min_sigma=1)
