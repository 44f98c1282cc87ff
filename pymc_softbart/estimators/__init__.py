"""Soft BART as scikit-learn estimators. Importing this package needs scikit-learn."""

from .classifier import SoftBARTClassifier
from .regressor import SoftBARTRegressor

__all__ = ["SoftBARTClassifier", "SoftBARTRegressor"]
