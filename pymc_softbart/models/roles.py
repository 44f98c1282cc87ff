"""Reading the columns that cannot have gaps: outcomes, treatments, weights and linear terms."""

import numpy as np

from ..predictors.column import Column, Floats
from ..predictors.levels import Level, canonical_level, preview
from ..predictors.predictor import check_no_infinity
from .expression import Variable
from .frame import Frame

Levels = tuple[Level, Level]


def read_complete(variable: Variable, frame: Frame, role: str) -> Column:
    """A column with no missing or infinite value."""
    column = variable.read(frame)
    if (missing := np.isnan(column.values)).any():
        raise ValueError(
            f"The {role} {variable.name!r} is missing in {missing.sum():,} row(s), first at "
            f"position {missing.argmax()}. No row is dropped for you: fill them in or drop them."
        )
    check_no_infinity(column.values, variable.name)
    return column


def read_numbers(variable: Variable, frame: Frame, role: str) -> Floats:
    """A complete column of numbers or booleans, shape (n,)."""
    column = read_complete(variable, frame, role)
    if column.kind not in ("numeric", "boolean"):
        raise TypeError(
            f"The {role} {variable.name!r} must hold numbers, but holds {column.contents}. "
            "Convert it, for example with pd.to_numeric."
        )
    return column.values


def check_varies(values: Floats, name: str, role: str) -> None:
    """Refuse a constant column."""
    if values.min() == values.max():
        raise ValueError(
            f"The {role} {name!r} is constant, so nothing can be learned about it. Check the "
            "column, and the filter that chose these rows."
        )


def two_levels(variable: Variable, frame: Frame, role: str) -> Levels:
    """The two values of a binary column, sorted: those that are coded 0 and 1."""
    column = read_complete(variable, frame, role)
    check_varies(column.values, variable.name, role)
    levels = _levels(column, np.unique(column.values))
    if len(levels) != 2:
        raise ValueError(
            f"The {role} {variable.name!r} must have two values, but has {len(levels):,}: "
            f"{preview(levels)}. Recode it, or compare it with one, as in I(x == {levels[-1]!r})."
        )
    return levels[0], levels[1]


def read_binary(variable: Variable, frame: Frame, role: str, levels: Levels) -> Floats:
    """0 for the first of `levels` and 1 for the second, shape (n,)."""
    column = read_complete(variable, frame, role)
    values, inverse = np.unique(column.values, return_inverse=True)
    found = _levels(column, values)
    if unseen := [level for level in found if level not in levels]:
        raise ValueError(
            f"The {role} {variable.name!r} holds {preview(unseen)}, but had the values "
            f"{preview(levels)} at fit. Recode it."
        )
    return np.array([levels.index(level) for level in found], dtype=np.float64)[inverse]


def _levels(column: Column, values: Floats) -> list[Level]:
    if column.levels:
        return [column.levels[int(value)] for value in values]
    return [bool(value) if column.kind == "boolean" else canonical_level(value) for value in values]
