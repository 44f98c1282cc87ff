"""A predictor's values as short text."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..predictors import Predictor
from ..predictors.column import Floats

_DIGITS, _MAX_DIGITS = 4, 15


def as_text(predictor: Predictor, codes: Floats) -> NDArray[np.str_]:
    """A label for each code. Numbers and times are rounded, but finely for the training range."""
    distinct, positions = np.unique(codes, return_inverse=True)
    values = pd.Series(predictor.labels(distinct))
    span = np.ptp(predictor.curve.knots) if predictor.curve else 0.0
    if predictor.kind == "numeric":
        size = np.nan_to_num(np.abs(distinct)) + 1e-300
        whole = np.log10(size).astype(int) + 1
        needed = _DIGITS + (np.log10(size) - np.log10(span or size)).clip(0).astype(int)
        digits = np.where(whole > _MAX_DIGITS, needed, np.maximum(whole, needed))
        values = pd.Series(f"{x:.{n}g}" for x, n in zip(distinct, digits, strict=True))
    elif predictor.kind in ("datetime", "duration") and span > 10**_DIGITS:
        values = values.dt.round("s")
    return np.where(np.isnan(distinct), "missing", values.astype(str).to_numpy(str))[positions]
