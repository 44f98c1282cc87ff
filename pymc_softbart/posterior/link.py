"""The user's inverse link, which sees all outputs of a term at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..predictors.column import Floats

Transform = Callable[[Floats], Any] | None


def transformed(values: Floats, transform: Transform, *, check: bool = True) -> Floats:
    """Apply the link, if there is one, to (outputs, a, b) values; a lone output goes as (a, b).

    With `check`, refuse a link that mixes anything but outputs, as a softmax over a wrong axis.
    """
    if transform is None:
        return values
    if check:
        _check_pointwise(values, transform)
    return _apply(values, transform)


def _apply(values: Floats, transform: Transform) -> Floats:
    given = values[0] if len(values) == 1 else values
    result = transform(given) if callable(transform) else None
    if not isinstance(result, np.ndarray) or result.shape != given.shape:
        raise TypeError(
            "`transform` must be a function that maps a NumPy array to one of the same shape, "
            "such as np.exp or scipy.special.expit (and not one from pm.math)."
        )
    return result.reshape(values.shape)


def _check_pointwise(values: Floats, transform: Transform) -> None:
    """Raise the outputs at one point to above all others; no other point's result may change."""
    before = np.tile(values, [1, *(2 if size == 1 else 1 for size in values.shape[1:])])
    after = before.copy()
    after[:, 0, 0] = values.max() + np.arange(1, len(values) + 1)
    with np.errstate(all="ignore"):
        first, second = (_apply(x, transform).reshape(len(x), -1)[:, 1:] for x in (before, after))
    if not np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True):
        raise ValueError(
            "`transform` mixes the values of different rows, grid points or draws. It may combine "
            "only a term's outputs, which are on the first axis, as in "
            "lambda f: scipy.special.softmax(f, axis=0)."
        )
