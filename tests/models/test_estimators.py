"""The scikit-learn faces, and the Gibbs samplers behind them."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pymc_softbart as psb
from pymc_softbart import SoftBARTClassifier, SoftBARTRegressor
from pymc_softbart.posterior.trace import read_term
from pymc_softbart.posterior.wording import ESTIMATOR

SHORT = {"draws": 100, "tune": 150, "random_state": 0}


@pytest.mark.parametrize("estimator", [SoftBARTRegressor, SoftBARTClassifier])
def test_scikit_learns_own_checks(estimator):
    check_estimator(estimator(m=5, draws=10, tune=20), on_skip=None)


def test_regressor_takes_a_frame_with_categories_and_gaps(train, new):
    names = ["x", "site", "gappy"]
    y = train["true_mean"] + np.random.default_rng(0).normal(0, 0.5, len(train))
    regressor = SoftBARTRegressor(**SHORT, chains=2).fit(train[names], y)
    mean, sd = regressor.predict(new[names], return_std=True)
    assert np.sqrt(np.mean((mean - new["true_mean"]) ** 2)) < 0.25
    assert sd.mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(2 * len(train)))
    np.testing.assert_allclose(psb.predict(regressor.idata_, new).mean(("chain", "draw")), mean)
    assert not np.array_equal(*regressor.idata_["posterior/sigma"].values)
    with pytest.raises(ValueError, match="another order"):
        regressor.fit(train[names], y.sort_index())


def test_classifier_has_the_posterior_of_the_probit_model(probit, train, new):
    classifier = SoftBARTClassifier(**SHORT | {"draws": 1000})
    classifier.fit(probit.predictors(), train["ill"])
    assert list(classifier.classes_) == ["no", "yes"]
    expected = probit.predict(new)
    gap = classifier.predict_proba(probit.predictors(new))[:, 1] - expected.mean(("chain", "draw"))
    assert np.sqrt(np.mean(gap**2)) < 0.5 * expected.std(("chain", "draw")).mean()


@pytest.mark.parametrize("prior", [None, "half_cauchy"])
def test_noise_has_its_posterior_where_the_trees_cannot_help(prior):
    """With a constant predictor and 6 rows, the prior of sigma matters."""
    y = np.array([-1.5, -1.0, 0.0, 0.0, 1.0, 1.5])
    regressor = SoftBARTRegressor(
        m=1, alpha=1e-9, noise_prior=prior, draws=4000, tune=50, random_state=0
    )
    draws = np.log(regressor.fit(np.ones((6, 1)), y).idata_["posterior/sigma"].values.ravel())
    sigma, leaf = np.geomspace(1e-2, 1e2, 400)[:, None], np.geomspace(1e-5, 1e4, 400)
    guess = y.std(ddof=1)
    density = sigma**2 * stats.invgamma.pdf(sigma**2, 1.5, scale=guess**2 * 0.292)
    density = sigma / (1 + (sigma / guess) ** 2) if prior else density
    density = density * leaf / (1 + (leaf / 0.75) ** 2)
    density *= sigma**-5 * np.exp(-(y @ y) / 2 / sigma**2) / np.sqrt(sigma**2 + 6 * leaf**2)
    expected = (density * np.log(sigma)).sum() / density.sum()
    batches = draws.reshape(40, -1).mean(axis=1)
    assert abs(draws.mean() - expected) < 4 * batches.std() / np.sqrt(40)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [slice(None, None, -1), slice(10, 50)])
def test_rows_pair_by_position_after_a_step_drops_their_labels(train, rows):
    X, y = train[["x"]].to_numpy()[rows], train["y"].reset_index(drop=True).iloc[rows]
    regressor = SoftBARTRegressor(draws=5, tune=5, random_state=0)
    pipeline = make_pipeline(StandardScaler(), regressor).set_output(transform="pandas")
    expected = pipeline.fit(X, y.to_numpy()).predict(X)
    np.testing.assert_array_equal(pipeline.fit(X, y).predict(X), expected)


def test_unseen_levels_and_gaps_average_over_the_training_values(train):
    X = train[["x", "site"]].iloc[:50]
    regressor = SoftBARTRegressor(draws=20, tune=50, random_state=0).fit(X, train["y"].iloc[:50])
    new = pd.DataFrame({"x": [0.3, np.nan, 0.6], "site": ["island", "north", "north"]})
    with pytest.warns(UserWarning, match="2 row.*unseen at fit, in 'x', 'site'"):
        mean, sd = regressor.predict(new, return_std=True)
    pools = [
        psb.predict(regressor.idata_, each)
        for each in (X.assign(x=0.3), X.assign(site="north"), new[2:])
    ]
    noise = (regressor.idata_["posterior/sigma"].values ** 2).mean()
    np.testing.assert_allclose(mean, [pool.mean() for pool in pools])
    np.testing.assert_allclose(sd**2, [pool.var() + noise for pool in pools])
    with pytest.raises(ValueError, match="'north' and 'North '"):
        regressor.predict(new.assign(site="North "))
    with pytest.raises(ValueError, match="'Yes' and 'yes'"):
        SoftBARTClassifier().fit(X[:3], ["Yes", "yes", "no"])


@pytest.mark.filterwarnings("error")
def test_chains_are_compared(train):
    X, noise = train[["x"]].iloc[:60], np.random.default_rng(0).normal(size=60)
    regressor = SoftBARTRegressor(draws=500, tune=150, chains=2, random_state=0)
    assert psb.diagnose(regressor.fit(X, noise).idata_).convergence.loc["f", "entries"] == 60
    with pytest.warns(ConvergenceWarning, match="chains disagree about 'f'.*set_params"):
        regressor.set_params(draws=50, tune=0, chains=4).fit(X, np.sin(20 * X["x"]))


def test_advice_names_only_parameters_that_an_estimator_has():
    named = re.findall(r"(?:`|set_params\()(\w+)", " ".join(ESTIMATOR))
    assert {"draws", "tune"} <= set(named) <= set(SoftBARTRegressor().get_params())


def test_pipelines_and_cross_validation(train):
    X = train[["x", "weight"]].to_numpy()
    pipeline = make_pipeline(StandardScaler(), SoftBARTRegressor(**SHORT))
    assert cross_val_score(pipeline, X, train["true_chance"], cv=3).min() > 0.95
    thirds = np.digitize(train["x"], [1 / 3, 2 / 3])
    assert cross_val_score(SoftBARTClassifier(**SHORT), X, thirds, cv=2).min() > 0.9


def test_class_probabilities_follow_the_weights():
    """Each class is seen once at each x, so that all that is known of it lies in the weights."""
    x = np.linspace(0, 1, 30)
    truth = softmax([0 * x, 3 * x - 1.5, np.sin(4 * x)], axis=0)
    for shares in (truth, truth[:2] / truth[:2].sum(axis=0)):
        X, y = np.tile(x, len(shares))[:, None], np.repeat(["b", "c", "d"][: len(shares)], 30)
        classifier = SoftBARTClassifier(**SHORT).fit(X, y, 100 * shares.ravel())
        assert np.abs(classifier.predict_proba(x[:, None]) - shares.T).max() < 0.5 / np.sqrt(100)


def test_a_regressors_weight_counts_rows():
    x, noise = np.linspace(0, 1, 50), np.tile([-1.0, 1.0], 25)
    X, y = np.append(x, 0.5)[:, None], np.append(noise, 1e6)
    weights = np.append(np.where(noise > 0, 7.5, 2.5), 0)
    regressor = SoftBARTRegressor(**SHORT, m=1, alpha=1e-9).fit(X, y, weights)
    mean, sd = regressor.predict([[0.5]], return_std=True)
    np.testing.assert_allclose([*mean, *sd], [0.5, 0.75**0.5], atol=1 / np.sqrt(250))
    with pytest.warns(UserWarning, match="count as only 1. If the weights are relative"):
        regressor.fit(X, y, weights / weights.sum())
    with pytest.raises(ValueError, match="must not be negative"):
        regressor.fit(X, y, -weights)


@pytest.mark.parametrize("classes", [2, 3])
def test_the_prior_of_the_classifier_can_be_set(classes):
    X, y = np.random.default_rng(0).random((24, 2)), np.arange(24) % classes
    for prior, expected in [(None, 8), ({"loc": 0.25, "leaf_scale_df": 1}, 1)]:
        fitted = psb.SoftBARTClassifier(m=2, draws=2, tune=2, prior=prior).fit(X, y)
        found = read_term(fitted.idata_).spec.priors[0]
        assert (found.leaf_scale_df, found.loc) == (expected, pytest.approx(0.25 * bool(prior)))
