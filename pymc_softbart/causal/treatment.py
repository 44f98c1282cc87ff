"""The column that says who was treated: with which of some arms, or with what dose."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np

from ..formula.expression import Variable
from ..formula.frame import Frame
from ..predictors.column import Column, Floats
from ..predictors.levels import Level, canonical_level, find_levels, preview
from ..predictors.text import suggestion
from ..support.weighted import quantile

Pair = tuple[Any, Any]  # two values of a treatment: the effect is that of the second
Coding = dict[str, Any]  # from the ending of an effect's name to what reads its multiplier

_MAX_ARMS = 12
_FEW_ROWS = 3  # an arm with fewer, among several, may be a slip of the pen


def shown(value: Any) -> str:
    """A value of a treatment, for a label."""
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


class Treatment(ABC):
    """A treatment.

    Attributes
    ----------
    variable : Variable
    levels : tuple
        The arms, the control first; empty for a dose.
    role : str
        For messages.
    """

    variable: Variable
    levels: tuple[Level, ...] = ()
    role: str

    @abstractmethod
    def read(self, frame: Frame) -> Floats:
        """Each row's position among the arms, or its dose; shape (n,)."""

    @abstractmethod
    def coding(self) -> Coding:
        """What the effects are multiplied by."""

    @abstractmethod
    def checked(self, value: Any) -> Any:
        """A value that the user names, as the fit knows it."""

    @abstractmethod
    def hold(self, frame: Frame, value: Any) -> Frame:
        """The rows, all with this value."""

    @abstractmethod
    def usual_pairs(self) -> list[Pair]:
        """What is compared by default."""

    @property
    def spelling(self) -> str:
        """As a term of a formula."""
        name = self.variable.name
        if self.variable.tree[0] == "column":
            return name if name.isidentifier() else f"`{name}`"
        return name if name.startswith(("I(", "C(")) else f"I({name})"

    def among(self, others: Sequence[Any]) -> Self:
        """This treatment with defaults that it shares with its counterparts in other fits."""
        return self

    def grid(self) -> Any:
        """The values at which the mean outcome is shown by default."""
        return self.levels

    def pairs(self, contrast: Any) -> list[Pair]:
        """What is compared, given the argument `contrast`."""
        if contrast is None:
            return self.usual_pairs()
        if np.shape(np.array(contrast, dtype=object)) != (2,):
            raise ValueError(
                f"`contrast` must be two values of the {self.role}, from and to, such as "
                f"{self.usual_pairs()[0]}; got {contrast!r}."
            )
        first, second = map(self.checked, contrast)
        if first == second:
            raise ValueError(f"`contrast` compares {first!r} with itself. Give two values.")
        return [(first, second)]

    def compared(self, contrast: Any = None) -> list[Any]:
        """The values in any of the `pairs`."""
        return list(dict.fromkeys(value for pair in self.pairs(contrast) for value in pair))

    def describe(self, pairs: list[Pair]) -> str:
        first, second = map(shown, pairs[0])
        return f"{self.variable.name}: {second if len(pairs) == 1 else 'each arm'} against {first}"


class Arms(Treatment):
    """Two values or more. `control` is needed unless there are two, of which one is plainly it."""

    role = "treatment"

    def __init__(self, variable: Variable, frame: Frame, control: Any) -> None:
        self.variable, column = variable, variable.read_as(self.role, frame)
        self.levels = column.class_levels()
        if len(self.levels) > (2 if control is None else _MAX_ARMS):
            raise ValueError(
                f"{column} must have two values, or up to {_MAX_ARMS} with `control` naming the "
                f"one to compare with, but has {len(self.levels):,}: {preview(self.levels)}. "
                f"For an amount, give dose={variable.name!r} in place of `treatment`."
            )
        if control is None:
            self.levels = column.treatment_levels()
        else:
            control = self.checked(control)
            self.levels = (control, *(level for level in self.levels if level != control))
        _, examples, sizes = np.unique(self.read(frame), return_index=True, return_counts=True)
        if len(sizes) > 2 and sizes.min() < _FEW_ROWS:
            warnings.warn(
                f"{column} is {self.levels[sizes.argmin()]!r} in only {sizes.min()} row(s), which "
                "are taken as an arm. If that is a stray label, recode or drop them.",
                stacklevel=4,
            )
        self._cells = [column.column.take(np.array([row])) for row in examples]

    def read(self, frame: Frame) -> Floats:
        return self.variable.read_as(self.role, frame).codes(self.levels)

    def coding(self) -> Coding:
        endings = [f"_{level}" for level in self.levels[1:]] if len(self.levels) > 2 else [""]
        return {ending: partial(self._is_in, arm) for arm, ending in enumerate(endings, 1)}

    def checked(self, value: Any) -> Level:
        (position,), unseen = find_levels([canonical_level(value)], self.levels)
        if unseen:
            raise ValueError(
                f"The treatment {self.variable.name!r} has no value {value!r}."
                f"{suggestion(unseen[0], self.levels)} It has {preview(self.levels, _MAX_ARMS)}."
            )
        return self.levels[position]

    def hold(self, frame: Frame, value: Any) -> Frame:
        return self.variable.hold(frame, self._cells[self.levels.index(value)])

    def usual_pairs(self) -> list[Pair]:
        return [(self.levels[0], level) for level in self.levels[1:]]

    def _is_in(self, arm: int, frame: Frame) -> Floats:
        return 1.0 * (self.read(frame) == arm)


class Dose(Treatment):
    """An amount. By default its quartiles are compared, or its extremes if those are equal.

    `shares` says how much each row counts in those.
    """

    role = "dose"

    def __init__(self, variable: Variable, frame: Frame, shares: Floats) -> None:
        self.variable = variable
        self._seen, self._shares = self.read(frame)[shares > 0], shares[shares > 0]
        self._range = self._seen.min(), self._seen.max()
        if len(np.unique(self._seen)) < 3:
            raise ValueError(
                f"The dose {variable.name!r} has fewer than three values, so it shows no curve. "
                "Give it as `treatment`."
            )

    def read(self, frame: Frame) -> Floats:
        return self.variable.read_as(self.role, frame).numbers()

    def coding(self) -> Coding:
        return {"": self.read}

    def checked(self, value: Any) -> float:
        low, high = self._range
        if not (isinstance(value, Real) and low <= float(value) <= high):
            raise ValueError(
                f"The dose {self.variable.name!r} ran from {low:g} to {high:g}, so the fit says "
                f"nothing about {value}. Give a number in that range."
            )
        return float(value)

    def hold(self, frame: Frame, value: Any) -> Frame:
        return self.variable.hold(frame, Column("numeric", np.array([value])))

    def among(self, others: Sequence[Any]) -> Self:
        """The defaults are those of all fits' doses together, within the range that each has."""
        doses = np.concatenate([each._seen for each in others])
        if np.array_equal(doses, np.tile(self._seen, len(others))):
            return self
        lows, highs = np.transpose([each._range for each in others])
        shared = copy(self)
        shared._seen = doses.clip(lows.max(), highs.min())
        shared._shares = np.concatenate([each._shares for each in others])
        return shared

    def usual_pairs(self) -> list[Pair]:
        low, high = quantile(self._seen, [0.25, 0.75], self._shares).tolist()
        return [(low, high) if low < high else (float(self._seen.min()), float(self._seen.max()))]

    def grid(self) -> Floats:
        """Doses across all but the rarest 1% at each end."""
        values = np.unique(self._seen)
        low, high = quantile(self._seen, [0.01, 0.99], self._shares)
        return values if len(values) <= 21 else np.linspace(low, high, 21)
