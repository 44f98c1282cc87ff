"""Telling rows that lie well beyond the training range from those of an ordinary held-out fold.

Distances are in *tail widths*: the span of the outermost fifth of the training rows on that side.
So the next extreme value of a skewed column is no surprise.
"""

import warnings
from collections.abc import Iterable

import numpy as np

from .column import Floats
from .levels import preview
from .predictor import Predictor

_TAIL = 0.2
_NEAR, _FAR = 0.4, 12  # tail widths of the farthest row: never a warning, and always one
_MEAN = 0.11  # between those, the mean distance that gives one, with each row's capped at 1


class ExtrapolationWarning(UserWarning):
    """A forest is asked about values well beyond those that it was fitted on."""


def warn_of_extrapolation(
    predictors: Iterable[Predictor], columns: Iterable[Floats], said: set[str] | None = None
) -> None:
    """Warn once of all predictors whose `columns` of codes lie well beyond their range.

    Those in `said` have been reported already, and the others are added to it.
    """
    said = set() if said is None else said
    pairs = zip(predictors, columns, strict=True)
    found = {p.name: (p, x) for p, x in pairs if p.name not in said and _is_beyond(p, x)}
    if not found:
        return
    said.update(found)
    predictor, codes = next(iter(found.values()))
    ends = predictor.curves[0].knots[0], predictor.curves[0].knots[-1]
    low, high, least, most = (
        f"{label:.6g}" if isinstance(label, float) else str(label)
        for label in predictor.labels([*ends, np.nanmin(codes), np.nanmax(codes)]).tolist()
    )
    warnings.warn(
        "The forest is asked about values well outside the training range of "
        f"{preview(list(found))}: {predictor.name!r} ran from {low} to {high}, and now runs from "
        f"{least} to {most}. A forest stays level there, and its intervals do not widen. To carry "
        "a trend, move the column out of the forest into a linear term; for a cycle, give it "
        "`smooth_over` and a `period`.",
        ExtrapolationWarning,
        stacklevel=3,
    )


def _is_beyond(predictor: Predictor, codes: Floats) -> bool:
    curve, known = predictor.curve, codes[np.isfinite(codes)]
    if curve is None or predictor.period is not None or len(curve.knots) == 1 or not len(known):
        return False
    first, last = curve.knots[0], curve.knots[-1]
    low, high = np.interp([_TAIL, 1 - _TAIL], curve.heights, curve.knots)
    with np.errstate(all="ignore"):
        below, above = (first - known) / (low - first), (known - last) / (last - high)
        distances = np.fmax(np.fmax(below, above), 0)
        farthest = distances.max()
        return bool(farthest > _FAR or (farthest > _NEAR and distances.clip(0, 1).mean() > _MEAN))
