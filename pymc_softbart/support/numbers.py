"""Checks of numeric arguments."""

from numbers import Integral, Real
from typing import Any


def check_number(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> None:
    """Require ``low < value < high``, or ``low <= value`` if `closed`."""
    if not isinstance(value, Real):
        raise TypeError(
            f"`{name}` must be a plain number, not a {type(value).__name__}. The forest's "
            "settings cannot be model variables; add or multiply those outside the term."
        )
    number = float(value)
    if not (low < number < high or (closed and number == low)):
        raise ValueError(
            f"`{name}` must be in {'[' if closed else '('}{low}, {high}), got {value}."
        )


def check_count(name: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"`{name}` must be a whole number from {low} to {high:,}, got {value!r}.")
