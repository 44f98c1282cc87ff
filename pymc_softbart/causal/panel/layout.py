"""A panel as a table of units by periods."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...formula.expression import Variable
from ...formula.frame import Frame
from ...predictors.column import Floats
from ...predictors.levels import preview
from ...predictors.roles import RoleColumn
from ...support.memory import check_room

Positions = NDArray[np.intp]


class Changes(NamedTuple):
    """Rows of the units that adopt, each beside its unit's last untreated one. All are (n,).

    `row` is the position in the frame, and the last three are periods.
    """

    row: Positions
    unit: Positions
    period: Positions
    base: Positions
    start: Positions

    @property
    def event_time(self) -> Positions:
        return self.period - self.start

    def take(self, rows: NDArray[Any]) -> "Changes":
        return Changes(*(column[rows] for column in self))


class Layout:
    """Periods are the distinct times, in order.

    Attributes
    ----------
    labels : tuple
        Those of the units.
    unit : ndarray of shape (n,)
        That of each row of the frame.
    rows : ndarray of shape (units, periods)
        Positions in the frame, and -1 where there is no row.
    first : ndarray of shape (units,)
        The position of each unit's earliest row.
    start : ndarray of shape (units,)
        The first period in which it is seen treated, or else the number of periods.
    is_untreated : ndarray of shape (units, periods)
        Whether it is seen then, before its start.
    """

    def __init__(
        self, frame: Frame, unit: Variable, time: Variable, is_treated: NDArray[np.bool_]
    ) -> None:
        self.labels, self.unit = numbered(unit.read_as("unit", frame))
        period = _periods(time, frame)
        shape = len(self.labels), int(period.max()) + 1
        check_room({"units": shape[0], "periods": shape[1]}, 6, "Round the times to periods.")
        self.rows = np.full(shape, -1)
        self.rows[self.unit, period] = np.arange(len(period))
        if (lost := self.rows[self.unit, period] != np.arange(len(period))).any():
            raise ValueError(
                f"The unit {self.labels[self.unit[lost.argmax()]]!r} has several rows at one time. "
                "Average them, or name a finer `unit`, with the coarser one as `cluster`."
            )
        is_seen = self.rows >= 0
        is_on = is_seen & is_treated[self.rows]
        self.first = self.rows[np.arange(shape[0]), is_seen.argmax(axis=1)]
        self.start = np.where(is_on.any(axis=1), is_on.argmax(axis=1), shape[1])
        self.is_untreated = is_seen & (np.arange(shape[1]) < self.start[:, None])
        if (stops := (is_seen & ~is_on & ~self.is_untreated).any(axis=1)).any():
            raise ValueError(
                f"The treatment switches off again in {self._named(stops)}. An event study needs "
                "one that stays on. Drop the rows from there on, or code them as treated to "
                "estimate the effect of ever having been treated."
            )

    def changes(self) -> Changes:
        is_seen, periods = self.rows >= 0, np.arange(self.rows.shape[1])
        base = np.where(self.is_untreated, periods, -1).max(axis=1)
        if (always := base < 0).any():
            warnings.warn(
                f"There is no row before the treatment for {self._named(always)}, which are left "
                "out.",
                stacklevel=3,
            )
        adopts = ~always & (self.start < len(periods))
        unit, period = np.nonzero(is_seen & adopts[:, None] & (periods != base[:, None]))
        changes = Changes(self.rows[unit, period], unit, period, base[unit], self.start[unit])
        return changes.take(np.argsort(changes.row))

    def is_constant(self, values: Floats) -> bool:
        """Whether each unit has one value in all its rows."""
        return np.array_equal(values, values[self.first[self.unit]], equal_nan=True)

    def _named(self, units: NDArray[np.bool_]) -> str:
        return f"the unit(s) {preview([self.labels[at] for at in np.flatnonzero(units)])}"


def numbered(column: RoleColumn) -> tuple[list[Any], Positions]:
    """The labels that occur, which must differ by more than their spelling, and each row's."""
    column.group_levels()
    return column.column.distinct()


def _periods(time: Variable, frame: Frame) -> Positions:
    role = time.read_as("time", frame)
    labels, positions = role.column.distinct()
    if role.column.order:
        return np.argsort(np.argsort([role.column.order.index(each) for each in labels]))[positions]
    if any(isinstance(each, str) for each in labels):
        raise TypeError(
            f"{role} holds text, which has no order. Give numbers, dates or an ordered category."
        )
    return positions
