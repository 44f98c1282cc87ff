"""Frames and arrays -> the unit cube on which the trees split.

Every column, whatever its role in a model, is read by `column.read_column`. `roles` interprets
those that are no predictors.

Data pass through two forms. *Codes* are one float per cell: the number itself, seconds, or a
level's index. The *unit matrix* holds the scaled columns, dummies and missingness indicators.
The kernel gets it as `Columns`, where a category's dummies remain one row of codes.
"""

from .encoding import Encoding
from .outcome import read_outcome
from .predictor import Predictor
from .table import row_labels, storable_labels

__all__ = ["Encoding", "Predictor", "read_outcome", "row_labels", "storable_labels"]
