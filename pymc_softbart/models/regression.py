"""One forest, for a continuous or a binary outcome."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..adapter.term import SoftBART
from ..posterior.predict import predict
from ..predictors.column import Floats
from .base import FormulaModel
from .frame import Frame
from .priors import noise_guess


class Regression(FormulaModel):
    """``y ~ Normal(f(x), sigma / sqrt(weight))``, as in Linero and Yang (2018).

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a + log(b)"`` or ``"y ~ . - id"``.
    data : pandas or polars frame
    weights : str, optional
        The column with each row's relative precision.
    min_sigma : float, optional
        A lower bound on sigma, for data with so little noise that chains disagree.
    **forest
        Settings of `SoftBART`, such as `m` or `sparse`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        min_sigma: float | None = None,
        **forest: Any,
    ) -> None:
        super().__init__(formula, data, forest, weights=weights, min_sigma=min_sigma)
        self._weights = None if weights is None else self._variable(weights, "weights")
        self._read_predictors(self._weights)
        self._build()

    def _declare(self, X: pd.DataFrame, y: Floats) -> None:
        weights = self._read_weights(self._data)
        f = SoftBART("f", X, dims="row", **self._forest)
        noise = self._declare_sigma(noise_guess(X, y, weights))
        if weights is not None:
            noise = noise / pm.math.sqrt(pm.Data("weights", weights, dims="row"))
        pm.Normal("y", f, noise, observed=y, dims="row")

    def _link(self, idata: Any, frame: Frame, rng: np.random.Generator | None) -> xr.DataArray:
        return predict(idata, self._predictors(frame), "f")

    def _noise_factor(self, frame: Frame) -> Floats:
        weights = self._read_weights(frame)
        return super()._noise_factor(frame) if weights is None else weights**-0.5

    def _read_weights(self, frame: Frame) -> Floats | None:
        if self._weights is None:
            return None
        weights = self._weights.read_as("weight", frame).numbers()
        if weights.min() <= 0:
            raise ValueError(
                f"The weight {self._weights.name!r} must be positive, but is {weights.min():g} at "
                f"row position {weights.argmin()}. Drop the rows that should not count."
            )
        return weights


class Probit(FormulaModel):
    """``y ~ Bernoulli(Phi(f(x)))``.

    Parameters
    ----------
    formula : str
        The outcome has two values of any type. The event is the later in a category's order, or
        else in sorted order, and "yes" against "no". To choose it, write ``"I(y == 'ill') ~ ."``.
    data : pandas or polars frame
    **forest
        Settings of `SoftBART`, such as `m` or `sparse`.
    """

    def __init__(self, formula: str, data: Any, **forest: Any) -> None:
        super().__init__(formula, data, forest, binary=True)
        self._read_predictors()
        self._build()

    def _declare(self, X: pd.DataFrame, y: Floats) -> None:
        f = SoftBART("f", X, dims="row", **self._forest)
        pm.Bernoulli("y", p=pm.math.invprobit(f), observed=y.astype(int), dims="row")

    def _link(self, idata: Any, frame: Frame, rng: np.random.Generator | None) -> xr.DataArray:
        return predict(idata, self._predictors(frame), "f")
