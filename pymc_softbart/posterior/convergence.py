"""R-hat and effective sample size of a variable that may have many entries."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .training import spread_rows

MAX_ENTRIES = 300
RHAT_LIMIT = 1.05
ESS_LIMIT = 100
ENOUGH_DRAWS = 50  # in each chain, to judge it
_MIN_DRAWS = 8  # a lone chain is halved, and R-hat needs four draws in each half


class Convergence(NamedTuple):
    """A summary over the entries of one variable that vary; NaN where it cannot be computed."""

    entries: int
    rhat_median: float = math.nan
    rhat_max: float = math.nan
    ess_median: float = math.nan
    ess_min: float = math.nan

    @property
    def _allowance(self) -> float:
        """The worst of many noisy estimates is worse than one, roughly by their log count."""
        return 1 + math.log10(self.entries)

    @property
    def agrees(self) -> bool:
        worst = 1 + (RHAT_LIMIT - 1) * self._allowance
        return self.rhat_median <= RHAT_LIMIT and self.rhat_max <= worst

    @property
    def is_precise(self) -> bool:
        return self.ess_median >= ESS_LIMIT and self.ess_min >= ESS_LIMIT / self._allowance


STUCK = Convergence(1, math.inf, math.inf, 1.0, 1.0)  # a term that never moves


def stuck_message(name: str, values: xr.DataArray) -> str | None:
    """What to say if a term, (chain, draw, ...), keeps one value throughout some chain."""
    draws = values.values.reshape(*values.shape[:2], -1)
    if draws.shape[1] < _MIN_DRAWS or (draws.min(axis=1) != draws.max(axis=1)).any(axis=1).all():
        return None
    return (
        f"The SoftBART term {name!r} never moved: all draws of a chain are the same, and say "
        "nothing about the data. Check that the log-density is finite and smooth near the start, "
        "and that `loc` and `scale` suit the outcome. PyMC cuts observed integers to 32 bits, so "
        "give it counts above 2e9 as floats."
    )


def varying_positions(values: xr.DataArray) -> NDArray[np.intp]:
    """Those of up to `MAX_ENTRIES` entries that are not constant, in a flattened draw."""
    draws = values.values.reshape(*values.shape[:2], -1)
    constant = (draws.min(axis=(0, 1)) == draws.max(axis=(0, 1))) | np.isnan(draws).all(axis=(0, 1))
    varying = np.flatnonzero(~constant)
    return varying[spread_rows(len(varying), MAX_ENTRIES)]


def varying_entries(values: xr.DataArray) -> NDArray[np.float64]:
    """The draws of those: (chain, draw, entry)."""
    return values.values.reshape(*values.shape[:2], -1)[..., varying_positions(values)].astype(
        float
    )


def rhat_and_ess(
    draws: NDArray[np.float64], *, with_ess: bool = True
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of (chain, draw, entry).

    Both are NaN where they cannot be computed.
    """
    import arviz  # slow to import

    chains, length, entries = draws.shape
    if length < _MIN_DRAWS or not np.isfinite(draws).all():
        return np.array(math.nan), np.array(math.nan)
    if chains == 1:
        draws = draws[0, length % 2 :].reshape(2, -1, entries)
    data: Any = xr.Dataset({"value": (("chain", "draw", "entry"), draws)})
    with np.errstate(all="ignore"):
        rhat = arviz.rhat(data)["value"].values
        ess = arviz.ess(data)["value"].values if with_ess else np.array(math.nan)
    # R-hat can be 0 / 0 for a two-valued entry, whose distances from its median may all be equal.
    return np.where(np.isnan(rhat), 1.0, rhat), ess


def summarise(draws: NDArray[np.float64], *, with_ess: bool = True) -> Convergence:
    """The medians and the worst of `rhat_and_ess`."""
    rhat, ess = rhat_and_ess(draws, with_ess=with_ess)
    return Convergence(
        draws.shape[2], *map(float, (np.median(rhat), rhat.max(), np.median(ess), ess.min()))
    )
