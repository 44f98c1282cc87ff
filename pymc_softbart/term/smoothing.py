"""Reading `smooth_over` and `period`."""

import dataclasses
import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from ..predictors import Encoding
from ..predictors.curve import Curve
from ..support.numbers import check_number


def smoothed(encoding: Encoding, smooth_over: str | int | None, period: Any) -> Encoding:
    """The encoding with a straight map for the smoothed predictor, which keeps waves even."""
    if smooth_over is None:
        if period is not None:
            raise ValueError("`period` needs `smooth_over`, to say which predictor repeats.")
        return encoding
    position = encoding.index(smooth_over)
    predictor = encoding.predictors[position]
    start = f"Cannot smooth over {predictor.name!r}:"
    if predictor.curve is None or predictor.kind == "boolean":
        raise TypeError(
            f"{start} it is {predictor.kind}, so its values have no distances. Convert it to "
            "numbers, dates or durations, or choose another predictor."
        )
    if predictor.has_missing:
        raise ValueError(f"{start} it has missing values. Drop those rows, or fill them in.")
    if len(predictor.curve.knots) == 1:
        raise ValueError(f"{start} it is constant. Choose another predictor.")
    # The knots stay, since they record where the training values lie.
    knots = np.array(predictor.curve.knots)
    heights, kept = np.unique((knots - knots[0]) / np.ptp(knots), return_index=True)
    curve = Curve((*knots[kept[:-1]].tolist(), float(knots[-1])), tuple(heights.tolist()), False)
    period = None if period is None else _read_period(period, predictor.kind, predictor.name)
    predictors = list(encoding.predictors)
    predictors[position] = dataclasses.replace(
        predictor, curve=curve, period=period, has_line=False
    )
    return dataclasses.replace(encoding, predictors=tuple(predictors))


def _read_period(period: Any, kind: str, name: str) -> float:
    """In the units of the predictor's codes, which are seconds for times."""
    is_time = isinstance(period, str | datetime.timedelta | np.timedelta64)
    if is_time != (kind != "numeric"):
        raise TypeError(
            f"{name!r} is numeric, so `period` must be a number in its units, not {period!r}."
            if is_time
            else f"{name!r} holds times, so `period` needs a unit, as in '7D' or '365.25D'."
        )
    if is_time:
        try:
            if isinstance(period, str) and not any(map(str.isalpha, period)):
                raise ValueError("It has no unit.")
            period = pd.Timedelta(period).total_seconds()
        except ValueError as error:
            raise ValueError(
                f"`period` must be a fixed length of time, such as '7D' or '365.25D', not "
                f"{period!r}."
            ) from error
    check_number("period", period, 0, math.inf)
    return float(period)


def check_period(encoding: Encoding, codes: Any, position: int) -> None:
    """Refuse a period in which all rows fall on one point, as one in the wrong units may."""
    predictor = encoding.predictors[position]
    turns = np.exp(2j * np.pi * predictor.unit(codes[:, position]))
    if predictor.period is not None and abs(turns.mean()) > 1 - 1e-9:
        raise ValueError(
            f"All values of {predictor.name!r} lie at one point of the `period`. Give the length "
            "of a whole cycle in the predictor's units, such as 12 for months."
        )
