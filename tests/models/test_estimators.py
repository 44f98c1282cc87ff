"""The scikit-learn faces, and the Gibbs samplers behind them."""

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pymc_softbart as psb
from pymc_softbart import SoftBARTClassifier, SoftBARTRegressor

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


def test_noise_has_its_posterior_where_the_trees_cannot_help():
    """With a constant predictor and 6 rows, the half-Cauchy prior of sigma matters."""
    y = np.array([-1.5, -1.0, 0.0, 0.0, 1.0, 1.5])
    regressor = SoftBARTRegressor(m=1, alpha=1e-9, draws=4000, tune=50, random_state=0)
    draws = np.log(regressor.fit(np.ones((6, 1)), y).idata_["posterior/sigma"].values.ravel())
    sigma, leaf = np.geomspace(1e-2, 1e2, 400)[:, None], np.geomspace(1e-5, 1e4, 400)
    density = sigma / (1 + (sigma / y.std()) ** 2) * leaf / (1 + (leaf / 0.75) ** 2)
    density *= sigma**-5 * np.exp(-(y @ y) / 2 / sigma**2) / np.sqrt(sigma**2 + 6 * leaf**2)
    expected = (density * np.log(sigma)).sum() / density.sum()
    batches = draws.reshape(40, -1).mean(axis=1)
    assert abs(draws.mean() - expected) < 4 * batches.std() / np.sqrt(40)


def test_pipelines_and_cross_validation(train):
    X = train[["x", "weight"]].to_numpy()
    pipeline = make_pipeline(StandardScaler(), SoftBARTRegressor(**SHORT))
    assert cross_val_score(pipeline, X, train["true_chance"], cv=3).min() > 0.95
    thirds = np.digitize(train["x"], [1 / 3, 2 / 3])
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        SoftBARTClassifier().fit(X, thirds)
    several = OneVsRestClassifier(SoftBARTClassifier(**SHORT))
    assert cross_val_score(several, X, thirds, cv=2).min() > 0.9
