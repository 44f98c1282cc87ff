"""Soft Bayesian Additive Regression Trees for PyMC."""

from importlib.metadata import version

from .adapter.data import set_data
from .adapter.step import SoftBARTStep
from .adapter.term import SoftBART
from .cluster import sample_on_cluster
from .forest import Forest
from .posterior.predict import predict

__version__ = version("pymc-softbart")

__all__ = [
    "Forest",
    "SoftBART",
    "SoftBARTStep",
    "predict",
    "sample_on_cluster",
    "set_data",
]
