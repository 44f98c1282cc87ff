"""The default priors of forests, and the user's changes to them."""

import datetime
import inspect
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..adapter.term import SoftBART
from ..formula.frame import Frame
from ..predictors.column import Floats
from ..predictors.text import suggestion
from ..term.spec import Spec, binary_prior, outcome_prior
from .saving.storage import FORESTS

_CLASS_TAIL = 8.0  # `leaf_scale_df` where classes may be separated
_SETTINGS = sorted(
    set(inspect.signature(SoftBART).parameters)
    - {"name", "X", "Y", "dims", "shape", "foreign", "centred", "reference"}
)
_STORED = (
    "m",
    "rough",
    "max_leaves",
    "alpha",
    "beta",
    "leaf_scale",
    "leaf_scale_df",
    "bandwidth",
    "bandwidth_mean",
)


def continuous_prior(values: Floats) -> dict[str, Any]:
    """`loc` and `scale` of a forest for the mean of some values."""
    if not np.ptp(values):
        raise ValueError("Less its offset, the outcome is constant at the rows that count.")
    return dict(outcome_prior(values))


def event_prior(events: Floats) -> dict[str, Any]:
    """The forest under a probit. With a half-Cauchy, separated classes would leave f no mean."""
    return binary_prior(events) | {"leaf_scale_df": _CLASS_TAIL}


def class_shares(codes: Any, weights: Floats, count: int = 0) -> Floats:
    """Each class's share of the rows, with half a row added to each."""
    sizes = np.bincount(codes.astype(int), weights, count) + 0.5
    return sizes / sizes.sum()


def class_prior(codes: Any, weights: Floats, count: int = 0) -> dict[str, Any]:
    """The forests under a softmax. Some of several classes are often separated."""
    logs = np.log(class_shares(codes, weights, count))
    return {"loc": (logs - logs.mean()).tolist(), "scale": 2.0, "leaf_scale_df": _CLASS_TAIL}


def link_scale(values: Floats) -> float:
    """`scale` from outcomes on a log or logit scale. Small counts show less spread than f has."""
    return max(outcome_prior(values)["scale"], 1.0)


def forest_prior(
    frame: Frame, name: str, defaults: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings of a forest: those that a saved fit had, or else the user's over `defaults`."""
    chosen = {k: v for k, v in given.items() if v is not None or k not in ("loc", "scale")}
    return {**defaults, **chosen, **frame.settled.get(FORESTS, {}).get(name, {})}


def stored_settings(spec: Spec) -> dict[str, Any]:
    """The settings that a trace records, so that a loaded fit depends on no default of theirs."""
    prior, sparse = spec.priors[0], spec.priors[0].concentration != math.inf
    settings = {name: getattr(prior, name) for name in _STORED}
    for name in ("loc", "scale"):
        values = [getattr(each, name) for each in spec.priors]
        settings[name] = values if len(values) > 1 else values[0]
    return settings | {"sparse": sparse, "concentration": prior.concentration if sparse else None}


def forest_settings(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Keyword arguments for `SoftBART`, in the plain form in which a saved fit holds them."""
    given = dict(given or {})
    if unknown := [name for name in given if name not in _SETTINGS]:
        raise TypeError(
            f"A forest has no setting {unknown[0]!r}.{suggestion(unknown[0], _SETTINGS)} It has "
            f"{', '.join(_SETTINGS)}. Options of the sampler belong in `.fit()`, and families "
            "and further terms in `Regression`."
        )
    return plain(given)


def plain(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that is the same after a trip through JSON."""
    return json.loads(json.dumps(arguments, default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        return value.to_dict()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(value))
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | range):
        return np.asarray(value).tolist()
    raise TypeError(f"A forest's settings must be plain values, not a {type(value).__name__}.")
