"""The problems that `diagnose` reports, each with its remedy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..kernel.settings import CAPPED_LIMIT
from ..predictors.levels import preview
from .convergence import ENOUGH_DRAWS, Convergence
from .noise import Noise

_LOW_ACCEPTANCE, _FAIR_ACCEPTANCE = 0.1, 0.6
_LOOSE_SCALE = 2.5  # the leaf scale's 99% quantile over its 10% one
_LITTLE_NOISE, _VERY_LITTLE_NOISE = 3, 7  # the sd of a term over its rows, in units of sigma
_HIGH_LEVERAGE = 1 / 3  # real noise leaves about 0.15, and a sigma that has sunk over 0.5
_THROUGH_EVERY_ROW = 0.8  # the leverage, counting each set of copies once
_MANY_SWEEPS = 20


def longer_run(sampler: pd.DataFrame) -> str:
    if sampler.empty:  # the draws did not come from the step
        return "Raise `tune` and `draws`."
    if (sampler["sweeps"] >= _MANY_SWEEPS).any():
        return (
            "They had many sweeps already, so raise `tune` and `draws`. If that does not help, the "
            "posterior has several modes: pool many chains, and rely only on what each one shows."
        )
    return f'Sample again with pm.sample(softbart={{"sweeps": {_MANY_SWEEPS}}}).'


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


def is_sinking(posterior: xr.Dataset, noise: Noise, spread: float) -> bool:
    """Whether sigma has sunk, with no lower bound to hold it."""
    return _has_sunk(posterior, noise, spread) and not _rests_on_a_bound(posterior[noise.scale])


def noise_remedy(
    posterior: xr.Dataset, summaries: dict[str, Convergence], noise: Noise, spread: float
) -> str | None:
    """The remedy, if the noise is why chains disagree on a term whose sd over rows is `spread`."""
    if not _has_sunk(posterior, noise, spread):
        if not noise.outliers:
            return None
        return (
            f"The noise has heavier tails than a Normal: {noise.outliers:.1%} of the rows are "
            "outliers, and chains can differ in which of them they fit. Use Student-t noise, as "
            f"in pm.StudentT('y', nu=4, mu=f, sigma={noise.scale}, observed=y)."
        )
    name = noise.scale
    if name not in summaries or summaries[name].agrees or _rests_on_a_bound(posterior[name]):
        return None
    bound = 2 * float(posterior[name].mean("draw").max())  # the others may have sunk far below
    return (
        "With so little noise, each chain settles in a narrow mode of its own, and more sweeps "
        f"seldom help. Unless warm-up was short, bound {name} from below at twice its highest "
        f"chain's mean: wrap its prior in pm.Truncated(..., lower={bound:.2g}), or give a "
        f"ready-made model min_sigma={bound:.2g}. That changes the model: f is smoother, and "
        "intervals wider."
    )


def passes_through_rows(noise: Noise, distinct: float) -> bool:
    """Whether f follows every row, of which a share is `distinct`."""
    return noise.leverage is not None and noise.leverage > _THROUGH_EVERY_ROW * distinct


def copies_problem(name: str, copies: NDArray[np.intp], scale: str) -> str:
    return (
        f"{len(copies)} row(s) are copies of earlier ones, with the same X and outcome: those at "
        f"positions {preview(copies.tolist())}. Once {name!r} passes through them, such "
        f"duplicates pull {scale} to zero, unless its prior vanishes there. Drop the "
        "copies, or give the variance an inverse-gamma prior, such as "
        "pm.InverseGamma('variance', 1.5, 0.3 * y.var())."
    )


def chain_problems(
    chains: int, draws: int, summaries: dict[str, Convergence], remedy: str
) -> Iterator[str]:
    if chains == 1:
        yield (
            "There is only one chain, so nothing shows whether another would find the same fit. "
            "Sample with chains=4."
        )
    if draws < ENOUGH_DRAWS:
        yield (
            f"There are too few draws to judge or to use: {draws} in each chain. Sample at least "
            "draws=1000 after tune=1000."
        )
        return
    computed = {name: each for name, each in summaries.items() if not np.isnan(each.rhat_max)}
    if broken := [name for name in summaries if name not in computed]:
        yield f"Some draws of {preview(broken)} are not finite. Check how the model computes them."
    if apart := {name: each.rhat_max for name, each in computed.items() if not each.agrees}:
        yield (
            f"The {'halves of the chain' if chains == 1 else 'chains'} disagree about "
            f"{preview(list(apart))} (R-hat up to {max(apart.values()):.2f}), so intervals cannot "
            f"be trusted. {remedy}"
        )
    if slow := [name for name, each in computed.items() if each.agrees and not each.is_precise]:
        fewest = min(computed[name].ess_min for name in slow)
        yield (
            f"There are few effective draws of {preview(slow)} (as few as {fewest:.0f}), so "
            "estimates are noisy. Raise `draws`."
        )


def sampler_problems(stats: xr.Dataset, sampler: pd.DataFrame, failed: set[str]) -> Iterator[str]:
    for name, accept in sampler["accept"].items():
        capped = stats.get(f"{name}_capped", xr.DataArray(0.0))
        worst = float((capped.mean("draw") if "draw" in capped.dims else capped).max())
        if worst > CAPPED_LIMIT:
            yield (
                f"The forest of {name!r} presses against its cap on leaves ({worst:.0%} of a "
                "chain's proposals), which truncates the prior. Raise `max_leaves`."
            )
        low, high = np.quantile(stats.get(f"{name}_leaf_scale", np.nan), [0.1, 0.99])
        if name in failed and accept < _FAIR_ACCEPTANCE and high > _LOOSE_SCALE * low:
            yield (
                f"The data hardly bound the size of {name!r}, as when classes are nearly "
                "separated. Its posterior has a heavy tail that chains explore slowly, and its "
                "mean is unstable: use probabilities or medians. To remove the tail, which changes "
                f"the prior, give the term leaf_scale={low:.2g}."
            )
        elif name in failed and accept < _LOW_ACCEPTANCE:
            yield (
                f"Only {accept:.0%} of the sweeps of {name!r} are accepted. Raise `tune`, and "
                "look for hard constraints or jumps in the log-density."
            )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        yield (
            f"NUTS had {count} divergence(s) in the parameters outside the forest. Raise "
            "`target_accept`, or reparameterise them."
        )
