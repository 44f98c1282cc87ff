"""Soft BART as scikit-learn estimators. Importing this module needs scikit-learn."""

import warnings
from typing import Any, Self

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ..posterior.trace import group
from ..predictors import row_labels
from ..predictors.column import Floats
from ..predictors.levels import preview
from ..predictors.outcome import is_reordered
from ..predictors.roles import check_varies
from ..predictors.text import check_spellings
from .gibbs import sample_forest
from .reduction import reduce_any_rows
from .summary import warn_of_disagreement


def _check_pairing(X: Any, y: Any) -> None:
    """Rows pair by position. Object only where labels show that X or y alone was reordered."""
    x_index, y_index = row_labels(X), row_labels(y)
    if x_index is None or y_index is None:
        return
    positions = pd.RangeIndex(len(x_index))  # what a pipeline's step gives to rows without labels
    if x_index.equals(positions) or not is_reordered(y_index, x_index):
        return
    message = (
        "The indexes of X and y hold the same labels in another order, and rows pair by position. "
        "Use y.loc[X.index] to pair them by label, or y.to_numpy() if the positions are right."
    )
    if not y_index.equals(positions):
        raise ValueError(message)
    warnings.warn(message, stacklevel=4)


class _SoftBARTEstimator(BaseEstimator):
    def __init__(
        self,
        m: int = 20,
        alpha: float | None = 0.95,
        beta: float | None = 2.0,
        *,
        sparse: bool = True,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 1,
        random_state: Any = None,
    ) -> None:
        self.m = m
        self.alpha = alpha
        self.beta = beta
        self.sparse = sparse
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read_predictors(self, X: Any, *, reset: bool) -> Any:
        """A frame as it is, with its categories; anything else as an array of numbers."""
        if nw.dependencies.is_into_dataframe(X) and not isinstance(X, np.ndarray):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        return validate_data(self, X, reset=reset, ensure_all_finite="allow-nan")

    def _read_training(self, X: Any, y: Any, dtype: Any) -> tuple[Any, NDArray[Any]]:
        X = self._read_predictors(X, reset=True)
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        values = check_array(y, ensure_2d=False, dtype=dtype, ensure_min_samples=2, input_name="y")
        values = column_or_1d(values, warn=True)
        check_consistent_length(X, values)
        _check_pairing(X, y)
        return X, values

    def _sample(self, X: Any, y: Floats, *, binary: bool) -> Self:
        settings = self.get_params()
        seed = settings.pop("random_state")
        if not isinstance(seed, np.random.Generator):
            seed = check_random_state(seed).randint(2**31 - 1, size=4)
        self.idata_ = sample_forest(
            X, y, binary=binary, rng=np.random.default_rng(seed), **settings
        )
        warn_of_disagreement(self.idata_, "estimator.idata_", ConvergenceWarning)
        return self

    def _reduce(self, X: Any, statistic: Any) -> Floats:
        check_is_fitted(self, "idata_")
        return reduce_any_rows(self.idata_, self._read_predictors(X, reset=False), statistic)


class SoftBARTRegressor(RegressorMixin, _SoftBARTEstimator):
    """The model of `Regression`, as a scikit-learn regressor.

    Parameters
    ----------
    m, alpha, beta, sparse
        As for `SoftBART`.
    draws, tune : int
        Sweeps that each chain keeps, and that it discards first. Sparsity begins after 100.
    chains : int
        They run one after another. With several, `fit` warns if they disagree.
    random_state : int, RandomState or Generator, optional

    Attributes
    ----------
    idata_ : DataTree
        Draws of the forest `f` and of `sigma`, and the training rows, for `psb.diagnose`,
        `psb.predict`, `psb.variable_importance` and `psb.partial_dependence`.
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior, given an array or frame (n, P) and an outcome (n,)."""
        X, y = self._read_training(X, y, np.float64)
        check_varies(y, "y", "outcome")
        return self._sample(X, y, binary=False)

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The posterior mean (n,), and if asked the sd of a new outcome, noise included."""
        mean, variance = self._reduce(X, lambda f: np.column_stack([f.mean(1), f.var(1)])).T
        if not return_std:
            return mean
        sigma = group(self.idata_, "posterior")["sigma"].values
        return mean, np.sqrt(variance + np.mean(sigma**2))


class SoftBARTClassifier(ClassifierMixin, _SoftBARTEstimator):
    """The model of `Probit`, as a scikit-learn classifier for two classes.

    Parameters
    ----------
    m, alpha, beta, sparse, draws, tune, chains, random_state
        As for `SoftBARTRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
    idata_ : DataTree
        Draws of the forest `f`, the probit of the second class's probability.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Sample the posterior, given an array or frame (n, P) and labels (n,)."""
        declared = isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
        X, y = self._read_training(X, y, None)
        check_classification_targets(y)
        classes, events = np.unique(y, return_inverse=True)
        if not declared:
            check_spellings("y", classes.tolist())
        if len(classes) == 1:
            raise ValueError(f"y has only one class, {preview(classes.tolist())}. It needs two.")
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes: wrap "
                "this estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        self.classes_ = classes
        return self._sample(X, events.astype(np.float64), binary=True)

    def predict_proba(self, X: Any) -> Floats:
        """The posterior probability of each of `classes_`, shape (n, 2)."""
        return self._reduce(X, lambda f: np.column_stack([ndtr(-f).mean(1), ndtr(f).mean(1)]))

    def predict(self, X: Any) -> NDArray[Any]:
        """The more probable class, shape (n,)."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]
