"""A slope that varies with the predictors."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..adapter.term import SoftBART
from ..posterior.predict import predict
from ..predictors.column import Floats
from ..predictors.roles import check_varies
from .base import FormulaModel
from .formula import check_apart
from .frame import Frame
from .priors import forest_settings, noise_guess

_FAR_FROM_ZERO = 5  # standard deviations


class VaryingCoefficient(FormulaModel):
    """``y ~ Normal(alpha(x) + z * beta(x), sigma)``, with two forests (Linero 2022).

    Parameters
    ----------
    formula : str
        The outcome, and the predictors x of both forests.
    data : pandas or polars frame
    covariate : str
        The column z. It is not centred: alpha is the mean where z is 0.
    beta_forest : mapping, optional
        Settings of `SoftBART` for beta.
    min_sigma : float, optional
        A lower bound on sigma, for data with so little noise that chains disagree.
    **forest
        Settings of `SoftBART` for alpha.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        covariate: str,
        beta_forest: Mapping[str, Any] | None = None,
        min_sigma: float | None = None,
        **forest: Any,
    ) -> None:
        beta_forest = forest_settings(beta_forest)
        super().__init__(
            formula, data, forest, covariate=covariate, beta_forest=beta_forest, min_sigma=min_sigma
        )
        self._covariate = self._variable(covariate, "covariate")
        self._read_predictors(self._covariate)
        check_apart(self._variables, self._covariate, "covariate")
        self._z = z = self._covariate.read_as("covariate", self._data).numbers()
        check_varies(z, covariate, "covariate")
        if abs(z.mean()) > _FAR_FROM_ZERO * z.std():
            warnings.warn(
                f"The covariate {covariate!r} lies far from 0, so alpha and beta can hardly be "
                f"told apart. Subtract a typical value, such as {z.mean():.4g}.",
                stacklevel=2,
            )
        self._beta_forest: dict[str, Any] = {
            "scale": float(np.ptp(self._y) / 4 / z.std())
        } | beta_forest
        self._build()

    def _declare(self, X: pd.DataFrame, y: Floats) -> None:
        z = pm.Data("z", self._z, dims="row")
        alpha = SoftBART("alpha", X, dims="row", **self._forest)
        beta = SoftBART("beta", X, dims="row", **self._beta_forest)
        sigma = self._declare_sigma(noise_guess(X, y, linear=self._z))
        pm.Normal("y", alpha + z * beta, sigma, observed=y, dims="row")

    def _link(self, idata: Any, frame: Frame, rng: np.random.Generator | None) -> xr.DataArray:
        X, z = self._predictors(frame), self._covariate.read_as("covariate", frame).numbers()
        return predict(idata, X, "alpha") + z * predict(idata, X, "beta").values
