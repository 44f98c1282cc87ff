"""What a trace shows of the noise around a term: its size, outliers, and copied rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .trace import Labelled, by_chain, group, read_term
from .training import fitted_values, spread_rows

MAX_ROWS, _MAX_DRAWS = 2000, 100  # of each chain
_MISMATCH = 1.25  # at most, between the residuals' size and the sd of Normal noise
_FAR = 4  # robust sds, beyond which Normal noise has one row in 16,000
_NEIGHBOURS = 200  # rows whose nearest is looked for
NORMAL_MAD = 0.6745  # the median size of a standard Normal


@dataclass(frozen=True)
class Noise:
    """The residuals of an outcome that is one term plus Normal noise.

    Attributes
    ----------
    scale : str
        The variable that is the noise's sd.
    leverage : float or None
        Mean posterior variance of f over that of the noise: the share of a row's own residual
        that f follows. It is 1 where the forest passes through every row, and None where
        the residuals are not known.
    outliers : float
        The share of rows that are far from f; 0 if there are no more than chance gives.
    """

    scale: str
    leverage: float | None = None
    outliers: float = 0.0


def outcome_of(
    idata: Any, posterior: xr.Dataset, name: str, codes: NDArray[np.float64] | None
) -> NDArray[np.float64] | None:
    """The one continuous observed variable with a value for each of a term's rows, if any."""
    if name in posterior:
        shape = posterior[name].shape[2:]
    else:
        shape = () if codes is None else (len(codes),)
    observed = group(idata, "observed_data").data_vars.values()
    found = [each for each in observed if each.shape == shape and each.dtype.kind == "f"]
    if len(found) != 1 or len(shape) != 1 or (codes is not None and len(codes) != shape[0]):
        return None
    return found[0].values.astype(float)


def some_draws(draws: Labelled) -> Labelled:
    """Enough of each chain to judge the noise by."""
    return draws.isel(draw=spread_rows(draws.sizes["draw"], _MAX_DRAWS))


def read_noise(idata: Any, posterior: xr.Dataset, name: str, y: NDArray[Any]) -> Noise | None:
    """None unless some scalar follows the size of the residuals of `y` around a term."""
    posterior, rows = some_draws(posterior), spread_rows(len(y), MAX_ROWS)
    if name in posterior:
        f = posterior[name].values[..., rows]
    else:
        term = read_term(idata, name)
        term = replace(term, forests=some_draws(by_chain(term.forests)))
        fitted = fitted_values(idata, posterior, term, MAX_ROWS)
        if fitted is None or fitted.ndim != 3:
            return None
        f = fitted.values
    residuals = y[rows] - f
    size = np.sqrt(np.mean(residuals**2, axis=-1))
    with np.errstate(all="ignore"):
        mismatch = {
            str(key): np.median(np.abs(np.log(size / values.values)))
            for key, values in posterior.data_vars.items()
            if values.ndim == 2 and values.dtype.kind == "f"
        }
    if not (close := [key for key in mismatch if mismatch[key] < np.log(_MISMATCH)]):
        return None
    scale = min(close, key=mismatch.__getitem__)
    return measure_noise(scale, posterior[scale].values, f, residuals)


def measure_noise(scale: str, sd: NDArray[Any], f: NDArray[Any], residuals: NDArray[Any]) -> Noise:
    """From draws of the noise's sd, and (chain, draw, row) draws of a term and of the residuals."""
    leverage, rows = f.var(axis=(0, 1)).mean() / np.mean(sd**2), f.shape[-1]
    typical = np.abs(residuals.mean(axis=(0, 1)))
    far = int(np.sum(typical > _FAR * np.median(typical) / NORMAL_MAD))
    return Noise(scale, float(leverage), far / rows if far > 1 + rows / 500 else 0.0)


def neighbour_gap(codes: NDArray[np.float64], y: NDArray[np.float64]) -> float:
    """How far a typical outcome is from that of the nearest row, over how far it is from any.

    Rows are near by the ranks of their predictors. Those whose outcome is NaN do not count.
    """
    seen = ~np.isnan(y)
    ranks, y = pd.DataFrame(codes[seen]).rank(pct=True).fillna(0).to_numpy(), y[seen]
    squares, gaps = (ranks**2).sum(axis=1), []
    for row in spread_rows(len(y), _NEIGHBOURS):
        distances = squares - 2 * ranks @ ranks[row]
        distances[row] = np.inf
        gaps.append([abs(y[distances.argmin()] - y[row]), np.median(np.abs(y - y[row]))])
    near, usual = np.median(gaps, axis=0)
    return float(near / usual) if usual else 1.0


def copied_rows(codes: NDArray[np.float64], y: NDArray[np.float64]) -> NDArray[np.intp]:
    """The positions of the rows that repeat an earlier row's X and outcome.

    None are given where equal rows of X differ enough in their outcomes to hold the noise up.
    Rows whose outcome is NaN do not count.
    """
    rows = np.flatnonzero(~np.isnan(y))
    table, y = pd.DataFrame(np.column_stack([codes, y])[rows]), y[rows]
    *predictors, outcome = table.columns
    alike = table.groupby(predictors, dropna=False)[outcome]
    squares = np.sum((y - alike.transform("mean").to_numpy()) ** 2)
    if squares > (len(y) - alike.ngroups) * (y.std() / 20) ** 2:
        return np.zeros(0, dtype=np.intp)
    return rows[table.duplicated()]
