"""The slope of f in one predictor."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..support.memory import allocate
from .facts import feature_first, read_rows
from .trace import StoredTerm, read_term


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
        for part, draws in term.chunks():
            for column, factor in enumerate(factors[:, rows], first):
                slopes[part, rows] += factor * draws.slopes(unit, column)
    return slopes


def derivative(
    idata: Any, X: Any = None, feature: Any = None, var_name: str | None = None
) -> xr.DataArray:
    """The partial derivative of f in one numeric predictor, at each row of X.

    That of the soft trees is exact. A rough part consists of small steps, and counts with its mean
    slope over a window around the row that spans a tenth of the scaled predictor.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame, optional
        The rows at which to differentiate; by default the training rows. It can be left out
        altogether, as in ``derivative(fit, "age")``.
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
    X, feature, var_name = feature_first(X, feature, var_name)
    term = read_term(idata, var_name)
    position, (codes, rows) = term.spec.encoding.index(feature), read_rows(idata, term, X)
    return term.label(slopes_at(term, codes, position), rows)
