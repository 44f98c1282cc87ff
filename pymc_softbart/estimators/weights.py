"""`sample_weight`, which in scikit-learn says how often a row occurs."""

import warnings
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from ..predictors.column import Floats, read_column
from ..predictors.table import read_table

_MOST_REPEATS = 5  # on average; beyond that, a weighted likelihood is much the cheaper
_FEW = 0.1  # rows that a row counts as, on average


def read_weights(sample_weight: Any, rows: int) -> Floats:
    if sample_weight is None:
        return np.ones(rows)
    given = np.full(rows, sample_weight) if np.isscalar(sample_weight) else sample_weight
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (rows,):
        raise ValueError(f"`sample_weight` has shape {weights.shape}, but X has {rows:,} rows.")
    if weights.min() < 0 or not weights.any():
        raise ValueError("`sample_weight` must not be negative, and not every weight may be zero.")
    if weights[weights > 0].mean() < _FEW:
        warnings.warn(
            f"A weight says how often a row occurs, so these {rows:,} rows count as only "
            f"{weights.sum():.3g}. If the weights are relative, divide them by their mean.",
            stacklevel=4,
        )
    return weights


def counted_rows(X: Any, y: NDArray[Any], weights: Floats) -> tuple[Any, NDArray[Any], Floats]:
    """X, y and the weights, such that small whole weights give the very fit of repeated rows.

    So such rows are repeated, and all are sorted. Those of weight 0 are left out.
    """
    table = read_table(X)
    names = table.names or ("X",) * table.column_count
    columns = [read_column(table.source(at), name).values for at, name in enumerate(names)]
    rows = np.lexsort([weights, np.unique(y, return_inverse=True)[1], *columns])
    rows = rows[weights[rows] > 0]
    if not (weights % 1).any() and weights[rows].mean() <= _MOST_REPEATS:
        rows, weights = rows.repeat(weights[rows].astype(int)), np.ones(len(y))
    taken = X[rows] if isinstance(X, np.ndarray) else nw.from_native(X)[rows.tolist()].to_native()
    return taken, y[rows], weights[rows]
