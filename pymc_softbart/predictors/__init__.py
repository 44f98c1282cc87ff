"""Frames and arrays -> the unit cube on which the trees split.

Data pass through two forms. *Codes* are one float per cell: the number itself, seconds, or a
level's index. The *unit matrix* holds the scaled columns, dummies and missingness indicators.
"""

from pymc_softbart.predictors.encoding import Encoding
from pymc_softbart.predictors.outcome import read_outcome
from pymc_softbart.predictors.predictor import Predictor
from pymc_softbart.predictors.table import row_labels

__all__ = ["Encoding", "Predictor", "read_outcome", "row_labels"]
