"""Draws of f at new rows."""

from typing import Any

import numpy as np
import xarray as xr

from ..kernel.evaluate import evaluate
from ..predictors import row_labels
from .trace import StoredTerm, read_term

_CHUNK_SIZE = 2**22  # numbers in the encoded rows of one chunk


def row_coords(term: StoredTerm, X: Any, rows: int) -> dict[str, Any]:
    """The rows' dimension, named as in the model and labelled by a pandas index."""
    index = row_labels(X)
    labels = np.arange(rows) if index is None else index.to_flat_index().to_numpy()
    return {term.spec.row_dim or "row": labels}


def predict(idata: Any, X: Any, var_name: str | None = None) -> xr.DataArray:
    """Evaluate a fitted term at any rows. It needs the trace alone, and no model.

    Parameters
    ----------
    idata : DataTree or InferenceData
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame
        New rows. A frame's columns are matched by name.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    DataArray
        Draws of f, without noise or link: (chain, draw, row), or (chain, draw, output, row).
        Dimensions that were named in the term's `dims` keep their names.
    """
    term = read_term(idata, var_name)
    encoding = term.spec.encoding
    codes = encoding.codes(X)
    values = np.empty((term.count, len(codes)))
    size = max(_CHUNK_SIZE // max(len(encoding.owner), 256), 1)
    for start in range(0, len(codes), size):
        unit = encoding.unit(codes[start : start + size])
        for part, draws in term.chunks():
            values[part, start : start + size] = evaluate(draws, unit)
    return term.label(values, row_coords(term, X, len(codes)))
