"""Soft Bayesian Additive Regression Trees for PyMC."""

from importlib.metadata import version

from .adapter.data import set_data
from .adapter.step import SoftBARTStep
from .adapter.term import SoftBART
from .cluster import sample_on_cluster
from .forest import Forest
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
from .posterior.summary_plots import plot_fit, plot_variable_importance

__version__ = version("pymc-softbart")

__all__ = [
    "Forest",
    "SoftBART",
    "SoftBARTStep",
    "conditional_expectation",
    "derivative",
    "diagnose",
    "hyperparameters",
    "partial_dependence",
    "plot_conditional_expectation",
    "plot_derivative",
    "plot_fit",
    "plot_partial_dependence",
    "plot_variable_importance",
    "predict",
    "sample_on_cluster",
    "set_data",
    "variable_importance",
]
