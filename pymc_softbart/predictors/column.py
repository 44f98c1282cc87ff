"""One column of any library and dtype, read into floats."""

import datetime
import decimal
import numbers
import sys
from typing import Any, Literal, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .levels import LONG_INTEGER, Level, canonical_level, ordered_levels, preview

Floats = NDArray[np.float64]
Kind = Literal["numeric", "boolean", "datetime", "duration", "categorical"]

DOUBLE = 8  # bytes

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
    order : tuple
        The levels from low to high, if the dtype orders them.
    exact : object ndarray of shape (n,), or None
        The numbers themselves (None where missing), if some are integers too long for `values`.
    precision : int
        The bytes of each number as it was given, if those are narrow floats.
    """

    kind: Kind
    values: Floats
    levels: tuple[Level, ...] = ()
    declared: bool = False
    order: tuple[Level, ...] = ()
    exact: NDArray[np.object_] | None = None
    precision: int = DOUBLE

    @property
    def contents(self) -> str:
        """What it holds, for a message."""
        if self.levels:
            return f"text or categories ({preview(self.levels, 3)})"
        return f"{self.kind} values"

    @property
    def merges_integers(self) -> bool:
        """Whether different integers have become one float in `values`."""
        if self.exact is None:
            return False
        return len(self.distinct()[0]) > len(np.unique(self.values[~np.isnan(self.values)]))

    def distinct(self) -> tuple[list[Level], NDArray[np.intp]]:
        """The values that occur, sorted, and each row's position among them; -1 where missing."""
        present, positions = ~np.isnan(self.values), np.full(len(self.values), -1, np.intp)
        cells = self.values if self.exact is None else self.exact
        used, positions[present] = np.unique(cells[present], return_inverse=True)
        if self.levels:
            return [self.levels[int(value)] for value in used], positions
        label = bool if self.kind == "boolean" else canonical_level
        return [label(value) for value in used.tolist()], positions

    def take(self, rows: slice | NDArray[np.intp]) -> "Column":
        """A copy of some rows."""
        exact = None if self.exact is None else self.exact[rows].copy()
        return self._replace(values=self.values[rows].copy(), exact=exact)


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
        positions, ordered = series.cat.codes.to_numpy(), bool(dtype.ordered)
        return categories(positions, dtype.categories, declared=True, ordered=ordered)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _read_array(series.dt.tz_convert(None).to_numpy(), name)
    if isinstance(dtype, pd.PeriodDtype):
        return _read_array(series.dt.to_timestamp().to_numpy(), name)
    if dtype.kind in "biuf":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        if dtype.kind == "f" or not _has_long(values):
            kind: Kind = "boolean" if dtype.kind == "b" else "numeric"
            return Column(kind, values, precision=_precision(getattr(dtype, "subtype", dtype)))
    return _read_objects(series.to_numpy(dtype=object), name)


def _read_narwhals(series: nw.Series, name: str) -> Column:
    dtype = series.dtype
    if dtype.is_nested():
        raise _unsupported(name, str(dtype))
    if dtype.is_numeric() or dtype == nw.Boolean:
        values = np.asarray(series.cast(nw.Float64).to_numpy(), dtype=np.float64)
        if _has_long(values) and not dtype.is_float():
            return _read_objects(np.array(series.to_list(), dtype=object), name)
        precision = 4 if dtype == nw.Float32 else DOUBLE
        return Column("boolean" if dtype == nw.Boolean else "numeric", values, precision=precision)
    if isinstance(dtype, nw.Enum):
        labels = pd.Index(list(dtype.categories), dtype=object)
        positions = labels.get_indexer(series.cast(nw.String).to_numpy())
        return categories(positions, labels, declared=True, ordered=True)
    if dtype == nw.Categorical:
        # polars shares one list of categories among all such columns, so only the cells count.
        positions, labels = pd.factorize(series.cast(nw.String).to_numpy())
        return categories(positions, labels, declared=True)
    return _read_array(series.to_numpy(), name)


def _read_array(array: NDArray[Any], name: str) -> Column:
    code = array.dtype.kind
    if code in "biuf":
        values = array.astype(np.float64)
        exact = array.astype(object) if code in "iu" and _has_long(values) else None
        kind: Kind = "boolean" if code == "b" else "numeric"
        return Column(kind, values, exact=exact, precision=_precision(array.dtype))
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
    if column.exact is None:
        return column._replace(values=values)
    exact = np.full(len(array), None)
    exact[present] = column.exact
    return column._replace(values=values, exact=exact)


def _read_objects(cells: NDArray[np.object_], name: str) -> Column:
    missing = pd.isna(cells)
    if missing.any():
        return _read_present(cells, ~missing, name)
    types = set(map(type, cells))
    if types == {pd.Interval}:  # the cells of `pd.cut`, without their categorical dtype
        positions, labels = pd.factorize(cells, sort=True)
        return categories(positions, labels, declared=True, ordered=True)
    if types == {pd.Period}:
        return _read_objects(np.array([cell.to_timestamp() for cell in cells], object), name)
    kinds = {_kind_of_type(cell_type, name) for cell_type in types}
    if "categorical" in kinds:
        positions, labels = pd.factorize(cells)
        return categories(positions, labels, declared=False)
    if kinds <= {"boolean", "numeric"}:
        return _read_numbers(cells, "boolean" if kinds == {"boolean"} else "numeric")
    if kinds == {"datetime"}:
        return _read_array(pd.to_datetime(cells, utc=True).tz_convert(None).to_numpy(), name)
    if kinds == {"duration"}:
        return _read_array(pd.to_timedelta(cells).to_numpy(), name)
    raise TypeError(
        f"Column {name!r} mixes {' and '.join(sorted(kinds))} values. Convert it to one type."
    )


def _read_numbers(cells: NDArray[np.object_], kind: Kind) -> Column:
    try:
        values = cells.astype(np.float64)
    except OverflowError:  # an identifier of over 308 digits
        values = np.clip(cells, -sys.float_info.max, sys.float_info.max).astype(np.float64)
    long = cells[np.abs(values) >= LONG_INTEGER]
    if not len(long) or np.isinf(values).any() or any(isinstance(cell, float) for cell in long):
        return Column(kind, values)
    return Column(kind, values, exact=np.array(list(map(canonical_level, cells)), dtype=object))


def _precision(dtype: Any) -> int:
    return min(getattr(dtype, "itemsize", DOUBLE), DOUBLE) if dtype.kind == "f" else DOUBLE


def _has_long(values: Floats) -> bool:
    return bool((np.abs(values) >= LONG_INTEGER).any())


def _kind_of_type(cell_type: type, name: str) -> Kind:
    for types, kind in _KIND_OF_TYPE:
        if issubclass(cell_type, types):
            return kind
    raise _unsupported(name, cell_type.__name__)


def categories(
    positions: NDArray[Any], labels: Any, *, declared: bool, ordered: bool = False
) -> Column:
    """Renumber `positions` in `labels` (-1 where missing) to follow the canonical order."""
    given = [canonical_level(label) for label in labels]
    levels = ordered_levels(given)
    rank = {level: position for position, level in enumerate(levels)}
    lookup = np.array([*(rank[level] for level in given), np.nan])
    order = tuple(dict.fromkeys(given)) if ordered else ()
    return Column("categorical", lookup[positions], levels, declared, order)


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
