"""From a file back to a fit."""

import warnings
from os import PathLike
from typing import Any

from .causal import CausalFit, CausalForest
from .fit import Fit
from .partial_linear import PartialLinear
from .propensity import EstimatedPropensity
from .regression import Probit, Regression
from .storage import Saved, read
from .varying import VaryingCoefficient

_MODELS: dict[str, Any] = {
    model.__name__: model
    for model in (CausalForest, PartialLinear, Probit, Regression, VaryingCoefficient)
}


def load(path: str | PathLike[str]) -> Fit:
    """Read a fit that `fit.save` wrote, under either generation of PyMC.

    Nothing in the file is run as code. Its formula passes the same checks as a new one.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or has a newer format.
    """
    saved = read(path)
    try:
        fit = _rebuild(saved)
        fit.predict(next(saved.data.chunks(1)), kind="outcome")  # checks every forest
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: it describes no valid fit. {error}") from error
    return fit


def _rebuild(saved: Saved) -> Fit:
    arguments = dict(saved.arguments)
    if saved.learned:
        arguments["propensity"] = EstimatedPropensity(saved.learned)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # given before the fit
        definition = _MODELS[saved.model](saved.formula, saved.data, **arguments)
    return (CausalFit if isinstance(definition, CausalForest) else Fit)(definition, saved.idata)
