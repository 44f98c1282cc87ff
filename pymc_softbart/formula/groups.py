"""Group terms in lme4's spelling, such as ``(1 + z | school)``."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..predictors.column import Floats
from ..predictors.levels import Level, preview
from .algebra import Expansion, Product, check_text, expand
from .design import Design
from .expression import QUOTED
from .frame import Frame

INTERCEPT = "Intercept"

_MAX_GROUPINGS, _MAX_EFFECTS = 50, 30  # in a formula, and of one grouping


class Bar(NamedTuple):
    """What stands left of a bar, and whether the bar is single."""

    effects: Expansion
    correlated: bool


Bars = dict[Product, list[Bar]]  # by the columns whose combinations are the groups


def split_groups(text: Any, frame: Frame, role: str) -> tuple[str, Bars]:
    """The right side of a formula without its group terms, and those."""
    check_text(text, role)
    bars: Bars = {}
    rest, position = "", 0
    for start, bar, end in _brackets(text):
        before, after = text[:start].rstrip(), text[end:].lstrip()
        if before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
            continue  # what remains of it is refused with the other terms
        rest, position = rest + text[position:start] + "1", end
        effects = expand(text[start + 1 : bar.start()], frame, None, role, linear=True)
        groupings = expand(text[bar.end() : end - 1], frame, None, role).terms
        if not (text[start + 1 : bar.start()].strip() and any(effects) and groupings):
            raise ValueError(
                f"The group term {text[start:end]!r} needs effects left of the bar and a column "
                "right of it, as in (1 + z | school)."
            )
        for grouping in groupings:
            same = next((known for known in bars if set(known) == set(grouping)), grouping)
            bars.setdefault(same, []).append(Bar(effects, bar[0] == "|"))
            if len(bars) > _MAX_GROUPINGS:
                raise ValueError(f"`{role}` has over {_MAX_GROUPINGS} groupings. Use fewer.")
    return rest + text[position:], bars


def _brackets(text: str) -> Iterator[tuple[int, re.Match[str], int]]:
    """The start, first bar and end of each outermost pair of brackets that holds a bar."""
    depth, start, bar = 0, 0, None
    for match in re.finditer(rf"{QUOTED}|[()]|\|\|?", text):
        depth += (match[0] == "(") - (match[0] == ")")
        if match[0] == "(" and depth == 1:
            start, bar = match.start(), None
        elif match[0][0] == "|" and depth == 1:
            bar = bar or match
        elif match[0] == ")" and depth == 0 and bar:
            yield start, bar, match.end()


class Grouping:
    """The groups that one column names, or several together, and the effects that each has.

    Attributes
    ----------
    name : str
        Such as ``school`` or ``district:school``.
    labels : list
        Of the groups.
    effects : list of str
        The intercept, and the names of the slopes.
    blocks : list of range
        Positions among `effects` that are correlated with each other.
    columns : set of str
        The frame's columns that name the groups.
    """

    def __init__(self, variables: Product, bars: list[Bar], frame: Frame) -> None:
        self.variables, self.name = variables, ":".join(each.name for each in variables)
        self.columns = set().union(*(each.columns for each in variables))
        self._levels = [each.read_as("group", frame).group_levels() for each in variables]
        seen = np.unique(self._cells(frame, allow_new=False), axis=0).tolist()
        if len(variables) == 1:  # a declared level is a group, even with no rows
            seen = [[position] for position in range(len(self._levels[0]))]
        self._known = {tuple(cell): position for position, cell in enumerate(seen)}
        self.labels = [self._label(cell) for cell in seen]

        self._parts: list[Design | None] = []  # None is the intercept
        self.effects: list[str] = []
        self.blocks: list[range] = []
        for (terms, intercept), correlated in bars:
            parts: list[Design | None] = [None] * intercept
            parts += [Design(terms, frame, "group slope", intercept=intercept)] if terms else []
            first = len(self.effects)
            self.effects += [
                name for part in parts for name in (part.names if part else [INTERCEPT])
            ]
            self._parts += parts
            added = range(first, len(self.effects))
            self.blocks += [added] if correlated else [range(at, at + 1) for at in added]
        self.slopes = [variable for part in self._parts if part for variable in part.variables]
        self._check_effects()

    def matrix(self, frame: Frame) -> Floats:
        """What each effect is multiplied by, shape (n, effects)."""
        ones = np.ones((len(frame.index), 1))
        return np.hstack([part.matrix(frame) if part else ones for part in self._parts])

    def positions(self, frame: Frame, *, allow_new: bool = False) -> NDArray[np.intp]:
        """Each row's position in `labels`, shape (n,). Unseen groups are numbered after them."""
        cells, rows = np.unique(self._cells(frame, allow_new), axis=0, return_inverse=True)
        known = dict(self._known)
        found = [known.setdefault(tuple(cell), len(known)) for cell in cells.tolist()]
        if not allow_new and (unseen := list(known)[len(self._known) :]):
            raise ValueError(
                f"{self.name!r} has a group unseen at fit: {preview([*map(self._label, unseen)])}. "
                "Pass new_groups=True to draw its effects from the distribution of groups, or "
                "groups=False to leave groups out."
            )
        return np.array(found, dtype=np.intp)[rows.ravel()]

    def _cells(self, frame: Frame, allow_new: bool) -> NDArray[np.intp]:
        columns = [
            variable.read_as("group", frame).group_positions(levels, allow_new=allow_new)
            for variable, levels in zip(self.variables, self._levels, strict=True)
        ]
        return np.column_stack(columns)

    def _label(self, cell: Any) -> Level:
        parts = [levels[at] for levels, at in zip(self._levels, cell, strict=True)]
        return parts[0] if len(parts) == 1 else ":".join(map(str, parts))

    def _check_effects(self) -> None:
        if len(self.effects) > _MAX_EFFECTS:
            raise ValueError(
                f"Each group of {self.name!r} would have {len(self.effects):,} effects, and the "
                f"limit is {_MAX_EFFECTS}. For a category c, write (1 | {self.name}:c)."
            )
        if twice := [name for name in self.effects if self.effects.count(name) > 1]:
            raise ValueError(
                f"The groups of {self.name!r} get the effect {twice[0]!r} twice. Each group term "
                f"has an intercept unless it begins with 0, as in (0 + z | {self.name})."
            )
