"""Comparing two means."""

from typing import Any

from ...predictors.column import Floats
from ...predictors.levels import preview

SCALES = ("difference", "ratio", "link")


def check_scale(scale: Any, known: tuple[str, ...] = SCALES) -> None:
    if not isinstance(scale, str) or scale not in known:
        raise ValueError(f"`scale` must be one of {preview(known)}, not {scale!r}.")


def compared(before: Floats, after: Floats, scale: str, *, signed: bool = True) -> Floats:
    """Their difference or ratio. Unless they are `signed`, they are known to be positive."""
    if scale != "ratio":
        return after - before
    if signed and ((before <= 0) | (after <= 0)).any():
        raise ValueError(
            "A ratio needs positive means, and some draws of these are not. Ask for the "
            'difference, or fit the model with link="log".'
        )
    return after / before
