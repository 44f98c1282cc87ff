"""The classifier."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from ..models.gibbs import run_chains, sample_forest
from ..models.likelihoods import general_sweeps, softmax
from ..models.monotone import NO_DIRECTION
from ..models.priors import class_prior
from ..predictors.column import Floats
from ..predictors.levels import preview
from ..predictors.text import check_spellings
from .base import SoftBARTEstimator


class SoftBARTClassifier(ClassifierMixin, SoftBARTEstimator):
    """The model of `Probit`, or for more classes the categorical one, as a scikit-learn classifier.

    Parameters
    ----------
    m, alpha, beta, rough, sparse, prior, draws, tune, chains, random_state, progressbar
        As for `SoftBARTRegressor`.
    monotone : mapping, optional
        As for `SoftBART`, of the probability of the second of two classes.

    Attributes
    ----------
    classes_ : ndarray of shape (classes,)
    idata_ : DataTree
        Draws of the term `f`: the probit of the second class's probability, or of more than two
        classes a forest for each, whose softmax is their probabilities.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior, given X (n, P), labels (n,), and how often each row occurs."""
        declared = isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
        X, y, counts = self._read_training(X, y, sample_weight, None)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if not declared:
            check_spellings("y", classes.tolist())
        if len(classes) == 1:
            raise ValueError(f"y has only one class, {preview(classes.tolist())}. It needs two.")
        self.classes_, options = classes, self._options()
        if len(classes) == 2:
            y = codes.astype(np.float64)
            return self._keep(sample_forest(X, y, binary=True, counts=counts, **options))
        if options["monotone"]:
            raise ValueError(NO_DIRECTION)
        prior = class_prior(codes, counts)
        sweeps = partial(general_sweeps, softmax, codes, counts, self.tune)
        options = prior | options
        options["loc"] = np.broadcast_to(options["loc"], np.shape(prior["loc"]))
        return self._keep(run_chains(X, sweeps, **options))

    def predict_proba(self, X: Any) -> Floats:
        """The posterior probability of each of `classes_`, shape (n, classes)."""

        def probabilities(f: Floats) -> Floats:
            if len(self.classes_) == 2:
                return np.column_stack([special.ndtr(-f).mean(1), special.ndtr(f).mean(1)])
            return special.softmax(f.reshape(len(f), -1, len(self.classes_)), axis=2).mean(1)

        return self._reduce(X, probabilities)

    def predict(self, X: Any) -> NDArray[Any]:
        """The most probable class, shape (n,)."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
