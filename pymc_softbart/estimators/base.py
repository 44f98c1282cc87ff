"""What the estimators share."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_consistent_length, check_random_state, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data

from ..models.priors import forest_settings
from ..models.reduction import reduce_any_rows
from ..models.summary import warn_of_problems
from ..predictors import row_labels
from ..predictors.column import Floats
from ..predictors.outcome import is_reordered
from .weights import counted_rows, read_weights


def _check_pairing(X: Any, y: Any, name: str) -> None:
    """Rows pair by position. Object only where labels show that X or y alone was reordered."""
    x_index, y_index = row_labels(X), row_labels(y)
    if x_index is None or y_index is None:
        return
    positions = pd.RangeIndex(len(x_index))  # what a pipeline's step gives to rows without labels
    if x_index.equals(positions) or not is_reordered(y_index, x_index):
        return
    message = (
        f"The indexes of X and {name} hold the same labels in another order, and rows pair by "
        f"position. Use {name}.loc[X.index] to pair them by label, or {name}.to_numpy() if the "
        "positions are right."
    )
    if not y_index.equals(positions):
        raise ValueError(message)
    warnings.warn(message, stacklevel=4)


class SoftBARTEstimator(BaseEstimator):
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
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 1,
        random_state: Any = None,
        progressbar: bool = True,
    ) -> None:
        self.m = m
        self.alpha = alpha
        self.beta = beta
        self.rough = rough
        self.sparse = sparse
        self.monotone = monotone
        self.prior = prior
        self.draws = draws
        self.tune = tune
        self.chains = chains
        self.random_state = random_state
        self.progressbar = progressbar

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read_predictors(self, X: Any, *, reset: bool) -> Any:
        """A frame as it is, with its categories; anything else as an array of numbers."""
        if nw.dependencies.is_into_dataframe(X) and not isinstance(X, np.ndarray):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        return validate_data(self, X, reset=reset, ensure_all_finite="allow-nan")

    def _read_training(
        self, X: Any, y: Any, sample_weight: Any, dtype: Any
    ) -> tuple[Any, NDArray[Any], Floats]:
        X = self._read_predictors(X, reset=True)
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        values = check_array(y, ensure_2d=False, dtype=dtype, ensure_min_samples=2, input_name="y")
        values = column_or_1d(values, warn=True)
        check_consistent_length(X, values)
        _check_pairing(X, y, "y")
        _check_pairing(X, sample_weight, "sample_weight")
        return counted_rows(X, values, read_weights(sample_weight, len(values)))

    def _options(self) -> dict[str, Any]:
        """The parameters, as the samplers take them."""
        settings = self.get_params()
        settings |= forest_settings(settings.pop("prior"))
        seed = settings.pop("random_state")
        if not isinstance(seed, np.random.Generator):
            seed = check_random_state(seed).randint(2**31 - 1, size=4)
        return settings | {"rng": np.random.default_rng(seed)}

    def _keep(self, trace: Any) -> Self:
        self.idata_ = trace
        warn_of_problems(self, ConvergenceWarning)
        return self

    def _reduce(self, X: Any, statistic: Any) -> Floats:
        check_is_fitted(self, "idata_")
        return reduce_any_rows(self.idata_, self._read_predictors(X, reset=False), statistic)
