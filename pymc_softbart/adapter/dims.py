"""A term's shape, its dimensions and the labels of its rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from ..predictors import row_labels, storable_labels
from ..support.numbers import check_count
from .graph import current_value, has_dims

MAX_OUTPUTS = 1000


def read_dims(dims: str | Sequence[str] | None) -> tuple[str, ...]:
    names = (dims,) if isinstance(dims, str) else tuple(dims or ())
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"`dims` must give each dimension of f a name of its own, got {names}.")
    return names


def output_count(model: pm.Model, dims: tuple[str, ...], shape: Any, rows: int) -> int | None:
    """The number of forests asked for by `dims` or `shape`; None where f is a vector."""
    sizes = [_size(model.dim_lengths.get(dim)) for dim in dims]
    if shape is not None:
        entries = shape if isinstance(shape, Sequence) or np.ndim(shape) else [shape]
        given = [_size(entry) for entry in entries]
        if dims and (
            len(given) != len(dims)
            or any(None not in (a, b) and a != b for a, b in zip(given, sizes, strict=True))
        ):
            raise ValueError(f"`shape` gives {tuple(given)}, but `dims` gives {tuple(sizes)}.")
        sizes = [b if a is None else a for a, b in zip(given, sizes or given, strict=True)]
    if len(sizes) > 2 or (sizes and sizes[-1] not in (rows, None)):
        raise ValueError(
            f"A SoftBART term has shape (n,) or (k, n), where n = {rows} is the number of rows "
            f"of X, but `shape` or `dims` gives {tuple(sizes)}. For rows first, use f.T."
        )
    if len(sizes) < 2:
        return None
    if sizes[0] is None:
        raise ValueError(
            "The number of outputs is unknown. Give `shape=(k, n)`, or add the first of `dims` "
            "to the model's coords."
        )
    check_count("the number of outputs", sizes[0], 1, MAX_OUTPUTS)
    return sizes[0]


def _size(length: Any) -> int | None:
    return None if length is None else int(current_value(pt.as_tensor(length), "shape"))


def index_labels(X: Any) -> pd.Index | None:
    """A pandas index as coordinates."""
    index = row_labels(X)
    return None if index is None else storable_labels(index)


def are_positions(labels: pd.Index) -> bool:
    """Whether labels say no more than a dimension without labels does."""
    return labels.equals(pd.RangeIndex(len(labels)))


def add_row_dim(model: pm.Model, dim: str, X: Any, rows: int) -> None:
    """Add the rows' dimension, labelled by a pandas index, unless the model has it."""
    if dim in model.dim_lengths:
        return
    if isinstance(X, pt.TensorVariable):
        model.add_coord(dim, length=X.shape[0])
        return
    labels = index_labels(X)
    model.add_coord(dim, None if labels is None or are_positions(labels) else labels, length=rows)


def column_names(model: pm.Model, X: Any) -> Any:
    """The labels of the second dimension of `pm.Data`, if it has any."""
    dims = X.dims if has_dims(X) else model.named_vars_to_dims.get(X.name, ())
    return model.coords.get(dims[1]) if len(dims) == 2 else None
