"""One input column: what was learned from it, and its way into the unit cube."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .column import Column, Floats, Kind, categories, read_column, to_times
from .curve import Curve
from .levels import LONG_INTEGER, Level, find_levels, label_array, preview
from .table import read_table
from .text import check_new_spellings, is_number, suggestion


@dataclass(frozen=True)
class Predictor:
    """One column of X as the fit saw it.

    Attributes
    ----------
    name : str
        The column's name.
    kind : {"numeric", "boolean", "datetime", "duration", "categorical"}
        What its cells hold.
    has_missing : bool
        Whether it had missing values at fit; only then may it have them later.
    levels : tuple
        In canonical order; empty unless categorical.
    curve : Curve or None
        The map onto [0, 1]; None if categorical.
    order : tuple
        The levels from low to high, if the dtype ordered them. Results list them so.
    period : float or None
        If given, the map is the share of a period since the first knot, in place of `curve`.
    has_line : bool
        Whether a second column holds the value on a straight line from the first knot to the last.
    is_ranked : bool
        Whether the levels take one column, at equal steps in their `order`, in place of dummies.
    """

    name: str
    kind: Kind
    has_missing: bool
    levels: tuple[Level, ...] = ()
    curve: Curve | None = None
    order: tuple[Level, ...] = ()
    period: float | None = None
    has_line: bool = False
    is_ranked: bool = False

    @property
    def curves(self) -> tuple[Curve, ...]:
        """The map of each column that holds the value. They come before that of its gaps."""
        if self.curve is None:
            return ()
        ends = self.curve.knots[0], self.curve.knots[-1]
        return (self.curve, Curve(ends, (0.0, 1.0), False)) if self.has_line else (self.curve,)

    @property
    def width(self) -> int:
        """The number of unit columns."""
        if self.curve is not None:
            return len(self.curves) + self.has_missing
        return (len(self.levels) if self.has_dummies else 1) + self.has_missing

    @property
    def has_dummies(self) -> bool:
        """Whether each level has a column. Two levels with no gaps share one."""
        is_pair = len(self.levels) == 2 and not self.has_missing
        return self.curve is None and not (self.is_ranked or is_pair)

    @property
    def level_codes(self) -> list[int]:
        """The codes of its levels, in the order in which results list them."""
        return find_levels(self.order or self.levels, self.levels)[0].tolist()

    def codes(self, values: Any) -> Floats:
        """Return the codes, shape (n,), of a list, array or Series of raw values."""
        role = f"The list of values for {self.name!r}"
        table = read_table(values, role)
        if table.column_count != 1:
            raise ValueError(f"{role} has shape {table.shape}. Pass a single column.")
        cells = table.source(0)
        if self.levels and np.asarray(cells).dtype.kind in "OMm":  # a level may be of any type
            return self.match(categories(*pd.factorize(np.asarray(cells)), declared=False))
        return self.match(read_column(cells, self.name))

    def match(self, column: Column) -> Floats:
        """Return the codes, shape (n,), of a column, after checking it against the fit."""
        codes, unseen = self._locate(column)
        if unseen:
            raise ValueError(
                f"Column {self.name!r} has a level unseen at fit: {preview(unseen)}."
                f"{suggestion(unseen[0], self.levels)} Recode it as one of "
                f"{preview(self.levels)}, or refit with the level declared in a categorical dtype."
            )
        return self._checked(codes)

    def match_known(self, column: Column) -> tuple[Floats, NDArray[np.bool_]]:
        """Like `match`, but mark the cells with an unseen level or a first gap, and take them."""
        codes, unseen = self._locate(column)
        check_new_spellings(self.name, unseen, self.levels, declared=column.declared)
        unknown = np.isnan(codes) & (not self.has_missing)
        if unseen:
            unknown |= codes >= len(self.levels)
        return self._checked(np.where(unknown, 0.0, codes)), unknown

    def labels(self, codes: ArrayLike) -> NDArray[Any]:
        """Return the raw values, shape (n,), that `codes` stand for.

        Times come back in microseconds, datetimes in UTC. A missing level or boolean is None.
        """
        values = self._checked(codes)
        missing = np.isnan(values)
        if self.kind == "numeric":
            return values.copy()
        if self.kind in ("datetime", "duration"):
            return to_times(values, self.kind)
        if self.kind == "boolean":
            return np.where(missing, np.array(None), values != 0) if missing.any() else values != 0
        positions = np.where(missing, -1, values).astype(np.intp)
        return label_array([*self.levels, None] if missing.any() else self.levels)[positions]

    def unit(self, codes: ArrayLike) -> Floats:
        """Map codes, shape (n,), to the columns that trees split on, shape (width, n).

        In place of dummies there is one row, with the position of the dummy that is 1.
        """
        values = self._checked(codes)
        missing = np.isnan(values)
        if self.curve is not None and self.period is not None:
            return ((values - self.curve.knots[0]) / self.period % 1.0)[None]
        if self.curve is not None or self.is_ranked:
            scaled = [np.where(missing, 0.5, each) for each in self._scaled(values)]
            return np.stack([*scaled, missing] if self.has_missing else scaled)
        return np.where(missing, len(self.levels), values)[None]

    def slopes(self, codes: ArrayLike) -> Floats:
        """Return the derivative of each value column with respect to the code, shape (curves, n).

        It is 0 at missing values, and without a period outside the training range.
        """
        if self.curve is None:
            raise TypeError(
                f"Column {self.name!r} is categorical, so it has no slope. Compare its levels."
            )
        values = self._checked(codes)
        if self.period is not None:
            return np.full((1, len(values)), 1 / self.period)
        return np.stack([curve.slope(values) for curve in self.curves])

    def _scaled(self, values: Floats) -> list[Floats]:
        if not self.is_ranked:
            return [curve(values) for curve in self.curves]
        ranks = np.argsort(self.level_codes) / (len(self.levels) - 1)
        return [ranks[np.nan_to_num(values).astype(np.intp)]]

    def _accepts(self, column: Column) -> bool:
        if column.kind == self.kind:
            return True
        if column.kind not in ("numeric", "boolean"):
            return False
        if self.kind == "categorical":  # numbers are labels, never positions among the levels
            exact = column.exact is not None or np.nanmax(np.abs(column.values)) < LONG_INTEGER
            return bool(exact) and any(not isinstance(x, str) or is_number(x) for x in self.levels)
        if self.kind == "boolean":
            return bool(np.isin(column.values[~np.isnan(column.values)], (0, 1)).all())
        return self.kind == "numeric"

    def _locate(self, column: Column) -> tuple[Floats, list[Level]]:
        """Unchecked codes, and the unseen levels, whose codes follow those of the known ones."""
        if np.isnan(column.values).all():  # the dtype of an empty column means nothing
            return column.values, []
        if not self._accepts(column):
            fitted = f" with the levels {preview(self.levels)}" if self.levels else ""
            raise TypeError(
                f"Column {self.name!r} was {self.kind}{fitted} at fit, but now holds "
                f"{column.contents}. Give it values of the same kind as at fit."
            )
        if not self.levels:
            return column.values, []
        labels, positions = column.distinct()
        found, unseen = find_levels(labels, self.levels)
        return np.append(found, np.nan)[positions], unseen

    def _checked(self, codes: ArrayLike) -> Floats:
        values = np.asarray(codes, dtype=np.float64)
        if values.ndim != 1:
            raise ValueError(f"Codes of column {self.name!r} must be 1-D, not {values.shape}.")
        check_no_infinity(values, self.name)
        missing = np.isnan(values)
        if not self.has_missing and missing.any():
            raise ValueError(
                f"Column {self.name!r} has a missing value at row position {missing.argmax()}, "
                "but had none at fit. Fill it in, or refit on data with gaps in this column."
            )
        if self.levels:
            valid = missing | (values == np.clip(np.rint(values), 0, len(self.levels) - 1))
            if not valid.all():
                raise ValueError(
                    f"Column {self.name!r} holds {values[valid.argmin()]:g}, which is not a level "
                    f"index from 0 to {len(self.levels) - 1} ({preview(self.levels)}). To give "
                    "levels by label, pass a frame to psb.set_data."
                )
        return values


def check_no_infinity(values: Floats, name: str) -> None:
    """Refuse a column that holds an infinity."""
    infinite = np.isinf(values)
    if infinite.any():
        raise ValueError(
            f"Column {name!r} holds infinity at row position {infinite.argmax()}. Replace it "
            "with a finite number, or with NaN if the value is missing."
        )
