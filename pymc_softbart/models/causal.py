"""The Bayesian causal forest of Hahn, Murray and Carvalho (2020), with soft trees."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..adapter.term import SoftBART
from ..posterior.predict import predict
from ..posterior.trace import free_name
from ..predictors.column import Floats
from .base import FormulaModel
from .expression import to_table
from .fit import Fit
from .formula import check_apart
from .frame import CHUNK_ROWS, Frame
from .priors import forest_settings, noise_guess
from .propensity import EstimatedPropensity

_EFFECT_TREES = 50


def effect_prior(y: Floats, given: dict[str, Any]) -> dict[str, Any]:
    """Shallow trees and half the prognostic scale, so that an effect is near constant a priori.

    Neither the split probabilities nor the leaf scale is learned: where the effect is weak, the
    first would lock its moderators out, and the second shrink all of it to zero.
    """
    scale = given.get("scale") or float(np.ptp(y) / 8)
    prior = {"m": _EFFECT_TREES, "alpha": 0.25, "beta": 3.0, "sparse": False} | given
    return {"leaf_scale": scale / max(prior["m"], 1) ** 0.5} | prior | {"scale": scale}


class CausalForest(FormulaModel):
    """``y ~ Normal(prognostic(x, propensity) + (a - 1/2) * effect(x), sigma)``.

    Parameters
    ----------
    formula : str
        The outcome, and the confounders x.
    data : pandas or polars frame
    treatment : str
        The column a: booleans, or two numbers of which the larger means treated. Text needs an
        order, a level "no" or "control", or a comparison: ``"arm == 'drug'"``.
    propensity : str, optional
        The column with each row's probability of treatment. By default it is estimated from x
        by a probit forest, the same way each time.
    moderators : str, optional
        What the effect may vary with, as the right side of a formula. By default all of x.
    effect_forest : mapping, optional
        Settings of `SoftBART` for the effect.
    min_sigma : float, optional
        A lower bound on sigma, for data with so little noise that chains disagree.
    **forest
        Settings of `SoftBART` for the prognostic forest.

    Attributes
    ----------
    treatment_levels : tuple
        The values that mean untreated and treated.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        treatment: str,
        propensity: str | EstimatedPropensity | None = None,
        moderators: str | None = None,
        effect_forest: Mapping[str, Any] | None = None,
        min_sigma: float | None = None,
        **forest: Any,
    ) -> None:
        estimate = propensity if isinstance(propensity, EstimatedPropensity) else None
        score = None if isinstance(propensity, EstimatedPropensity) else propensity
        effect_forest = forest_settings(effect_forest)
        own: dict[str, Any] = {"treatment": treatment, "moderators": moderators}
        super().__init__(
            formula,
            data,
            forest,
            **own,
            propensity=score,
            effect_forest=effect_forest,
            min_sigma=min_sigma,
        )
        self._treatment = self._variable(treatment, "treatment")
        self.treatment_levels = self._treatment.read_as("treatment", self._data).treatment_levels()
        given = None if score is None else self._variable(score, "propensity")
        self._read_predictors(self._treatment, given)
        self._moderators = self._variables
        if moderators is not None:
            taken = filter(None, [self._treatment, given])
            self._moderators = self._forest_variables(moderators, taken, "moderators")
            # Whatever changes the effect can change the mean, which must not pass for an effect.
            self._variables = list(dict.fromkeys(self._variables + self._moderators))
        check_apart(self._variables, self._treatment, "treatment")
        self._effect_forest = effect_prior(self._y, effect_forest)
        self._propensity = (
            given
            or estimate
            or EstimatedPropensity.learn(super()._predictors(self._data), self._treated(self._data))
        )
        self._build()

    def fit(self, **sample_kwargs: Any) -> "CausalFit":
        """Sample the posterior; the arguments are those of `Regression.fit`."""
        return CausalFit(self, self._sample(sample_kwargs))

    def _declare(self, X: pd.DataFrame, y: Floats) -> None:
        moderators, treated = to_table(self._moderators, self._data), self._treated(self._data)
        a = pm.Data("treated", treated, dims="row")
        prognostic = SoftBART("prognostic", X, dims="row", **self._forest)
        effect = SoftBART("effect", moderators, dims="row", **self._effect_forest)
        sigma = self._declare_sigma(noise_guess(X, y, linear=treated))
        pm.Normal("y", prognostic + (a - 0.5) * effect, sigma, observed=y, dims="row")

    def _link(self, idata: Any, frame: Frame, rng: np.random.Generator | None) -> xr.DataArray:
        contrast = (self._treated(frame) - 0.5) * self._effect(idata, frame).values
        return predict(idata, self._predictors(frame), "prognostic") + contrast

    def _effect(self, idata: Any, frame: Frame) -> xr.DataArray:
        return predict(idata, to_table(self._moderators, frame), "effect")

    def _treated(self, frame: Frame) -> Floats:
        return self._treatment.read_as("treatment", frame).binary(self.treatment_levels)

    def _contrast(self) -> str:
        untreated, treated = self.treatment_levels
        return f"effect of {self._treatment.name}: {treated!r} against {untreated!r}"

    def _predictors(self, frame: Frame) -> pd.DataFrame:
        X = super()._predictors(frame)
        if isinstance(self._propensity, EstimatedPropensity):
            name, score = free_name("propensity", X.columns), self._propensity(X)
        else:
            name = self._propensity.name
            score = self._propensity.read_as("propensity", frame).numbers()
            if score.min() < 0 or score.max() > 1:
                raise ValueError(
                    f"The propensity {name!r} must be a probability, but runs from "
                    f"{score.min():g} to {score.max():g}."
                )
        X[name] = score
        return X

    def _learned(self) -> xr.Dataset:
        if isinstance(self._propensity, EstimatedPropensity):
            return self._propensity.stored
        return super()._learned()


class CausalFit(Fit):
    """The fit of a `CausalForest`, with draws of the treatment's effects."""

    definition: CausalForest

    def conditional_effect(self, data: Any = None) -> xr.DataArray:
        """Draws of the effect at each row, (chain, draw, row).

        Parameters
        ----------
        data : pandas or polars frame, optional
            Rows with the moderators. By default the training rows.
        """
        effect = self.definition._effect(self.idata, self._frame(data))
        return effect.assign_attrs(long_name=self.definition._contrast())

    def average_effect(self, data: Any = None, *, treated: bool = False) -> xr.DataArray:
        """Draws of the mean of the conditional effect over rows, (chain, draw).

        Parameters
        ----------
        data : pandas or polars frame, optional
            Rows with the moderators. By default the training rows.
        treated : bool
            Average over the treated rows alone.
        """
        frame = self._frame(data)
        X = to_table(self.definition._moderators, frame)
        if treated:
            X = X[self.definition._treated(frame) == 1]
            if X.empty:
                raise ValueError("`data` has no treated row to average over.")
        parts = (X.iloc[start : start + CHUNK_ROWS] for start in range(0, len(X), CHUNK_ROWS))
        sums = [predict(self.idata, part, "effect").sum("row") for part in parts]
        name = "average_effect_treated" if treated else "average_effect"
        average = (sum(sums[1:], sums[0]) / len(X)).rename(name)
        return average.assign_attrs(long_name=f"average {self.definition._contrast()}")

    def _quantities(self) -> dict[str, Floats]:
        effects = self.average_effect(), self.average_effect(treated=True)
        return {str(effect.name): effect.values for effect in effects} | super()._quantities()
