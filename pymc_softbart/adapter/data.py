"""`set_data`: new rows for a term."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from ..term.spec import mark_gaps
from .dims import are_positions, index_labels
from .graph import as_given, term_data
from .ops import Term


def set_data(
    new_data: Mapping[str, Any],
    model: pm.Model | None = None,
    *,
    coords: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """`pm.set_data` that also takes a SoftBART term's name, with its new rows.

    Parameters
    ----------
    new_data : mapping
        From the name of a term to an array or frame like its X, and from the name of any
        `pm.Data` to its new value.
    model : pm.Model, optional
        By default the model on the context stack.
    coords : mapping, optional
        New labels of dimensions. The labels of a term's rows default to the frame's index, or to
        0, 1, ... where their number changes.
    """
    model = pm.modelcontext(model)
    data = {term: as_given(X) for term, X in term_data(model).items()}
    terms = {X.name: term for term, X in data.items()} | {term.name: term for term in data}
    plain, encoded, labels = {}, {}, dict(coords or {})
    lengths: dict[str, int] = {}
    # Everything about the terms is checked before anything is changed.
    for name, value in new_data.items():
        term = terms.get(name, terms.get(model.name_for(name)))
        if term is None:
            if name not in model:
                known = [each.name for each in (*data, *model.data_vars)]
                raise KeyError(f"{name!r} is no SoftBART term and no pm.Data. Use one of {known}.")
            plain[name] = value
            continue
        X = data[term]
        encoded[X] = _new_codes(model, term, X, value)
        rows = len(encoded[X])
        for dim in _row_dims(model, data, X):
            if dim not in labels and (new := _new_labels(model, dim, value, rows)) is not None:
                labels[dim] = new
            if lengths.setdefault(dim, rows) != rows or len(labels.get(dim, range(rows))) != rows:
                raise ValueError(
                    f"{name!r} gets {rows} rows, but another term or `coords` gives its "
                    f"dimension {dim!r} another length."
                )

    for dim, rows in lengths.items():
        if hasattr(model.dim_lengths[dim], "set_value"):
            model.set_dim(dim, rows, labels.get(dim, model.coords[dim]))
    for X, codes in encoded.items():
        # PyMC keeps the dimensions in step, but would round to `floatX`.
        model.set_data(X.name, np.zeros(codes.shape, X.dtype), coords=labels)
        X.set_value(codes)
    pm.set_data(plain, model, coords=labels)


def _new_codes(model: pm.Model, term: Term, X: Any, value: Any) -> NDArray[Any]:
    """New rows in the shape and dtype of the term's X."""
    if not hasattr(X, "set_value") or X not in model.data_vars:
        raise TypeError(
            f"X of {term.name!r} is frozen or is no pm.Data. Set the data that it is made from, "
            "or use psb.predict."
        )
    codes = mark_gaps(term.spec.encoding.codes(value))
    with np.errstate(invalid="ignore"):
        cast = codes.astype(X.dtype)
    if cast.dtype.kind != "f" and not np.array_equal(cast, codes):
        raise TypeError(f"{X.name!r} holds whole numbers. Make that pm.Data from floats.")
    return cast if X.ndim == 2 else cast[:, 0]


def _row_dims(model: pm.Model, data: dict[Term, Any], X: Any) -> set[str]:
    """The names that X, and every term on it, give to the rows."""
    dims = [term.spec.row_dim for term, own in data.items() if own is X]
    dims.append(model.named_vars_to_dims.get(X.name, (None,))[0])
    return {dim for dim in dims if dim is not None}


def _new_labels(model: pm.Model, dim: str, value: Any, rows: int) -> Any:
    """Labels for new rows; None keeps those of the dimension, or its lack of them."""
    old, index = model.coords[dim], index_labels(value)
    if index is not None:
        return None if old is None and are_positions(index) else index
    return None if old is None or len(old) == rows else range(rows)
