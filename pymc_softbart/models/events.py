"""The columns that go with a time: why follow-up ended, and when it began."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..formula.frame import Frame
from ..formula.reader import Reader
from ..predictors.column import Floats
from ..predictors.convert import in_days
from ..predictors.levels import preview
from ..predictors.roles import RoleColumn
from ..predictors.text import fold
from .families import Family, Followed, Survival

_CENSORED = ("censor", "censored")
_MOST_CAUSES = 8
_COMPARE = 'compare it, as in event="status == 2"'


class Events:
    """Either column may be absent. Then every event was seen, or every row followed from 0.

    It tells the family its `causes`.

    Attributes
    ----------
    is_given, has_entry : bool
        Whether there is either column, and whether there is the second.
    """

    def __init__(
        self, reader: Reader, family: Family, event: str | None, entry: str | None
    ) -> None:
        self._event = None if event is None else reader.column(event, "event")
        self._entry = None if entry is None else reader.column(entry, "entry")
        self.is_given, self.has_entry = (event, entry) != (None, None), entry is not None
        self._codes: tuple[Any, ...] = ()  # that of censoring, and then those of the causes
        if isinstance(family, Survival) and family.has_causes and self._event is not None:
            column = self._event.read_as("event", reader.frame)
            self._codes = tuple(reader.frame.settle("causes", lambda: _find_codes(column)))
            family.causes = self._codes[1:] if len(self._codes) > 2 else ()

    def cause(self, frame: Frame) -> Floats:
        """0 for a censored time; otherwise the number of its cause, from 1."""
        if self._event is None:
            return np.ones(len(frame.index))
        column = self._event.read_as("event", frame)
        if self._codes:
            return column.codes(self._codes)
        rule = f"1 for an event and 0 for a censored time; or {_COMPARE}"
        rule += '. Several causes need family="hazard"'
        return column.checked(np.isin(column.numbers(), (0, 1)), rule)

    def followed(self, frame: Frame, times: Floats, is_duration: bool) -> Followed:
        if self._entry is None:
            return Followed(times, self.cause(frame), np.zeros(len(times)))
        column = self._entry.read_as("entry", frame)
        if is_duration:
            column = replace(column, column=in_days(column.column, str(column)))
        rule = "0 or more, and below that row's time. Drop a row that was never at risk"
        entry = column.checked((column.numbers() >= 0) & (column.numbers() < times), rule)
        return Followed(times, self.cause(frame), entry)


def _find_codes(column: RoleColumn) -> list[Any]:
    """Empty for a column of 0 and 1. No code is ever guessed to mean censoring."""
    found = column.column.distinct()[0]
    if set(found) <= {0, 1}:
        return []
    if column.column.levels and len(found) > 1:
        found = list(column.class_levels())  # it refuses two spellings of one label
    levels = column.column.order or column.column.levels or found
    censored = [each for each in levels if each == 0 or fold(each) in _CENSORED]
    causes = [each for each in levels if each in found and each not in censored]
    if len(censored) != 1:
        raise ValueError(
            f"{column} holds {preview(found)}, and needs one code for a censored time: 0 or "
            '"censored". '
            f"Recode it, or {_COMPARE}. If no time is censored, make it a category that also has "
            "that level."
        )
    if len(causes) > _MOST_CAUSES:
        raise ValueError(
            f"{column} has {len(causes):,} causes, and a model takes up to {_MOST_CAUSES}. Merge "
            f"some, or {_COMPARE}."
        )
    return [*censored, *causes]
