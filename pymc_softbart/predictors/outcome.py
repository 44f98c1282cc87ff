"""Reading Y, and checking that its rows are those of X."""

from typing import Any

import numpy as np
import pandas as pd

from .column import Floats, read_column
from .convert import as_numbers
from .predictor import check_no_infinity
from .table import read_table, row_labels


def read_outcome(Y: Any, X: Any) -> Floats:
    """Return Y as floats, with NaN where it is missing.

    Parameters
    ----------
    Y : array, list, Series or DataFrame
        Numbers or booleans: 1-D, or 2-D with one axis as long as X.
    X : array, list, Series or DataFrame
        The predictors, of which only the length and the pandas index are used.

    Returns
    -------
    ndarray
        In the shape of Y, except that a frame with one column gives shape (n,).
    """
    table, row_count = read_table(Y, "Y"), read_table(X).shape[0]
    # Only a plain array may have its observations along the second axis.
    if row_count not in (table.shape[:1] if table.names else table.shape):
        raise ValueError(
            f"X and Y have different lengths: X has {row_count} rows, and Y has shape "
            f"{table.shape}. Take both from the same rows."
        )
    _check_aligned(row_labels(Y), row_labels(X))
    if isinstance(Y, np.ndarray) and Y.dtype.kind in "biuf" and not np.isinf(Y).any():
        return np.array(np.ma.asarray(Y, dtype=np.float64).filled(np.nan))
    names = table.names or ("Y",) * table.column_count
    columns = [_numbers(table.source(position), name) for position, name in enumerate(names)]
    if len(table.shape) == 1 or (table.names and len(columns) == 1):
        return columns[0].copy()
    return np.stack(columns, axis=1)


def _numbers(source: Any, name: str) -> Floats:
    subject = f"Y must hold numbers or booleans, but column {name!r}"
    values = as_numbers(read_column(source, name), subject)
    check_no_infinity(values, name)
    return values


def is_reordered(y_index: pd.Index, x_index: pd.Index) -> bool:
    """Whether two indexes hold the same labels in different orders."""
    y_labels, x_labels = _labels(y_index), _labels(x_index)
    same = y_labels.isin(x_labels).all() and x_labels.isin(y_labels).all()
    return bool(same) and not y_labels.equals(x_labels)


def _labels(index: pd.Index) -> pd.Index:
    return index.to_flat_index().astype(object)


def _check_aligned(y_index: pd.Index | None, x_index: pd.Index | None) -> None:
    if y_index is None or x_index is None or y_index.equals(x_index):
        return
    if _labels(y_index).equals(_labels(x_index)):  # only the dtypes differ
        return
    if is_reordered(y_index, x_index):
        fault = "the same labels in another order. Use Y.loc[X.index] to pair rows by label"
    else:
        fault = "different labels. Take both from the same rows"
    raise ValueError(
        f"The indexes of X and Y hold {fault}, or pass Y.to_numpy() to pair them by position."
    )
