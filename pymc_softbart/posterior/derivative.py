"""The slope of f in one predictor."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..kernel.packing import SCALE
from ..kernel.rough.planes import sum_boxes
from ..support.memory import allocate
from .factors import each_forest, leaf_slopes
from .predict import row_coords
from .trace import StoredTerm, read_term

_HALF_WINDOW = 0.05  # of the scaled predictor, over which the steps of a rough part are averaged


def _rough_slopes(term: StoredTerm, unit: NDArray[np.float64], column: int) -> NDArray[np.float64]:
    """The rough part's rise across a window around each row, over its width: (count, rows)."""
    low, high, slopes = unit.copy(), unit.copy(), np.empty((term.count, unit.shape[1]))
    low[column] = np.maximum(unit[column] - _HALF_WINDOW, 0.0)
    high[column] = np.minimum(unit[column] + _HALF_WINDOW, 1.0)
    for part, draws in term.chunks():
        rise = sum_boxes(draws.boxes, high) - sum_boxes(draws.boxes, low)
        slopes[part] = draws.header[:, [SCALE]] * rise / (high[column] - low[column])
    return slopes


def slopes_at(term: StoredTerm, codes: NDArray[np.float64], position: int) -> NDArray[np.float64]:
    """Every forest's derivative in the predictor at `position`: (count, rows)."""
    encoding, prior = term.spec.encoding, term.spec.priors[0]
    predictor = encoding.predictors[position]
    if predictor.kind in ("categorical", "boolean"):
        raise TypeError(
            f"{predictor.name!r} is {predictor.kind}, so f has no derivative in it. Compare its "
            "levels with `partial_dependence` or `conditional_expectation`."
        )
    first = int(np.searchsorted(encoding.owner, position))
    if prior.bandwidth == 0 and first != prior.smooth:
        raise ValueError(
            f"{term.name!r} has hard trees (`bandwidth=0`): it is a step function, with no useful "
            "derivative. Refit with soft trees, or take differences of `partial_dependence`."
        )
    x, slopes = codes[:, position], allocate({"draws": term.count, "rows": len(codes)})
    factors = np.where(np.isnan(x), np.nan, predictor.slopes(x))  # of the chain rule
    for rows, unit in term.row_chunks(codes, max(prior.max_leaves, 2048)):
        columns = list(enumerate(factors[:, rows], first))
        for index, trees in enumerate(each_forest(term)):
            for column, factor in columns:
                slopes[index, rows] += factor * (trees.values @ leaf_slopes(trees, unit, column))
        if prior.rough:
            for column, factor in columns:
                slopes[:, rows] += factor * _rough_slopes(term, unit, column)
    return slopes


def derivative(idata: Any, X: Any, feature: str | int, var_name: str | None = None) -> xr.DataArray:
    """The partial derivative of f in one numeric predictor, at each row of X.

    That of the soft trees is exact. A rough part consists of small steps, and counts with its mean
    slope over a window around the row that spans a tenth of the scaled predictor.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame
        The rows at which to differentiate.
    feature : str or int
        The predictor, by name or position.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    DataArray
        (chain, draw[, output], row), in units of f per unit of the predictor (per second for
        times). It is NaN where the predictor is missing, and 0 outside the training range unless
        it has a period.
    """
    term = read_term(idata, var_name)
    position, codes = term.spec.encoding.index(feature), term.spec.encoding.codes(X)
    return term.label(slopes_at(term, codes, position), row_coords(term, X, len(codes)))
