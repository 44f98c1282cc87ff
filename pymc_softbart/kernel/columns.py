"""Points of the unit cube, in which all the dummies of a category take one stored row of codes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Array, Vector, pad_rows
from .jit import inner, use_widest_vectors

# A column is the stored row `source` itself, or with a `level` the dummy of that code in it.
ORIGIN = np.dtype([("source", "i4"), ("level", "i4")])
NO_LEVEL = -1


class Columns(NamedTuple):
    """It stands for a (columns, rows) matrix, which is never made."""

    stored: Array  # (sources, rows) numbers in [0, 1], or a category's codes 0, 1, ...
    origin: Array  # (columns,) ORIGIN, in the order of the sources and then of all their codes

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.origin), self.stored.shape[1]

    @property
    def widths(self) -> NDArray[np.intp]:
        """The number of columns that come from each stored row."""
        return np.bincount(self.origin["source"])

    @property
    def is_category(self) -> NDArray[np.bool_]:
        """Whether each stored row holds codes."""
        return self.origin["level"][self.widths.cumsum() - 1] != NO_LEVEL

    def dense(self, columns: Any = slice(None)) -> Vector:
        """The values of some columns, (columns, rows)."""
        origin = self.origin[columns]
        values, levels = self.stored[origin["source"]], origin["level"][:, None]
        return np.equal(values, levels, out=values, where=levels != NO_LEVEL)

    def sums(self, weights: Vector | None = None, power: int = 1) -> Vector:
        """``dense() ** power @ weights``, (columns,). The weights are 1 by default."""
        weights = np.ones(self.shape[1]) if weights is None else weights
        return np.concatenate(
            [
                np.bincount(x.astype(np.intp), weights, width) if is_codes else [x**power @ weights]
                for x, width, is_codes in zip(
                    self.stored, self.widths, self.is_category, strict=True
                )
            ]
        )

    def joined(self, other: "Columns") -> "Columns":
        """Its rows, and then those of `other`."""
        return self._replace(stored=np.hstack([self.stored, other.stored]))


AnyColumns = Columns | Vector  # or the (columns, rows) matrix itself


def as_columns(X: AnyColumns) -> Columns:
    if isinstance(X, Columns):
        return X
    origin = np.empty(len(X), ORIGIN)
    origin["source"], origin["level"] = np.arange(len(X)), NO_LEVEL
    return Columns(np.ascontiguousarray(X, np.float64), origin)


def pad_columns(X: AnyColumns) -> Columns:
    """A copy that is laid out by `pad_rows`."""
    stored, origin = as_columns(X)
    return Columns(pad_rows(stored), origin)


@inner
def column_values(X: Columns, column: int, start: int, scratch: Array) -> tuple[Array]:
    """A column from the row `start` on. A dummy is written to `scratch`, for as many rows as fit.

    It is in a tuple, since numba lets no `inner` function return a bare view. Only such functions
    may call it: an `entry` would release a reference that nobody took.
    """
    use_widest_vectors()
    x, level = X.stored[X.origin[column].source, start:], X.origin[column].level
    if level == NO_LEVEL:
        return (x,)
    for row in range(len(scratch)):
        scratch[row] = x[row] == level
    return (scratch,)
