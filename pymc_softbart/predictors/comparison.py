"""Comparing two columns, where a stray spelling would silently count as "not equal"."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .column import Column
from .convert import IN_A_UNIT
from .levels import Level, find_levels, preview
from .text import check_new_spellings, check_spellings, is_gap, means_the_same, suggestion


def comparable(columns: list[Column], name: str, *, equality: bool) -> list[NDArray[Any]]:
    """The cells of each column, in a form that NumPy compares exactly."""
    if any(np.isnan(column.values).all() for column in columns):
        return [column.values for column in columns]
    if all(column.kind in ("numeric", "boolean") for column in columns):
        is_long = any(column.exact is not None for column in columns)
        return [exact_cells(column) if is_long else column.values for column in columns]
    is_text = {any(isinstance(level, str) for level in column.levels) for column in columns}
    has_times = any(column.kind in ("datetime", "duration") for column in columns)
    if equality and len(is_text) == 1 and not has_times:
        return [exact_cells(column) for column in columns]
    raise not_numbers(name)


def not_numbers(name: str) -> TypeError:
    """The error for an expression that needs numbers and has none."""
    return TypeError(
        f"{name!r} computes with text, categories or times. Convert its columns to numbers, or "
        f"compare a category with one of its levels by == or !=. {IN_A_UNIT}"
    )


def check_level(column: Column, level: Level, name: str) -> None:
    """Check a training column that is tested for being `level`."""
    labels = column.distinct()[0]
    if column.levels and not column.declared:
        check_spellings(name, labels)
    if level not in (column.levels or labels):
        absent = f"Column {name!r} is compared with {level!r}, which it never holds."
        if column.levels:
            raise ValueError(
                f"{absent}{suggestion(level, column.levels)} Use one of "
                f"{preview(column.levels)}, or declare the level in a categorical dtype."
            )
        warnings.warn(f"{absent} Check the number.", stacklevel=2)
    others = [label for label in labels if label != level and isinstance(label, str)]
    if doubtful := [label for label in others if is_gap(label) or means_the_same(label, level)]:
        warnings.warn(
            f"Column {name!r} holds {preview(doubtful)}, which counts as different from "
            f"{level!r}. If it means the same or marks a missing value, recode or drop those "
            "rows; if not, make the comparison a column of `data`.",
            stacklevel=2,
        )


def check_new_rows(column: Column, training: Column, name: str) -> None:
    """Check a compared column of new rows against the levels that it had at fit."""
    if not (column.levels and training.levels):
        return
    if unseen := find_levels(column.distinct()[0], training.levels)[1]:
        check_new_spellings(name, unseen, training.levels, declared=column.declared)
        warnings.warn(
            f"Column {name!r} has a level unseen at fit: {preview(unseen)}."
            f"{suggestion(unseen[0], training.levels)} It is compared as it is written.",
            stacklevel=2,
        )


def check_pair(left: Column, right: Column, name: str) -> None:
    """Check that two columns of text, compared with each other, spell their levels alike."""
    if not (left.declared and right.declared):
        check_spellings(name, [*left.levels, *right.levels])


def exact_cells(column: Column) -> NDArray[np.object_]:
    """Its levels or numbers as Python's own, with NaN in gaps."""
    labels, positions = column.distinct()
    return np.array([*labels, np.nan], dtype=object)[positions]
