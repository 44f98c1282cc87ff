"""A term at its training rows, whether or not the trace kept those values."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..predictors import Encoding
from ..term.spec import DATA_SUFFIX, REFERENCE_SUFFIX, SPEC_SUFFIX, STATE_NAME, Spec, unmark_gaps
from .trace import StoredTerm, by_chain, group, values_at


def spread_rows(rows: int, limit: int | None) -> NDArray[np.intp]:
    """At most `limit` positions, in order and the same at each call."""
    return np.sort(np.random.default_rng(0).permutation(rows)[:limit])


def _taught(encoding: Encoding, codes: NDArray[Any]) -> bool:
    """Whether these could be the rows that `encoding` learned from: knots are training values."""
    return codes.shape[1:] == (len(encoding.names),) and all(
        predictor.curve is not None and np.isin(predictor.curve.knots, column).all()
        for predictor, column in zip(encoding.predictors, codes.T, strict=True)
    )


def reference_rows(idata: Any, name: str) -> NDArray[np.float64] | None:
    """Those of a term whose X may be random. It has no `training_rows`."""
    data = group(idata, "constant_data")
    if name + REFERENCE_SUFFIX not in data or name + DATA_SUFFIX in data:
        return None
    return unmark_gaps(data[name + REFERENCE_SUFFIX].values)


def training_rows(idata: Any, name: str) -> NDArray[np.float64] | None:
    """X of the term `name`, (rows, predictors), if `constant_data` has it under any name."""
    data = group(idata, "constant_data")
    if name + DATA_SUFFIX in data:
        return unmark_gaps(data[name + DATA_SUFFIX].values)
    if name + REFERENCE_SUFFIX in data:
        return None
    encoding = Spec.from_bytes(data[name + SPEC_SUFFIX].values).encoding
    for values in data.drop_vars(STATE_NAME, errors="ignore").data_vars.values():
        if values.ndim in (1, 2) and values.size and values.dtype.kind in "biuf":
            codes = values.values.reshape(len(values), -1).astype(float)
            if _taught(encoding, codes):
                return codes
    return None


def fitted_values(
    idata: Any, posterior: xr.Dataset, term: StoredTerm, limit: int | None = None
) -> xr.DataArray | None:
    """f as (chain, draw[, output], row); where it must be computed, at up to `limit` rows."""
    if term.name in posterior.data_vars:
        return posterior[term.name]
    codes = training_rows(idata, term.name)
    if codes is None:
        return None
    rows = spread_rows(len(codes), limit)
    return by_chain(term.label(values_at(term, codes[rows]), {"row": rows}))
