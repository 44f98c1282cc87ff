"""Default priors that depend on the data, and the user's changes to them."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.term import SoftBART
from ..predictors import Encoding
from ..predictors.column import Floats
from ..predictors.text import suggestion

_SETTINGS = sorted(
    set(inspect.signature(SoftBART).parameters) - {"name", "X", "Y", "dims", "shape"}
)
_PILOT_ROWS = 1_000  # plenty for the scale of a half-Cauchy prior


def noise_guess(
    X: Any, y: Floats, weights: Floats | None = None, *, linear: Floats | None = None
) -> float:
    """The residual sd, at a weight of 1, of a ridge regression on X and the columns `linear`."""
    rows = np.unique(np.linspace(0, len(y) - 1, _PILOT_ROWS).astype(int))
    encoding = Encoding.learn(X, "minmax")
    design = encoding.unit(encoding.codes(X)[rows]).T
    if linear is not None:
        spans = np.ptp(linear, axis=0)
        design = np.column_stack([design, linear[rows] / np.where(spans > 0, spans, 1.0)])
    weights = np.ones(len(y)) if weights is None else weights
    centred = (y - np.average(y, weights=weights)) * np.sqrt(weights)
    spread = float(np.sqrt(np.mean(centred**2)))
    residual, count = centred[rows] / spread, len(rows)

    design = design - np.average(design, axis=0, weights=weights[rows])
    design *= np.sqrt(weights[rows, None] / weights.mean())
    design /= np.maximum(design.std(axis=0), 1e-8)
    vectors, singular, _ = np.linalg.svd(design, full_matrices=False)
    shrinkage = singular**2 / (singular**2 + count * np.logspace(-4, 6, 31)[:, None])
    errors = ((residual - (shrinkage * (residual @ vectors)) @ vectors.T) ** 2).sum(axis=1)
    freedom = count - 1 - shrinkage.sum(axis=1)
    # Generalised cross-validation, which cannot be trusted close to interpolation.
    best = np.argmin(np.where(freedom > count / 4, errors / freedom**2, np.inf))
    return spread * float(np.clip(np.sqrt(errors[best] / freedom[best]), 1e-3, 1.0))


def forest_settings(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Keyword arguments for `SoftBART`, in the plain form in which a saved fit holds them."""
    given = dict(given or {})
    if unknown := [name for name in given if name not in _SETTINGS]:
        raise TypeError(
            f"A forest has no setting {unknown[0]!r}.{suggestion(unknown[0], _SETTINGS)} It has "
            f"{', '.join(_SETTINGS)}. Options of the sampler belong in `.fit()`."
        )
    return json.loads(json.dumps(given, default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        return value.to_dict()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | range):
        return np.asarray(value).tolist()
    raise TypeError(f"A forest's settings must be plain values, not a {type(value).__name__}.")
