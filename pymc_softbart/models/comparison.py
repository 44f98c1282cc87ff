"""Log-likelihoods that can be compared between models: on one scale, and of one unit."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..formula.expression import Tree, Variable
from ..formula.frame import Frame
from ..predictors.column import Floats
from ..support.weighted import is_whole
from .model import Model

_STEPS = (1e-20, 1e-30)
_MOST_NUMBERS = 2**26  # in the log-likelihood of all copies


def log_jacobian(model: Model, frame: Frame) -> Any:
    """What turns the log-density of an expression such as ``log(y)`` into that of y, at each row.

    A probability needs none, be it of a count, of a class or of outlasting a time.
    """
    response, training = model.response, model.frame.take(model.response.counted)
    variable, names = response.variable, sorted(response.variable.columns)
    if response.family.is_discrete or variable.tree[0] == "column":
        return 0.0
    slopes = np.array([_slope(variable, training, name) for name in names])
    if np.allclose(np.abs(slopes), 1) and not np.ptp(np.sign(slopes), axis=1).any():
        return 0.0
    if len(names) == 1 and ((slopes > 0).all() or (slopes < 0).all()):
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(_slope(variable, frame, names[0])))
        counts = response.counts(frame) * response.has_density(frame)
        return counts * np.where(counts > 0, logs, 0.0)
    cause = "uses several columns" if len(names) > 1 else "is not smooth and monotone at every row"
    warnings.warn(
        f"This is the log-likelihood of {variable.name!r}, which {cause}, so it cannot be put on "
        "the scale of one column. Compare it only with models of that same outcome, and pass "
        "jacobian=False to confirm that.",
        stacklevel=3,
    )
    return 0.0


def _slope(variable: Variable, frame: Frame, name: str) -> Floats:
    """The derivative in one column, by a complex step; NaN where it depends on the step."""
    sizes = np.where(frame[name].values != 0, np.abs(frame[name].values), 1.0)

    def value(tree: Tree, step: Floats) -> Any:
        operation, *operands = tree
        if name not in (part := Variable(variable.name, tree)).columns:
            return part.read(frame).values
        if operation == "column":
            return frame[name].values + 1j * step
        if not isinstance(operation, np.ufunc):
            return np.full(len(step), np.nan)
        return operation(*(value(each, step) for each in operands))

    with np.errstate(all="ignore"):
        first, second = (np.imag(value(variable.tree, h * sizes)) / (h * sizes) for h in _STEPS)
    return np.where(np.isclose(first, second, atol=0), first, np.nan)


def by_copy(model: Model, values: xr.DataArray) -> xr.DataArray:
    """The log-likelihood of each counted row as that of each of its copies."""
    counts = model.response.counts(model.frame)[model.response.counted]
    if (counts == 1).all():
        return values
    if is_whole(counts) and counts.sum() * values.size / len(counts) <= _MOST_NUMBERS:
        return (values / counts).isel(row=np.arange(len(counts)).repeat(counts.astype(int)))
    cause = f"add up to {counts.sum():,.0f} copies" if is_whole(counts) else "are not whole numbers"
    warnings.warn(
        f"The weights {cause}, so each entry is a whole row with all its weight. `az.loo` then "
        "leaves all of it out at once, and differs from that of single copies. Pass copies=False "
        "to confirm that.",
        stacklevel=3,
    )
    return values
