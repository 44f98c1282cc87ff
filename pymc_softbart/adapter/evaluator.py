"""Packed forests at raw predictors: their values, and the gradient in those predictors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernel.arrays import Vector
from ..kernel.format import unpack
from ..kernel.reading import Points
from ..kernel.stored import StoredForests
from ..predictors.curve import MAX_MAGNITUDE
from ..term.spec import Spec, unmark_gaps


class Evaluator:
    """It keeps its last rows and forests: a predictive repeats the first, and NUTS the second.

    If `lenient`, a row that is no number gives NaN in place of an error, since NUTS may try any.
    """

    def __init__(self, spec: Spec, lenient: bool) -> None:
        self._encoding, self._lenient = spec.encoding, lenient
        self._has_no_gaps = np.array([not each.has_missing for each in spec.encoding.predictors])
        self.forget()

    def forget(self) -> None:
        self._rows: tuple[NDArray[Any], tuple[Vector, Points, Vector]] | None = None
        self._forests: tuple[NDArray[Any], StoredForests] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_rows": None, "_forests": None}

    def read(self, X: NDArray[Any]) -> tuple[Vector, Points, Vector]:
        """X as codes and in the unit cube; and for each row 1, or NaN if it is no number."""
        last = self._rows
        if last is None or not np.array_equal(last[0], X, equal_nan=True):
            codes, valid = unmark_gaps(X), np.ones(len(X))
            if self._lenient and codes.size == len(X) * len(self._has_no_gaps):
                codes = codes.astype(float).reshape(len(X), -1).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
                if (invalid := np.isnan(codes) & self._has_no_gaps).any():
                    codes[invalid], valid[invalid.any(axis=1)] = 0.0, np.nan
            last = self._rows = X.copy(), (codes, Points(self._encoding.columns(codes)), valid)
        return last[1]

    def _unpacked(self, packed: NDArray[Any]) -> StoredForests:
        last, encoding = self._forests, self._encoding
        if last is None or not np.array_equal(last[0], packed):
            flat = packed.reshape(-1, packed.shape[-1])
            last = self._forests = (
                packed.copy(),
                unpack(flat, len(encoding.owner), encoding.fingerprint),
            )
        return last[1]

    def values(self, packed: NDArray[Any], X: NDArray[Any]) -> Vector:
        """f, with the leading axes of `packed` and then the rows."""
        _, points, valid = self.read(X)
        return (self._unpacked(packed).values(points) * valid).reshape(*packed.shape[:-1], len(X))

    def gradient(self, packed: NDArray[Any], X: NDArray[Any], weights: NDArray[Any]) -> Vector:
        """That in X of the sum of `values` times `weights`. It is 0 in a category or a gap."""
        codes, points, valid = self.read(X)
        weights = np.broadcast_to(weights, (*packed.shape[:-1], len(X))).reshape(-1, len(X))
        in_cube = self._unpacked(packed).gradient(points, weights * valid)
        codes, out = codes.reshape(len(X), -1), np.zeros(X.shape).reshape(len(X), -1)
        for position, predictor in enumerate(self._encoding.predictors):
            if predictor.curve is not None:
                slopes = predictor.slopes(codes[:, position])
                own = in_cube[self._encoding.sources[position]][: len(slopes)]
                out[:, position] = (slopes * own).sum(axis=0)
        return out.reshape(X.shape)
