"""A column as categories, as numbers, or as the cells of a pandas frame."""

from typing import Any

import numpy as np
import pandas as pd

from .column import Column, Floats, categories, read_column, to_times
from .levels import LONG_INTEGER, preview
from .text import check_spellings, is_number

DAY = 86_400  # seconds
IN_A_UNIT = (
    "Make numbers of times in a unit of your choice, as in (end - start) / pd.Timedelta(days=1), "
    "or .dt.days of a duration."
)


def to_cells(column: Column) -> Any:
    """A pandas or NumPy array that `read_column` reads as `column` again."""
    missing = np.isnan(column.values)
    if column.kind == "numeric":
        return column.exact if column.merges_integers else column.values
    if column.kind == "boolean":
        return pd.arrays.BooleanArray(column.values == 1, missing)
    if column.kind == "categorical":
        positions = np.where(missing, -1, column.values).astype(np.intp)
        cells = pd.Categorical.from_codes(positions, pd.Index(column.levels, dtype=object))
        if column.order:
            return cells.reorder_categories(pd.Index(column.order, dtype=object), ordered=True)
        return cells if column.declared else cells.astype(object)
    return to_times(column.values, column.kind)


def take_rows(X: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """Some rows of a frame that was checked as a whole, with its text declared as categories.

    Among few rows, a category of many levels would look like an identifier.
    """
    some = X.iloc[rows]
    text = [name for name, cells in some.items() if pd.api.types.infer_dtype(cells) == "string"]
    return some.astype(dict.fromkeys(text, "category")) if text else some


def as_category(column: Column, name: str) -> Column:
    """A column of any kind, with each of its values as a level."""
    if column.kind == "categorical":
        return column._replace(declared=True)
    if column.kind == "numeric":
        labels, positions = column.distinct()
        return categories(positions, labels, declared=True)
    return read_column(pd.Series(to_cells(column)).astype("category"), name)


def check_labels(column: Column, name: str) -> None:
    """Check a column that a formula declares a category."""
    if not column.declared:
        check_spellings(name, column.levels, declared=True)
    check_digits(column, name)


def check_digits(column: Column, name: str) -> None:
    """Refuse, as identifiers, floats that are too long to tell neighbours apart."""
    is_float = column.kind == "numeric" and column.exact is None
    if is_float and (np.abs(column.values) >= LONG_INTEGER).any():
        raise ValueError(
            f"Column {name!r} holds floats beyond 2**53, which have lost their last digits and "
            'cannot serve as labels. Read it as text or as integers, such as dtype="Int64".'
        )


def in_days(column: Column, subject: str) -> Column:
    """Durations as numbers of days. Plain numbers are refused, since their unit is unknown."""
    if column.kind != "duration":
        raise TypeError(
            f"{subject} holds {column.contents}, but the fit's outcome is a duration. Give "
            'durations, such as pd.Timedelta(days=365) or pd.to_timedelta([30, 365], unit="D").'
        )
    return Column("numeric", column.values / DAY)


def as_numbers(column: Column, subject: str) -> Floats:
    """Numbers, booleans, or the levels of a category of those; `subject` is for messages."""
    if column.kind in ("numeric", "boolean"):
        return column.values
    if column.kind in ("datetime", "duration"):
        raise TypeError(f"{subject} holds {column.contents}. {IN_A_UNIT}")
    labels, positions = column.distinct()
    if column.levels and not any(isinstance(label, str) for label in labels):
        return np.array([*labels, np.nan], dtype=np.float64)[positions]
    odd = [label for label in labels if not is_number(label)]
    cause = f", of which {preview(odd, 3)} is no number" if 0 < len(odd) < len(labels) else ""
    raise TypeError(
        f"{subject} holds {column.contents}{cause}. Convert it, for example with pd.to_numeric, "
        "or for two classes compare it with one of them, as in y == 'yes'."
    )
