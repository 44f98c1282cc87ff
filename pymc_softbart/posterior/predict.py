"""Draws of f at new rows."""

from typing import Any

import xarray as xr

from ..predictors.extrapolation import warn_of_extrapolation
from .facts import facts_of, read_rows, row_coords
from .trace import StoredTerm, read_term, values_at


def predict(idata: Any, X: Any = None, var_name: str | None = None) -> xr.DataArray:
    """Evaluate a fitted term at any rows. It needs the trace alone, and no model.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame, optional
        New rows, whose columns are matched by name. By default the training rows.
    var_name : str, optional
        The term; needed only where there are several.

    Returns
    -------
    DataArray
        Draws of f, without noise or link: (chain, draw, row), or (chain, draw, output, row).
        Dimensions that were named in the term's `dims` keep their names.

    Warns
    -----
    UserWarning
        If rows lie well outside the training range of a predictor, where f is level.
    """
    term = read_term(idata, var_name)
    if X is None:
        codes, rows = read_rows(idata, term, None)
        return term.label(values_at(term, codes), rows)
    return draws_at(term, facts_of(idata).table(term.name, X), set())


def draws_at(term: StoredTerm, X: Any, said: set[str] | None) -> xr.DataArray:
    """`predict`, which does not warn of the predictors in `said`, or of any if that is None."""
    codes = term.spec.encoding.codes(X)
    if said is not None:
        warn_of_extrapolation(term.spec.encoding.predictors, codes.T, said)
    return term.label(values_at(term, codes), row_coords(term, X, len(codes)))
