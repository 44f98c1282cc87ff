"""What a trace shows of the noise around a term: its size, outliers, and copied rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .trace import StoredTerm, group
from .training import fitted_values, spread_rows, training_codes

_MAX_ROWS, _MAX_DRAWS = 2000, 100  # of each chain
_MISMATCH = 1.25  # at most, between the residuals' size and the sd of Normal noise
_FAR = 4  # robust sds, beyond which Normal noise has one row in 16,000
_MAD = 0.6745  # the median size of a standard Normal


@dataclass(frozen=True)
class Noise:
    """The residuals of an outcome that is one term plus Normal noise.

    Attributes
    ----------
    scale : str
        The variable that is the noise's sd.
    leverage : float
        Mean posterior variance of f over that of the noise: the share of a row's own residual
        that f follows. It is 1 where the forest passes through every row.
    outliers : float
        The share of rows that are far from f; 0 if there are no more than chance gives.
    """

    scale: str
    leverage: float
    outliers: float


def outcome_of(idata: Any, rows: int) -> NDArray[np.float64] | None:
    """The one continuous observed variable that has a value for each row."""
    observed = group(idata, "observed_data").data_vars.values()
    found = [each.values for each in observed if each.shape == (rows,) and each.dtype.kind == "f"]
    return found[0] if len(found) == 1 else None


def read_noise(idata: Any, posterior: xr.Dataset, term: StoredTerm) -> Noise | None:
    """None unless some scalar follows the size of the residuals around the term."""
    kept = {"draw": spread_rows(posterior.sizes["draw"], _MAX_DRAWS)}
    posterior, codes = posterior.isel(kept), training_codes(idata, term)
    if term.name in posterior:
        count = posterior[term.name].shape[-1]
    else:
        count = 0 if codes is None else len(codes)
    if term.forests.ndim != 3 or (y := outcome_of(idata, count)) is None:
        return None
    thinned = StoredTerm(term.name, term.spec, term.forests.isel(kept))
    fitted, rows = fitted_values(idata, posterior, thinned, _MAX_ROWS), spread_rows(count, _MAX_ROWS)
    if fitted is None:
        return None
    f = fitted.values[..., rows] if term.name in posterior else fitted.values
    residuals = y[rows] - f
    size = np.sqrt(np.mean(residuals**2, axis=-1))
    with np.errstate(all="ignore"):
        mismatch = {
            str(name): np.median(np.abs(np.log(size / values.values)))
            for name, values in posterior.data_vars.items()
            if values.ndim == 2 and values.dtype.kind == "f"
        }
    if not (close := [name for name in mismatch if mismatch[name] < np.log(_MISMATCH)]):
        return None
    scale = min(close, key=mismatch.__getitem__)
    leverage = f.var(axis=(0, 1)).mean() / np.mean(posterior[scale].values ** 2)
    typical = np.abs(residuals.mean(axis=(0, 1)))
    far = np.count_nonzero(typical > _FAR * np.median(typical) / _MAD)
    return Noise(scale, float(leverage), far / len(rows) if far > 1 + len(rows) / 500 else 0.0)


def copied_rows(idata: Any, term: StoredTerm) -> tuple[NDArray[np.intp], int]:
    """The positions of rows that repeat an earlier row's X and outcome, and the count of all rows.

    None are given where equal rows of X differ enough in their outcomes to hold the noise up.
    """
    none = np.zeros(0, dtype=np.intp), 0
    codes = training_codes(idata, term)
    if codes is None or (y := outcome_of(idata, len(codes))) is None:
        return none
    table = pd.DataFrame(np.column_stack([codes, y]))
    *predictors, outcome = table.columns
    alike = table.groupby(predictors, dropna=False)[outcome]
    squares = np.sum((y - alike.transform("mean").to_numpy()) ** 2)
    if squares > (len(y) - alike.ngroups) * (y.std() / 20) ** 2:
        return none
    return np.flatnonzero(table.duplicated()), len(y)
