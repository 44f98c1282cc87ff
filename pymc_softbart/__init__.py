"""Soft Bayesian Additive Regression Trees for PyMC."""

from importlib.metadata import version

from .adapter.step import SoftBARTStep
from .adapter.term import SoftBART, set_data
from .forest import Forest
from .posterior.predict import predict

__version__ = version("pymc-softbart")

__all__ = [
    "Forest",
    "SoftBART",
    "SoftBARTStep",
    "predict",
    "set_data",
]
