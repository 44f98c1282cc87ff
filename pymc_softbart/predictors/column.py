"""One column of any library and dtype, read into floats."""

import datetime
import decimal
import numbers
from typing import Any, Literal, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .levels import (
    MAX_LEVELS,
    Level,
    canonical_level,
    ordered_levels,
    preview,
)

Floats = NDArray[np.float64]
Kind = Literal["numeric", "boolean", "datetime", "duration", "categorical"]

# The first match wins: a bool and a NumPy timedelta are both numbers to Python.
_KIND_OF_TYPE: tuple[tuple[Any, Kind], ...] = (
    (bool | np.bool_, "boolean"),
    (datetime.date | np.datetime64, "datetime"),
    (datetime.timedelta | np.timedelta64, "duration"),
    (numbers.Real | decimal.Decimal, "numeric"),
    (str | bytes, "categorical"),
)


class Column(NamedTuple):
    """A column as it was given, before it is compared with a fit.

    Attributes
    ----------
    kind : str
        What the cells hold.
    values : ndarray of shape (n,)
        Numbers, seconds or positions in `levels`; NaN where missing.
    levels : tuple
        In canonical order; empty unless categorical.
    declared : bool
        Whether the dtype itself says that the column is categorical.
    """

    kind: Kind
    values: Floats
    levels: tuple[Level, ...] = ()
    declared: bool = False

    @property
    def contents(self) -> str:
        """What it holds, for a message."""
        if self.levels:
            return f"text or categories ({preview(self.levels, 3)})"
        return f"{self.kind} values"


def read_column(source: Any, name: str) -> Column:
    """Read a 1-D array, a pandas Series or a narwhals Series; `name` is for messages."""
    if isinstance(source, pd.Series):
        return _read_pandas(source, name)
    if isinstance(source, nw.Series):
        return _read_narwhals(source, name)
    if isinstance(source, np.ma.MaskedArray):
        return _read_present(source.data, ~np.ma.getmaskarray(source), name)
    return _read_array(source, name)


def _read_pandas(series: pd.Series, name: str) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _read_array(series.to_numpy(), name)
    if isinstance(dtype, pd.CategoricalDtype):
        return _categories(series.cat.codes.to_numpy(), dtype.categories, name, declared=True)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _read_array(series.dt.tz_convert(None).to_numpy(), name)
    if isinstance(dtype, pd.PeriodDtype):
        return _read_array(series.dt.to_timestamp().to_numpy(), name)
    if dtype.kind in "biuf":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return Column("boolean" if dtype.kind == "b" else "numeric", values)
    return _read_objects(series.to_numpy(dtype=object), name)


def _read_narwhals(series: nw.Series, name: str) -> Column:
    dtype = series.dtype
    if dtype.is_nested():
        raise _unsupported(name, str(dtype))
    if dtype.is_numeric() or dtype == nw.Boolean:
        values = np.asarray(series.cast(nw.Float64).to_numpy(), dtype=np.float64)
        return Column("boolean" if dtype == nw.Boolean else "numeric", values)
    if isinstance(dtype, nw.Enum):
        labels = pd.Index(list(dtype.categories), dtype=object)
        positions = labels.get_indexer(series.cast(nw.String).to_numpy())
        return _categories(positions, labels, name, declared=True)
    if dtype == nw.Categorical:
        # polars shares one list of categories among all such columns, so only the cells count.
        positions, labels = pd.factorize(series.cast(nw.String).to_numpy())
        return _categories(positions, labels, name, declared=True)
    return _read_array(series.to_numpy(), name)


def _read_array(array: NDArray[Any], name: str) -> Column:
    code = array.dtype.kind
    if code in "biuf":
        return Column("boolean" if code == "b" else "numeric", array.astype(np.float64))
    if code == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M"):  # no fixed length
        raise _unsupported(name, str(array.dtype))
    if code in "Mm":
        return Column("datetime" if code == "M" else "duration", _seconds(array))
    if code in "OSTU":
        return _read_objects(array.astype(object, copy=False), name)
    raise _unsupported(name, str(array.dtype))


def _read_present(array: NDArray[Any], present: NDArray[np.bool_], name: str) -> Column:
    column = _read_array(array[present], name)
    values = np.full(len(array), np.nan)
    values[present] = column.values
    return column._replace(values=values)


def _read_objects(cells: NDArray[np.object_], name: str) -> Column:
    missing = pd.isna(cells)
    if missing.any():
        return _read_present(cells, ~missing, name)
    kinds = {_kind_of_type(cell_type, name) for cell_type in set(map(type, cells))}
    if "categorical" in kinds:
        positions, labels = pd.factorize(cells)
        return _categories(positions, labels, name, declared=False)
    if kinds <= {"boolean", "numeric"}:
        return Column("boolean" if kinds == {"boolean"} else "numeric", cells.astype(np.float64))
    if kinds == {"datetime"}:
        return _read_array(pd.to_datetime(cells, utc=True).tz_convert(None).to_numpy(), name)
    if kinds == {"duration"}:
        return _read_array(pd.to_timedelta(cells).to_numpy(), name)
    raise TypeError(
        f"Column {name!r} mixes {' and '.join(sorted(kinds))} values. Convert it to one type."
    )


def _kind_of_type(cell_type: type, name: str) -> Kind:
    for types, kind in _KIND_OF_TYPE:
        if issubclass(cell_type, types):
            return kind
    raise _unsupported(name, cell_type.__name__)


def _categories(positions: NDArray[Any], labels: Any, name: str, *, declared: bool) -> Column:
    """Renumber `positions` in `labels` (-1 where missing) to follow the canonical order."""
    if len(labels) > MAX_LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(labels):,} levels ({preview(labels[:3].tolist())}, ...), "
            f"and the limit is {MAX_LEVELS:,}. Convert it if it is numbers or dates read as "
            "text; otherwise remove unused levels, group rare ones or drop the column."
        )
    given = [canonical_level(label) for label in labels]
    levels = ordered_levels(given)
    rank = {level: position for position, level in enumerate(levels)}
    lookup = np.array([*(rank[level] for level in given), np.nan])
    return Column("categorical", lookup[positions], levels, declared)


def _seconds(times: NDArray[Any]) -> Floats:
    """Convert to seconds. Whole seconds are split off first, so all units round alike."""
    whole = times.astype(f"{times.dtype.kind}8[s]")
    return whole.astype(np.int64) + (times - whole) / np.timedelta64(1, "s")


def to_times(seconds: Floats, kind: Kind) -> NDArray[Any]:
    """Datetimes or durations, in microseconds, with NaT where `seconds` is NaN."""
    missing = np.isnan(seconds)
    fraction, whole = np.modf(np.where(missing, 0.0, seconds))
    ticks = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    times = ticks.astype("M8[us]" if kind == "datetime" else "m8[us]")
    times[missing] = "NaT"
    return times


def _unsupported(name: str, type_name: str) -> TypeError:
    return TypeError(
        f"Column {name!r} holds values of type {type_name}. Convert them to numbers, booleans, "
        "dates, durations or categories, or drop the column."
    )
