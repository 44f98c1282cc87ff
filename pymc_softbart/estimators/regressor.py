"""The regressor."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from ..models.gibbs import sample_forest
from ..posterior.trace import group
from ..predictors.column import Floats
from ..predictors.roles import check_varies
from .base import SoftBARTEstimator


class SoftBARTRegressor(RegressorMixin, SoftBARTEstimator):
    """The Gaussian model of `Regression`, as a scikit-learn regressor.

    Parameters
    ----------
    m, alpha, beta, rough, sparse, monotone
        As for `SoftBART`.
    prior : mapping, optional
        Further settings of `SoftBART`, such as `loc` or `split_prior`.
    noise_prior : {"inverse_gamma", "half_cauchy"}, optional
        As for `Regression`.
    draws, tune : int
        Sweeps that each chain keeps, and that it discards first. Sparsity begins after 100.
    chains : int
        They run one after another. With several, `fit` warns if they disagree.
    random_state : int, RandomState or Generator, optional
    progressbar : bool
        Show the progress of `fit` on a terminal or in a notebook.

    Attributes
    ----------
    idata_ : DataTree
        Draws of the forest `f` and of `sigma`, and the training rows, for `psb.diagnose`,
        `psb.predict`, `psb.variable_importance` and `psb.partial_dependence`.
    """

    def __init__(
        self,
        m: int | None = None,
        alpha: float | None = 0.95,
        beta: float | None = 2.0,
        *,
        rough: bool | int | None = None,
        sparse: bool = True,
        monotone: Mapping[Any, int] | None = None,
        prior: Mapping[str, Any] | None = None,
        noise_prior: str | None = None,
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 1,
        random_state: Any = None,
        progressbar: bool = True,
    ) -> None:
        run = {"draws": draws, "tune": tune, "chains": chains, "random_state": random_state}
        run |= {"progressbar": progressbar, "monotone": monotone}
        super().__init__(m, alpha, beta, rough=rough, sparse=sparse, prior=prior, **run)
        self.noise_prior = noise_prior

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior, given X (n, P), an outcome (n,), and how often each row occurs."""
        X, y, counts = self._read_training(X, y, sample_weight, np.float64)
        check_varies(y, "y", "outcome")
        return self._keep(sample_forest(X, y, binary=False, counts=counts, **self._options()))

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The posterior mean (n,), and if asked the sd of a new outcome, noise included."""
        mean, variance = self._reduce(X, lambda f: np.column_stack([f.mean(1), f.var(1)])).T
        if not return_std:
            return mean
        sigma = group(self.idata_, "posterior")["sigma"].values
        return mean, np.sqrt(variance + np.mean(sigma**2))
