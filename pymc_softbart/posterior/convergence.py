"""R-hat and effective sample size of a variable that may have many entries."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri
from scipy.stats import rankdata

from ..predictors.column import Floats
from .training import spread_rows

MAX_ENTRIES = 300
RHAT_LIMIT = 1.05
ESS_LIMIT = 100
ENOUGH_DRAWS = 50  # in each chain, to judge it
_CHUNK = 2**18  # numbers that are ranked at a time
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
    def ess(self) -> float:
        """The one number that is held against `ESS_LIMIT`."""
        return min(self.ess_median, self.ess_min * self._allowance)

    @property
    def is_precise(self) -> bool:
        return self.ess >= ESS_LIMIT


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


def _normal_scores(halves: Floats) -> Floats:
    """Of the ranks within each entry's draws; all here are (entry, half chain, draw)."""
    flat = halves.reshape(len(halves), -1)
    return ndtri((rankdata(flat, axis=1) - 3 / 8) / (flat.shape[1] + 1 / 4)).reshape(halves.shape)


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    """That within a half chain, and the estimate of the posterior's that all halves give."""
    between = scores.mean(axis=2).var(axis=1, ddof=1)
    return scores.var(axis=2, ddof=1).mean(axis=1), scores.var(axis=2).mean(axis=1) + between


def _ess(scores: Floats) -> Floats:
    """From sums of two autocorrelations, while those are positive and fall (Geyer 1992)."""
    (entries, halves, length), (within, total) = scores.shape, _variances(scores)
    spectra = rfft(scores - scores.mean(axis=2, keepdims=True), size := next_fast_len(2 * length))
    covariance = irfft((np.abs(spectra) ** 2).mean(axis=1), size)[:, :length] / length
    rho = 1 - (within[:, None] - covariance) / total[:, None]
    rho[:, 0], count = 1.0, max((length - 1) // 2, 1)
    pairs = rho[:, : 2 * count].reshape(entries, count, 2).sum(axis=2)
    end = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), count - 1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < end[:, None])
    last, last_pair = rho[np.arange(entries), 2 * end], pairs[np.arange(entries), end]
    time = 2 * kept.sum(axis=1) - 1 + last * ((last > 0) | (last_pair >= 0))
    return halves * length / np.fmax(time, 1 / math.log10(halves * length))


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of (chain, draw, entry).

    Both are NaN where they cannot be computed. They equal ArviZ's, which takes an entry at a time.
    """
    chains, length, entries = draws.shape
    if length < _MIN_DRAWS or not np.isfinite(draws).all():
        return np.array(math.nan), np.array(math.nan)
    if chains == 1:
        draws, length = draws[0, length % 2 :].reshape(2, -1, entries), length // 2
    halves = np.concatenate([draws[:, : length // 2], draws[:, length - length // 2 :]])
    found = []
    for part in np.array_split(np.moveaxis(halves, 2, 0), min(1 + halves.size // _CHUNK, entries)):
        scores = _normal_scores(part := np.ascontiguousarray(part))
        folded = _normal_scores(np.abs(part - np.median(part, axis=(1, 2), keepdims=True)))
        with np.errstate(all="ignore"):
            # The folded ratio is 0 / 0 for two values that are equally far from their median.
            ratios = [total / within for within, total in map(_variances, (scores, folded))]
            found.append([np.sqrt(np.fmax(*ratios)), _ess(scores)])
    rhat, ess = np.concatenate(found, axis=1)
    is_constant = np.ptp(halves, axis=(0, 1)) == 0
    return np.where(is_constant, 1.0, rhat), np.where(is_constant, halves[..., 0].size, ess)


def summarise(draws: Floats) -> Convergence:
    """The medians and the worst of `rhat_and_ess`."""
    rhat, ess = rhat_and_ess(draws)
    return Convergence(
        draws.shape[2], *map(float, (np.median(rhat), rhat.max(), np.median(ess), ess.min()))
    )
