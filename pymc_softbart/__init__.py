"""Soft Bayesian Additive Regression Trees for PyMC."""

from importlib import import_module as _import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

from .adapter import end_of_run as _end_of_run  # noqa: F401  (these two hook into PyMC)
from .adapter import stale as _stale  # noqa: F401
from .adapter.cluster import sample_on_cluster
from .adapter.data import set_data
from .adapter.step import SoftBARTStep
from .adapter.term import SoftBART
from .causal.model import CausalForest
from .causal.panel.model import EventStudy
from .explain.effects import effect_importance, interaction_strength
from .explain.plots import plot_effect_importance, plot_shapley_values
from .explain.shapley import shapley_values, to_shap
from .explain.tree_table import tree_table
from .fits.loading import load
from .fits.pooling import Pool
from .models.extending import extend
from .models.presets import PartialLinear, Probit, VaryingCoefficient
from .models.regression import Regression
from .neighbours.priors import SoftBARTPrior
from .posterior.dependence import conditional_expectation, partial_dependence
from .posterior.derivative import derivative
from .posterior.diagnose import diagnose
from .posterior.effect_plots import (
    plot_conditional_expectation,
    plot_derivative,
    plot_partial_dependence,
)
from .posterior.hyperparameters import hyperparameters
from .posterior.importance import variable_importance
from .posterior.predict import predict
from .posterior.summary_plots import plot_convergence, plot_fit, plot_variable_importance
from .support.extras import require as _require
from .term.forest import Forest

if TYPE_CHECKING:
    from .estimators import SoftBARTClassifier as SoftBARTClassifier
    from .estimators import SoftBARTRegressor as SoftBARTRegressor
    from .neighbours.bambi import BambiModel as BambiModel
    from .neighbours.causalpy import CausalPyModel as CausalPyModel

__version__ = version("pymc-softbart")

__all__ = [
    "CausalForest",
    "EventStudy",
    "Forest",
    "PartialLinear",
    "Pool",
    "Probit",
    "Regression",
    "SoftBART",
    "SoftBARTPrior",
    "SoftBARTStep",
    "VaryingCoefficient",
    "conditional_expectation",
    "derivative",
    "diagnose",
    "effect_importance",
    "extend",
    "hyperparameters",
    "interaction_strength",
    "load",
    "partial_dependence",
    "plot_conditional_expectation",
    "plot_convergence",
    "plot_derivative",
    "plot_effect_importance",
    "plot_fit",
    "plot_partial_dependence",
    "plot_shapley_values",
    "plot_variable_importance",
    "predict",
    "sample_on_cluster",
    "set_data",
    "shapley_values",
    "to_shap",
    "tree_table",
    "variable_importance",
]

# Classes that need an extra, and so are left out of `__all__`: their module, and that extra.
_OPTIONAL = {
    "BambiModel": (".neighbours.bambi", "bambi"),
    "CausalPyModel": (".neighbours.causalpy", "causalpy"),
    "SoftBARTClassifier": (".estimators", "sklearn"),
    "SoftBARTRegressor": (".estimators", "sklearn"),
}


def __getattr__(name: str) -> type:
    if name not in _OPTIONAL:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, extra = _OPTIONAL[name]
    _require(extra, extra)
    return getattr(_import_module(module, __name__), name)
