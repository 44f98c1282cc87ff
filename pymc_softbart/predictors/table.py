"""Frames, series and arrays seen as one thing: a list of columns, perhaps with names."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .levels import LONG_INTEGER, preview
from .text import suggestion


class Table(NamedTuple):
    """Columns that are fetched on demand, so that unused ones cost nothing and cannot fail.

    Attributes
    ----------
    shape : tuple of int
        (n,) for a series or vector, otherwise (n, columns).
    names : tuple of str or None
        None if the input has no column names.
    source : callable
        Gives the column at a position, in a form that `read_column` takes.
    """

    shape: tuple[int, ...]
    names: tuple[str, ...] | None
    source: Callable[[int], Any]

    @property
    def column_count(self) -> int:
        """The number of columns; a vector is one."""
        return self.shape[1] if len(self.shape) == 2 else 1


def row_labels(X: Any) -> pd.Index | None:
    """Return the index of a pandas frame or Series, and None for anything else."""
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def storable_labels(labels: Any) -> pd.Index:
    """Labels as coordinates: numbers and plain times as they are, and the rest as text.

    netCDF and Zarr cannot hold tuples, periods, intervals, time zones or mixed types.
    """
    flat = pd.Index(list(labels), tupleize_cols=False)
    is_plain = isinstance(flat.dtype, np.dtype) and flat.dtype.kind in "biufmM"
    # PyMC makes floats of coordinates that lie on both sides of int64's limit.
    is_plain = is_plain and not (flat.dtype.kind == "u" and flat.min() < 2**63 <= flat.max())
    return flat if is_plain else pd.Index([str(label) for label in flat])


def read_table(data: Any, role: str = "X") -> Table:
    """View `data` as a table with at least one row and one column; `role` is for messages."""
    table = _view(data, role)
    if table.column_count == 0:
        raise ValueError(f"{role} has no columns. Pass at least one.")
    if table.shape[0] == 0:
        raise ValueError(f"{role} has no rows. Check the filter or the file that it came from.")
    return table


def check_unique(names: Sequence[str]) -> None:
    """Refuse column names that occur more than once."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"X has duplicate column names: {preview(repeated)}. Rename or drop the repeats."
        )


def find_columns(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    """Return the position in `given` of each wanted name."""
    needed = set(wanted)
    check_unique([name for name in given if name in needed])
    positions = {name: position for position, name in enumerate(given)}
    absent = [name for name in wanted if name not in positions]
    if absent:
        hint = suggestion(absent[0], [name for name in given if name not in needed])
        raise ValueError(
            f"X is missing the column {preview(absent)}, which the fit used.{hint} Columns are "
            f"matched by name, so add or rename it; X has {preview(given)}."
        )
    return [positions[name] for name in wanted]


def _view(data: Any, role: str) -> Table:
    if isinstance(data, pd.DataFrame):
        # Not through narwhals, which refuses duplicate names even in columns that go unused.
        labels = data.columns.tolist()
        if data.columns.is_unique and all(type(label) is str for label in labels):
            return Table(data.shape, tuple(labels), lambda at: data[labels[at]])  # twice as fast
        return Table(data.shape, tuple(map(str, data.columns)), lambda at: data.iloc[:, at])
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        data = pd.Series(data)
    if not isinstance(data, pd.Series | np.ndarray):
        data = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(data, pd.Series | nw.Series):
        name = "" if data.name is None else str(data.name)
        return Table((len(data),), (name,) if name else None, lambda _: data)
    if isinstance(data, nw.DataFrame):
        names = tuple(data.columns)
        return Table(data.shape, names, lambda at: data.get_column(names[at]))
    if isinstance(data, nw.LazyFrame):
        raise TypeError(f"{role} is a lazy frame. Call .collect() on it first.")

    array = _as_array(data, role)
    if array.dtype.names and array.ndim == 1:
        fields = array.dtype.names
        return Table((len(array), len(fields)), fields, lambda at: array[fields[at]])
    if array.ndim == 1:
        return Table(array.shape, None, lambda _: array)
    return Table(array.shape, _coordinate_names(data), lambda at: array[:, at])


def _as_array(data: Any, role: str) -> NDArray[Any]:
    try:
        array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{role} is not rectangular. Give every row the same length.") from error
    if array.ndim == 0:
        hint = " Call .toarray() on a sparse matrix." if hasattr(data, "toarray") else ""
        raise TypeError(
            f"{role} must be an array, a list, or a pandas or polars frame or series, "
            f"not {type(data).__name__}.{hint}"
        )
    if array.ndim > 2:
        raise ValueError(f"{role} has shape {array.shape}. Reshape it to one or two dimensions.")
    if isinstance(data, list | tuple):
        # NumPy turns numbers and NaNs beside text into text, and rounds long integers to floats.
        kind = array.dtype.kind
        if kind in "SU" or (kind == "f" and (np.abs(array) >= LONG_INTEGER).any()):
            return np.array(data, dtype=object)
    return array


def _coordinate_names(data: Any) -> tuple[str, ...] | None:
    """Return the text labels along the second dimension of a DataArray, if it has them."""
    labels = data.indexes.get(data.dims[1]) if hasattr(data, "indexes") else None
    if labels is None or not all(isinstance(label, str) for label in labels):
        return None
    return tuple(map(str, labels))
