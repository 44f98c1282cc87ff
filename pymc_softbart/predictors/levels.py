"""The canonical form and order of a category's levels."""

import datetime
import decimal
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

Level = bool | int | float | str

MAX_LEVELS = 5_000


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
        number = float(label)
        return int(number) if number.is_integer() else number
    return str(label)


def ordered_levels(levels: Iterable[Level]) -> tuple[Level, ...]:
    """Return the distinct levels: numbers by value, then text by code point."""
    return tuple(sorted(set(levels), key=lambda level: (isinstance(level, str), level)))


def preview(items: Sequence[Any], limit: int = 5) -> str:
    """Quote the first few items, for an error message."""
    shown = ", ".join(repr(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"
