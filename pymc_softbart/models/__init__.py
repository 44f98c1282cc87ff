"""Ready-made PyMC models, from a formula and a frame, and their scikit-learn faces.

Optional packages are imported where they are first needed, never by importing this one.
"""

from .causal import CausalForest
from .loading import load
from .partial_linear import PartialLinear
from .regression import Probit, Regression
from .varying import VaryingCoefficient

__all__ = ["CausalForest", "PartialLinear", "Probit", "Regression", "VaryingCoefficient", "load"]
