"""Predictors that may change while sampling, and the rows that fix their scaling."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from ..kernel.arrays import Vector
from ..predictors import Encoding
from ..predictors.levels import preview
from .graph import current_value, is_random

NEEDS_REFERENCE = (
    "X of a SoftBART term depends on a random variable, so its values cannot fix the scaling of "
    "the predictors. Give `reference=`: rows of plain numbers that span the values X will take, "
    "such as the measured ones."
)
_STEPS = "steps have no gradient, so NUTS could not move the predictors"


def starting_value(model: pm.Model, X: Any) -> NDArray[Any]:
    """X at the model's initial point."""
    if not is_random(X):
        return current_value(X)
    (valued,) = model.replace_rvs_by_values([X])
    if is_random(valued):
        raise ValueError(
            "X of a SoftBART term depends on a random variable that is not one of the model's, "
            "such as a pm.Minibatch or a `.dist()`. Use all rows, and give each variable a name."
        )
    function = model.compile_fn(
        valued, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    return np.asarray(function(model.initial_point(0)))


def read_reference(
    reference: Any, start: NDArray[Any], scaling: str, names: Any
) -> tuple[Encoding, Vector]:
    """The encoding of a tensor whose value is `start`, and the codes of `reference`.

    A gap in the reference is filled with another value of its column, unless X has gaps there too.
    """
    given = Encoding.learn(reference, "minmax", names=names)
    codes, columns = given.codes(reference), start.reshape(len(start), -1).T
    if start.ndim not in (1, 2) or len(columns) != len(given.names):
        raise ValueError(
            f"X has shape {start.shape}, but `reference` has {len(given.names)} column(s). X needs "
            "one row for each observation, and the same columns in the same order."
        )
    if others := [p.name for p in given.predictors if p.kind not in ("numeric", "boolean")]:
        raise TypeError(
            f"X is a tensor, so `reference` must hold numbers too, but {preview(others)} do not. "
            "Give a category as columns of 0 and 1 in both, and join those with `groups`."
        )
    for name, column, own in zip(given.names, codes.T, columns, strict=True):
        known = column[np.isfinite(column)]
        if len(np.unique(known)) < 2:
            raise ValueError(
                f"`reference` needs at least two different finite values of {name!r}: beyond "
                "their range, f is level. Give values that span those which it will take."
            )
        if not np.isnan(own).any():
            column[np.isnan(column)] = np.resize(known, len(column) - len(known))
    return Encoding.learn(codes, scaling, names=given.names if given.by_name else None), codes


def check_settings(rough: Any, centred: bool, bandwidth: float | None) -> None:
    """Refuse what a term with moving rows cannot have."""
    if rough:
        raise ValueError(f"A term with `reference` and a tensor X has no rough part: its {_STEPS}.")
    if bandwidth == 0:
        raise ValueError(f"A term with `reference` and a tensor X needs soft trees: {_STEPS}.")
    if centred:
        raise ValueError(
            "A term with `reference` and a tensor X cannot be centred, since it has no fixed rows "
            "to be centred on. Leave `centred` and the intercept out: f holds the level."
        )


def share_outside(encoding: Encoding, codes: Vector) -> Vector:
    """For each predictor, the share of rows that lie clearly beyond its reference values."""
    shares = np.zeros(len(encoding.names))
    for at, predictor in enumerate(encoding.predictors):
        if predictor.curve is not None and predictor.period is None:
            low, high = predictor.curve.knots[0], predictor.curve.knots[-1]
            shares[at] = np.mean(abs(codes[:, at] - (low + high) / 2) > 0.55 * (high - low))
    return shares
