"""The Bayesian causal forest of Hahn, Murray and Carvalho (2020), with soft trees."""

from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..formula.algebra import check_apart
from ..formula.expression import to_table
from ..formula.frame import Frame
from ..formula.reader import Reader
from ..models.assembly import Assembly
from ..models.presets import preset_response
from ..models.priors import forest_prior, forest_settings
from ..models.ready import ReadyMade
from ..models.saving.storage import LEARNED
from ..models.terms import ForestTerm
from ..posterior.trace import free_name
from ..predictors.column import Floats
from .effects import CausalFit
from .propensity import estimate_propensity, propensity_at
from .treatment import Treatment

_EFFECT_TREES = 50


def effect_prior(y: Floats, given: dict[str, Any]) -> dict[str, Any]:
    """Shallow trees and half the prognostic scale, so that an effect is near constant a priori.

    Neither the split probabilities nor the leaf scale is learned: where the effect is weak, the
    first would lock its moderators out, and the second shrink all of it to zero.
    """
    scale, m = given.get("scale") or float(np.ptp(y) / 8), given.get("m") or _EFFECT_TREES
    prior = {"alpha": 0.25, "beta": 3.0, "sparse": False, "leaf_scale": scale / max(m, 1) ** 0.5}
    return {"m": m, **prior, "scale": scale}


class CausalForest(ReadyMade):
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
    family : {"gaussian"}, optional
        Confirms that an outcome with two values is meant to be Gaussian.
    min_sigma, noise_prior
        As for `Regression`.
    progressbar : bool
        Show progress while the propensity score is estimated, on a terminal or in a notebook.
    **forest
        Settings of `SoftBART` for the prognostic forest.

    Attributes
    ----------
    treatment_levels : tuple
        The values that mean untreated and treated.
    """

    _fit_class = CausalFit

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        treatment: str,
        propensity: str | None = None,
        moderators: str | None = None,
        effect_forest: Mapping[str, Any] | None = None,
        family: str | None = None,
        min_sigma: float | None = None,
        noise_prior: str | None = None,
        progressbar: bool = True,
        **forest: Any,
    ) -> None:
        reader, given = Reader(formula, data), forest_settings(effect_forest)
        response, frame = preset_response(reader, family, "gaussian"), reader.frame
        make = Assembly(reader, response, forest)
        self._treatment = Treatment(reader.column(treatment, "treatment"), frame)
        self.treatment_levels = self._treatment.levels
        self._score = None if propensity is None else reader.column(propensity, "propensity")
        rest, groups = make.formula_groups()
        if groups:
            raise ValueError("CausalForest takes no group terms. Make the group a predictor.")
        x = reader.predictors(rest, "formula")
        moderating = x if moderators is None else reader.predictors(moderators, "moderators")
        # Whatever changes the effect can change the mean, which must not pass for an effect.
        self._confounders = list(dict.fromkeys(x + moderating))
        check_apart(self._confounders, self._treatment.variable, "treatment")
        if self._score is None:
            X, treated = to_table(self._confounders, frame), self._treatment.treated(frame)
            estimate = partial(estimate_propensity, X, treated, forest.get("rough"), progressbar)
            self._estimate = frame.settle(LEARNED, estimate)

        prognostic = make.forest("prognostic", self._confounders)
        prognostic.table = self._with_propensity
        settings = forest_prior(frame, "effect", effect_prior(response.seen.y, given), given)
        table, multiplier = partial(to_table, moderating), ("treated", self._treatment.treated)
        self._effect = ForestTerm("effect", table, settings, multiplier=multiplier, centre=0.5)
        own = {"treatment": treatment, "moderators": moderators, "propensity": propensity}
        others = {"family": family, "min_sigma": min_sigma, "noise_prior": noise_prior}
        arguments = own | others | {"effect_forest": given} | forest
        super().__init__(reader, response, [prognostic, self._effect], [], arguments)

    def fit(self, **sample_kwargs: Any) -> CausalFit:
        """Sample the posterior; the arguments are those of `Regression.fit`."""
        return cast(CausalFit, super().fit(**sample_kwargs))

    def _with_propensity(self, frame: Frame) -> pd.DataFrame:
        X = to_table(self._confounders, frame)
        if self._score is None:
            X[free_name("propensity", X.columns)] = propensity_at(self._estimate, X)
        else:
            column = self._score.read_as("propensity", frame)
            score = column.numbers()
            X[self._score.name] = column.checked((score >= 0) & (score <= 1), "a probability")
        return X
