"""Columns that cannot have gaps: outcomes, treatments, groups, weights and linear terms."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .column import Column, Floats
from .convert import as_category, as_numbers, check_digits
from .levels import LONG_INTEGER, Level, find_levels, preview
from .predictor import check_no_infinity
from .text import NO, YES, check_new_spellings, check_spellings, fold, is_gap, suggestion

TwoLevels = tuple[Level, Level]

_UNTREATED = NO | {"control"}
_HARDLY_TREATED = {"baseline", "none", "placebo", "sham", "untreated"}


@dataclass(frozen=True)
class RoleColumn:
    """A complete column, and its readings as numbers, as two classes or as groups.

    Attributes
    ----------
    column : Column
    name, role : str
        For messages: "The {role} {name} ...".
    accepted : bool
        Whether a fit has taken these cells already, so that their spelling is not questioned.
    """

    column: Column
    name: str
    role: str
    accepted: bool = False

    def __post_init__(self) -> None:
        if (missing := np.isnan(self.column.values)).any():
            raise ValueError(
                f"{self} is missing in {missing.sum():,} row(s), first at position "
                f"{missing.argmax()}. No row is dropped for you: fill them in or drop them."
            )
        check_no_infinity(self.column.values, self.name)

    def __str__(self) -> str:
        return f"The {self.role} {self.name!r}"

    def numbers(self) -> Floats:
        """Its numbers, shape (n,); booleans are 0 and 1."""
        return as_numbers(self.column, f"{self} must hold numbers, but")

    def checked(self, is_fine: NDArray[np.bool_], rule: str) -> Floats:
        """Its numbers, if every row `is_fine`; `rule` says what they must be."""
        if not is_fine.all():
            raise ValueError(
                f"{self} is {self.numbers()[is_fine.argmin()]:g} at row position "
                f"{is_fine.argmin()}, but must be {rule}."
            )
        return self.numbers()

    def counts(self, rule: str) -> Floats:
        """Its numbers, if they are whole, not negative and exact; `rule` says what they must be."""
        values = self.numbers()
        self.checked((values >= 0) & (values % 1 == 0), rule)
        return self.checked(values <= LONG_INTEGER, "at most 2**53. Count in a larger unit")

    def two_values(self) -> TwoLevels:
        """Its two values, sorted."""
        levels = self._distinct()
        if len(levels) != 2:
            raise ValueError(
                f"{self} must have two values, but has {len(levels):,}: {preview(levels)}. "
                f"Recode it, or compare it with one, as in I(x == {levels[-1]!r})."
            )
        return levels[0], levels[1]

    def event_levels(self) -> TwoLevels:
        """Its values that are coded 0 and 1: no and yes, else in a declared order, else sorted."""
        first, second = self.two_values()
        order = self.column.order
        if order and order.index(first) > order.index(second):
            first, second = second, first
        if fold(first) in YES and fold(second) in NO:
            return self._reversed(first, second)
        return first, second

    def treatment_levels(self) -> TwoLevels:
        """Its values for untreated and treated. Sorted text never decides an effect's sign."""
        first, second = self.event_levels()
        if isinstance(first, str) and fold(first) not in _UNTREATED and fold(second) in _UNTREATED:
            first, second = self._reversed(first, second)
        by_order = self.column.order and fold(second) not in _HARDLY_TREATED
        if isinstance(first, str) and fold(first) not in _UNTREATED and not by_order:
            raise ValueError(
                f"{self} holds {first!r} and {second!r}. Say which means treated, as in "
                f'treatment="`{self.name}` == {first!r}".'
            )
        return first, second

    def class_levels(self) -> tuple[Level, ...]:
        """The values that occur, in their declared order or sorted."""
        found = self._distinct()
        return tuple(level for level in self.column.order or found if level in found)

    def codes(self, levels: tuple[Level, ...]) -> Floats:
        """Each row's position in `levels`, shape (n,)."""
        labels, positions = self.column.distinct()
        found, unseen = find_levels(labels, levels)
        if unseen:
            raise ValueError(
                f"{self} holds {preview(unseen)}, but had the values {preview(levels)} at fit."
                f"{suggestion(unseen[0], levels)} Recode it."
            )
        return found[positions].astype(np.float64)

    def group_levels(self) -> tuple[Level, ...]:
        """The groups that its values name, in their declared order or sorted."""
        self._distinct()
        column = self._as_groups()
        gaps = [level for level in column.levels if is_gap(level)]
        if gaps and not (self.accepted or self.column.declared):
            warnings.warn(
                f"{self} holds {preview(gaps)}, which is taken as a group. If it marks a missing "
                "value, fill in or drop those rows; if not, give the column a categorical dtype.",
                stacklevel=2,
            )
        return column.order or column.levels

    def group_positions(self, levels: tuple[Level, ...], *, allow_new: bool) -> NDArray[np.intp]:
        """Each row's position in `levels`, shape (n,). Unseen groups are numbered after them."""
        labels, positions = self._as_groups().distinct()
        found, unseen = find_levels(labels, levels)
        if unseen and not allow_new:
            raise ValueError(
                f"Column {self.name!r} has a group unseen at fit: {preview(unseen)}."
                f"{suggestion(unseen[0], levels)} Pass new_groups=True to draw its "
                "effects from the distribution of groups, or groups=False to leave groups out."
            )
        if unseen and not self.accepted:
            if isinstance(unseen[0], str) not in {isinstance(level, str) for level in levels}:
                raise TypeError(
                    f"{self} holds {preview(unseen, 3)}, but held {preview(levels, 3)} at fit. "
                    "Give it labels of the same type, or known groups would pass for new ones."
                )
            check_new_spellings(self.name, unseen, levels, declared=self.column.declared)
        return found[positions]

    def _distinct(self) -> list[Level]:
        """The values in a training column, which must differ, and by more than their spelling."""
        labels, positions = self.column.distinct()
        check_varies(positions, self.name, self.role)
        if self.column.levels and not self.accepted:
            check_spellings(self.name, labels, declared=self.column.declared)
        return labels

    def _as_groups(self) -> Column:
        if not self.accepted:
            check_digits(self.column, self.name)
        return as_category(self.column, self.name)

    def _reversed(self, first: Level, second: Level) -> TwoLevels:
        if self.column.order:
            warnings.warn(
                f"{self} has the order {first!r} < {second!r}, but {second!r} is coded 0 for what "
                f"it says. To choose, compare the column with a level: I(x == {second!r}).",
                stacklevel=2,
            )
        return second, first


def check_varies(values: NDArray[np.number], name: str, role: str) -> None:
    """Refuse a constant column."""
    if values.min() == values.max():
        raise ValueError(
            f"The {role} {name!r} is constant, so nothing can be learned about it. Check the "
            "column, and the filter that chose these rows."
        )
