"""What the noise has to do with chains that disagree: outliers, too little of it, copied rows."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..predictors.levels import preview
from .convergence import STUCK, Convergence, varying_entries
from .facts import Facts
from .noise import Noise, copied_rows, neighbour_gap
from .trace import chains_of
from .training import training_rows
from .wording import Wording

_LITTLE_NOISE, _VERY_LITTLE_NOISE = 3, 7  # the sd of a term over its rows, in units of sigma
_HIGH_LEVERAGE = 1 / 4  # real noise leaves about 0.15; from 0.3, Student noise only sinks further
_THROUGH_EVERY_ROW = 0.8  # the leverage, counting each set of copies once
_CLOSE_NEIGHBOURS = 0.2  # real tables with plain noise have 0.25 to 1


class NoiseFindings(NamedTuple):
    copies: list[str]  # problems of their own
    cause: str  # of a disagreement, to put before any remedy
    remedy: str | None


def _rests_on_a_bound(sigma: xr.DataArray) -> bool:
    """Whether both halves of the lowest chain end at one edge: no tail, and no sinking."""
    draws = sigma.isel(chain=int(np.argmin(sigma.mean("draw").values))).values
    low = max(np.quantile(half, 0.1) for half in np.array_split(draws, 2))
    return bool(low - draws.min() < 0.5 * (np.median(draws) - low))


def _has_sunk(posterior: xr.Dataset, noise: Noise, spread: float) -> bool:
    """Whether the forest fits single rows. Without residuals, only a very small sigma shows it."""
    sigma = float(posterior[noise.scale].mean())
    if noise.leverage is None:
        return spread > _VERY_LITTLE_NOISE * sigma
    return noise.leverage > _HIGH_LEVERAGE and spread > _LITTLE_NOISE * sigma


def _is_sinking(posterior: xr.Dataset, noise: Noise, spread: float) -> bool:
    """Whether sigma has sunk, with no lower bound to hold it."""
    return _has_sunk(posterior, noise, spread) and not _rests_on_a_bound(posterior[noise.scale])


def _noise_remedy(
    posterior: xr.Dataset,
    summaries: dict[str, Convergence],
    noise: Noise,
    spread: float,
    wording: Wording,
) -> str | None:
    """The remedy, if the noise is why chains disagree on a term whose sd over rows is `spread`."""
    if not _has_sunk(posterior, noise, spread):
        if not noise.outliers:
            return None
        return (
            f"The noise has heavier tails than a Normal: {noise.outliers:.1%} of the rows are "
            "outliers, and chains can differ in which of them they fit. Use Student-t noise, as "
            f"in {wording.student.format(noise.scale)}.{wording.settle}"
        )
    name = noise.scale
    if name not in summaries or summaries[name].agrees or _rests_on_a_bound(posterior[name]):
        return None
    bound = 2 * float(posterior[name].mean("draw").max())  # the others may have sunk far below
    return (
        "With so little noise, each chain settles in a narrow mode of its own, and more sweeps "
        f"seldom help. A lower bound on {name} changes the model: f is smoother, and intervals "
        "wider. Unless warm-up was short, set one at twice the highest chain's mean: "
        + wording.bound.format(bound)
    )


def _neighbours_cause(gap: float, scale: str) -> str:
    """A sentence to put before the remedy for a sunken noise, if `neighbour_gap` is small."""
    if gap > _CLOSE_NEIGHBOURS:
        return ""
    return (
        "Rows are nearly fixed by their neighbours, as in a series sampled closely in time: "
        f"an outcome differs from that of the nearest row by {gap:.0%} of the usual difference. So "
        f"{scale} is far below the error at new rows; measure that on blocks of held-out rows. "
    )


def _passes_through_rows(noise: Noise, distinct: float) -> bool:
    """Whether f follows every row, of which a share is `distinct`."""
    return noise.leverage is not None and noise.leverage > _THROUGH_EVERY_ROW * distinct


def _copies_problem(name: str, copies: NDArray[np.intp], scale: str, wording: Wording) -> str:
    return (
        f"{len(copies)} row(s) are copies of earlier ones, with the same X and outcome: those at "
        f"positions {preview(copies.tolist())}. Once {name!r} passes through them, such "
        f"duplicates pull {scale} to zero, unless its prior vanishes there. Drop the "
        f"copies{wording.prior}."
    )


def noise_findings(
    facts: Facts, variables: dict[str, xr.DataArray], summaries: dict[str, Convergence]
) -> NoiseFindings:
    """Of all terms that have a noise sd around them."""
    problems, cause, remedy, posterior = [], "", None, chains_of(facts.source)
    for name in facts.forests():
        if summaries.get(name, STUCK) is STUCK:
            continue
        codes = training_rows(facts.source, name)
        y = facts.outcome(name, codes)
        if (noise := facts.noise(name, y)) is None:
            continue
        spread = float(varying_entries(variables[name]).mean(axis=(0, 1)).std())
        if is_disputed := not summaries[name].agrees:
            remedy = remedy or _noise_remedy(posterior, summaries, noise, spread, facts.wording)
        if y is None or codes is None:
            continue
        is_scale_disputed = not summaries.get(noise.scale, STUCK).agrees
        if not len(copies := copied_rows(codes, y)):
            if is_scale_disputed and _is_sinking(posterior, noise, spread):
                cause = cause or _neighbours_cause(neighbour_gap(codes, y), noise.scale)
            continue
        is_disputed |= noise.leverage is not None and is_scale_disputed
        if has_collapsed := _passes_through_rows(noise, 1 - len(copies) / len(y)):
            remedy = "Deal with the copied rows first."
        if has_collapsed or (is_disputed and _is_sinking(posterior, noise, spread)):
            problems.append(_copies_problem(name, copies, noise.scale, facts.wording))
    return NoiseFindings(problems, cause, remedy)
