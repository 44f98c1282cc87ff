"""A model for CausalPy's experiments."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from causalpy.pymc_models import PyMCModel
from pymc_extras.prior import Prior

from ..adapter.data import set_data
from ..adapter.term import SoftBART
from ..models import priors as defaults
from ..models.noise import noise_guess
from ..predictors.column import Floats
from ..predictors.levels import preview
from ..predictors.text import suggestion

_ROWS, _UNITS, _COEFFICIENTS = "obs_ind", "treated_units", "coeffs"  # CausalPy's dimensions
_OUTSIDE = 0.25  # the share of new rows beyond the training range that gives a warning


def _columns_of(term: str, labels: list[str]) -> list[str]:
    """The design's column of that name, or the indicators of a category's levels."""
    found = [
        label
        for label in labels
        if label == term or (label.startswith(f"{term}[") and "]:" not in label)
    ]
    if not found:
        raise ValueError(
            f"`forest` names {term!r}, which the experiment does not have."
            f"{suggestion(term, labels)} Its columns are {preview(labels, 20)}."
        )
    if any(part in labels for part in found[0].split(":") if part != found[0]):
        raise ValueError(
            f"`forest` names the interaction {term!r}. If it is the effect, leave it out, so that "
            "it keeps its coefficient. Otherwise name its parts: a forest finds interactions."
        )
    return found


class CausalPyModel(PyMCModel):
    """``y ~ Normal(f(some terms) + other terms @ beta, sigma)`` as a model of CausalPy.

    The forest `f` holds the intercept, and the other terms are centred. Each treated unit has a
    forest of its own.

    Parameters
    ----------
    forest : str or sequence of str
        The terms of the experiment's formula, or the control units, that the forest takes. Leave
        out a trend, and a term whose coefficient the experiment reports as the effect.
    sample_kwargs : dict, optional
        Passed to `pm.sample`.
    priors : dict, optional
        A `Prior` for `beta` or `y_hat`, as for CausalPy's `LinearRegression`. By default both
        are scaled to the data.
    forest_settings : mapping, optional
        Settings of `SoftBART`, such as `m`.
    """

    checks_range = True  # more strictly than other models do, and with another remedy

    def __init__(
        self,
        forest: str | Sequence[str],
        sample_kwargs: dict[str, Any] | None = None,
        priors: dict[str, Any] | None = None,
        *,
        forest_settings: Mapping[str, Any] | None = None,
    ) -> None:
        terms = [forest] if isinstance(forest, str) else list(forest)
        if not terms or isinstance(forest, Mapping):
            raise ValueError('`forest` must name at least one term, as in forest=["age", "month"].')
        if unknown := sorted(set(priors or ()) - {"beta", "y_hat"}):
            raise ValueError(
                f"`priors` takes 'beta' and 'y_hat', not {unknown[0]!r}. The forest's prior is set "
                "in `forest_settings`."
            )
        super().__init__(sample_kwargs, priors)
        self._terms, self._settings = terms, defaults.forest_settings(forest_settings)
        self._given_priors = priors

    def build_model(self, X: xr.DataArray, y: xr.DataArray, coords: dict[str, Any] | None) -> None:
        """Declare the model, for X (obs_ind, coeffs) and y (obs_ind, treated_units)."""
        if self.named_vars:
            raise ValueError("This model has been fitted. Make a new one for each experiment.")
        coords = {_UNITS: ["unit_0"], **(coords or {})}
        self._labels = [str(label) for label in coords[_COEFFICIENTS]]
        design, outcomes = self._table(X), np.asarray(y, dtype=float)
        columns = (label for term in self._terms for label in _columns_of(str(term), self._labels))
        self._training = design[list(dict.fromkeys(columns))]
        linear = design.drop(columns=[*self._training, "Intercept"], errors="ignore")
        self._centre = linear.mean()

        each = pd.DataFrame([defaults.continuous_prior(outcome) for outcome in outcomes.T])
        scaled = _scaled_priors(design, linear, outcomes, each["scale"].to_numpy())
        self.priors = scaled | (self._given_priors or {})
        is_single = len(each) == 1
        settings = (each.iloc[0].to_dict() if is_single else each.to_dict("list")) | self._settings
        # With the forest's columns left out of `coeffs`, no experiment can take one for an effect.
        self.add_coords(coords | {_COEFFICIENTS: list(linear)})
        with self:
            dims = _ROWS if is_single else (_UNITS, _ROWS)
            f = SoftBART("f", self._training, dims=dims, **settings)
            mean = f[:, None] if is_single else f.T
            if len(self._centre):
                Z = pm.Data("X", (linear - self._centre).to_numpy(), dims=(_ROWS, _COEFFICIENTS))
                mean = mean + Z @ self.priors["beta"].create_variable("beta").T
            mu = pm.Deterministic("mu", mean, dims=(_ROWS, _UNITS))
            observed = pm.Data("y", outcomes, dims=(_ROWS, _UNITS))
            self.priors["y_hat"].create_likelihood_variable("y_hat", mu=mu, observed=observed)

    def print_coefficients(self, labels: list[str], round_to: int | None = None) -> None:
        """Print the forest's columns, and the coefficients of those `labels` that are linear."""
        if self.idata is None:
            raise RuntimeError("This model has not been fitted. Pass it to an experiment first.")
        print(f"Forest on: {preview(list(self._training), 20)}")
        if len(self._centre):
            super().print_coefficients([name for name in labels if name in self._centre], round_to)

    def _data_setter(self, X: Any) -> None:
        """CausalPy's hook for new rows."""
        design = self._table(X)
        rows = design[self._training.columns]
        self._warn_of_extrapolation(rows)
        data = {"f": rows, "y": np.zeros((len(rows), len(self.coords[_UNITS])))}
        if len(self._centre):
            data["X"] = (design[self._centre.index] - self._centre).to_numpy()
        set_data(data, self, coords={_ROWS: range(len(rows))})

    def _clone(self) -> "CausalPyModel":
        """CausalPy's hook for an unfitted copy, which its sensitivity checks use."""
        arguments = self._terms, dict(self.sample_kwargs), self._given_priors
        return type(self)(*arguments, forest_settings=self._settings)

    def _table(self, X: Any) -> pd.DataFrame:
        """A design with its labels. Some experiments pass bare values, in the order of the fit."""
        names = X.columns if isinstance(X, pd.DataFrame) else getattr(X, _COEFFICIENTS, None)
        names = self._labels if names is None else [str(name) for name in np.asarray(names)]
        values = np.asarray(X, dtype=float)
        if sorted(names) != sorted(self._labels) or values.shape[1:] != (len(names),):
            raise ValueError(f"X must have the experiment's columns, {preview(self._labels, 20)}.")
        return pd.DataFrame(values, columns=names)

    def _warn_of_extrapolation(self, rows: pd.DataFrame) -> None:
        shares = (rows.lt(self._training.min()) | rows.gt(self._training.max())).mean()
        if names := list(shares.index[shares > _OUTSIDE]):
            warnings.warn(
                f"Up to {shares.max():.0%} of the rows to predict lie outside the fitted range of "
                f"{preview(names)}. A forest is level there, so a trend that goes on would be "
                "taken for an effect. To carry the trend, leave it out of `forest`.",
                stacklevel=2,
            )


def _scaled_priors(
    design: pd.DataFrame, linear: pd.DataFrame, outcomes: Floats, scales: Floats
) -> dict[str, Prior]:
    """`beta` as in `Regression`, and noise on the scale of a linear fit's residuals."""
    spread = np.where(linear.nunique() > 1, linear.std(), 1.0)
    noise = np.array([noise_guess(design, outcome) for outcome in outcomes.T])
    sigma = Prior("HalfNormal", sigma=noise, dims=_UNITS)
    return {
        "beta": Prior("Normal", sigma=2 * scales[:, None] / spread, dims=(_UNITS, _COEFFICIENTS)),
        "y_hat": Prior("Normal", sigma=sigma, dims=(_ROWS, _UNITS)),
    }
