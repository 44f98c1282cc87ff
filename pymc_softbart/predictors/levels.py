"""The canonical form and order of a category's levels."""

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Level = bool | int | float | str

LONG_INTEGER = 2**53  # from here on, a float no longer tells neighbours apart


def canonical_level(label: Any) -> Level:
    """Return a label as a plain JSON value that does not depend on the dtype it came in."""
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, datetime.date | np.datetime64):
        return pd.Timestamp(label).isoformat()
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, numbers.Real | decimal.Decimal) and math.isfinite(label):
        # A gap turns a column of integers into floats; its levels must stay the same.
        whole: Any = math.floor(label)
        return whole if whole == label else float(label)
    return str(label)


def ordered_levels(levels: Iterable[Level]) -> tuple[Level, ...]:
    """Return the distinct levels: numbers by value, then text by code point."""
    return tuple(sorted(set(levels), key=lambda level: (isinstance(level, str), level)))


def find_levels(
    labels: Sequence[Level], levels: Sequence[Level]
) -> tuple[NDArray[np.intp], list[Level]]:
    """Return each label's position in `levels`, and the unseen labels, numbered after those.

    A whole number also finds its digits among text: a file of "0", "1" and "3+" is read as
    numbers once it has no "3+".
    """
    known = {level: position for position, level in enumerate(levels)}
    spelt = [str(x) if type(x) is int and x not in known and str(x) in known else x for x in labels]
    positions = [known.setdefault(label, len(known)) for label in spelt]
    return np.array(positions, dtype=np.intp), list(known)[len(levels) :]


def label_array(labels: Sequence[Level | None]) -> NDArray[Any]:
    """Return labels in a dtype of numbers if one holds them exactly, and otherwise as objects."""
    plain = np.array(labels)
    is_exact = plain.dtype.kind in "biuf" and plain.tolist() == list(labels)
    return plain if is_exact else np.array(labels, dtype=object)


def preview(items: Sequence[Any], limit: int = 5) -> str:
    """Quote the first few items, for an error message."""
    shown = ", ".join(repr(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"
