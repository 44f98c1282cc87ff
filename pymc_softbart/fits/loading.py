"""From a file back to a fit."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import Any

from ..causal.model import CausalForest
from ..causal.panel.model import EventStudy
from ..models.fit import Fit
from ..models.presets import PartialLinear, Probit, VaryingCoefficient
from ..models.priors import stored_settings
from ..models.regression import Regression
from ..models.saving.storage import FORESTS, Saved, read
from ..posterior.trace import forest_names, read_term
from .older import converted

_MODELS: dict[str, Any] = {
    model.__name__: model
    for model in (CausalForest, EventStudy, PartialLinear, Probit, Regression, VaryingCoefficient)
}


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `fit.save` wrote, under either generation of PyMC.

    Nothing in the file is run as code. Its formula passes the same checks as a new one. The model
    is rebuilt with the priors that it was fitted with, whatever the defaults are now.

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or has a newer format.
    """
    saved = read(path)
    try:
        fit = _rebuild(converted(saved))
        fit.predict(next(fit.definition.frame.chunks(1)), kind="outcome")  # checks every forest
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: it describes no valid fit. {error}") from error
    return fit


def _rebuild(saved: Saved) -> Fit:
    specs = {name: read_term(saved.idata, name).spec for name in forest_names(saved.idata)}
    forests = {name: stored_settings(spec) for name, spec in specs.items()}
    data = replace(saved.data, settled=saved.data.settled | {FORESTS: forests})
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # given before the fit
        definition = _MODELS[saved.model](saved.formula, data, **saved.arguments)
    return definition.fit_class(definition, saved.idata)
