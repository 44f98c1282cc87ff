"""Learning the predictors of a training table, and refusing tables that cannot be meant."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .column import Column, Floats, read_column
from .curve import MAX_MAGNITUDE
from .levels import preview
from .predictor import Predictor, check_no_infinity
from .scaling import SCALINGS, learn_curve
from .table import Table, check_unique
from .text import check_text

MAX_UNIT_COLUMNS = 1_000_000

# In a narrower table, a row with no value at all is an ordinary case of missing data.
_MANY_COLUMNS = 3

# A declared category with more levels in use than this, and than this share of its rows.
_IDENTIFIER_LEVELS, _IDENTIFIER_SHARE = 5_000, 0.95


def learn_predictors(
    table: Table, names: Sequence[str] | None, scaling: str
) -> tuple[Predictor, ...]:
    """Learn one predictor for each column; without `names` they are x0, x1, ..."""
    if scaling not in SCALINGS:
        raise ValueError(f"scaling must be one of {preview(SCALINGS)}, not {scaling!r}.")
    if table.column_count > MAX_UNIT_COLUMNS:
        raise ValueError(
            f"X has {table.column_count:,} columns, and the limit is {MAX_UNIT_COLUMNS:,}. "
            "Drop some, or transpose X if its rows are the predictors."
        )
    names = names or [f"x{position}" for position in range(table.column_count)]
    check_unique(names)

    predictors, gap_counts, width = [], [], 0
    empty_rows = np.ones(table.shape[0], dtype=np.bool_)
    for position, name in enumerate(names):
        column = read_column(table.source(position), name)
        predictors.append(_learn_predictor(column, name, scaling))
        width += predictors[-1].width
        if width > MAX_UNIT_COLUMNS:
            raise ValueError(
                f"At column {name!r}, X passes the limit of {MAX_UNIT_COLUMNS:,} columns, "
                "counting one for each level. Drop columns or group rare levels."
            )
        missing = np.isnan(column.values)
        empty_rows &= missing
        gap_counts.append(int(missing.sum()))
    _check_empty_rows(empty_rows, gap_counts, names)
    return tuple(predictors)


def _learn_predictor(column: Column, name: str, scaling: str) -> Predictor:
    present = column.values[~np.isnan(column.values)]
    has_missing = len(present) < len(column.values)
    if len(present) == 0:
        raise ValueError(f"Column {name!r} is empty: all its values are missing. Drop it.")
    if column.kind == "categorical":
        if column.declared:
            _warn_of_identifier(name, present)
        else:
            check_text(name, column.levels, len(present))
        return Predictor(name, column.kind, has_missing, levels=column.levels, order=column.order)
    check_no_infinity(column.values, name)
    if np.abs(present).max() > MAX_MAGNITUDE:
        raise ValueError(
            f"Column {name!r} holds a number beyond {MAX_MAGNITUDE:g} in size. Rescale the "
            "column, or use NaN if that number marks a missing value."
        )
    if column.merges_integers:
        warnings.warn(
            f"Column {name!r} holds integers so long that some count as the same number. If they "
            "are identifiers, give it a categorical dtype; if not, subtract a typical value.",
            stacklevel=2,
        )
    curve = learn_curve(present, scaling)
    has_line = scaling == "both" and len(curve.knots) > 2
    return Predictor(name, column.kind, has_missing, curve=curve, has_line=has_line)


def _warn_of_identifier(name: str, codes: Floats) -> None:
    used = np.count_nonzero(np.bincount(codes.astype(np.intp)))
    if used > max(_IDENTIFIER_LEVELS, _IDENTIFIER_SHARE * len(codes)):
        warnings.warn(
            f"Column {name!r} has {used:,} different levels in {len(codes):,} rows, so it looks "
            "like an identifier, from which a forest learns nothing. Drop it or group its levels. "
            "If it holds numbers or dates, convert it.",
            stacklevel=2,
        )


def _check_empty_rows(
    empty_rows: NDArray[np.bool_], gap_counts: list[int], names: Sequence[str]
) -> None:
    """Refuse blank lines: empty rows that are the only gaps of an otherwise complete column."""
    positions = np.flatnonzero(empty_rows).tolist()
    if positions and len(names) >= _MANY_COLUMNS and len(positions) in gap_counts:
        raise ValueError(
            f"X has wholly empty rows, at positions {preview(positions)}, although column "
            f"{names[gap_counts.index(len(positions))]!r} has no other gaps. If they are blank "
            'lines of a file, drop them from X and Y, for example with .dropna(how="all"). To '
            "keep them, add a boolean column that marks them."
        )
