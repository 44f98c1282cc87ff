"""The problems that `diagnose` reports, each with its remedy."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..kernel.settings import CAPPED_LIMIT
from ..predictors.levels import preview
from .convergence import ENOUGH_DRAWS, Convergence
from .facts import Facts
from .noise import Noise
from .sizes import by_chain_text
from .trace import chains_of
from .wording import Wording

_LOW_ACCEPTANCE, _FAIR_ACCEPTANCE = 0.1, 0.6
_LOOSE_SCALE = 2.5  # the leaf scale's 99% quantile over its 10% one
_LITTLE_NOISE, _VERY_LITTLE_NOISE = 3, 7  # the sd of a term over its rows, in units of sigma
_HIGH_LEVERAGE = 1 / 3  # real noise leaves about 0.15, and a sigma that has sunk over 0.5
_THROUGH_EVERY_ROW = 0.8  # the leverage, counting each set of copies once
_MANY_SWEEPS = 20
_WITHIN_REACH = (
    4  # the ESS in each chain from which a run that is some times longer is likely to do
)
_CAREFUL = 0.99  # a `target_accept`
_DEEP = 0.05  # the share of paths that NUTS may cut short
_SIZES = 3  # variables for which a disagreement is spelt out

_SEVERAL_MODES = (
    "If that does not help, the posterior has several modes: pool many chains, and rely only on "
    "what each one shows."
)


def is_within_reach(summaries: dict[str, Convergence], chains: int) -> bool:
    """Whether the chains overlap enough for more draws to settle the matter."""
    return not any(each.ess_min < _WITHIN_REACH * chains for each in summaries.values())


def longer_run(sampler: pd.DataFrame, failed: set[str], wording: Wording) -> str:
    """The remedy for chains that are far apart, for no reason that can be seen."""
    sweeps = sampler["sweeps"]
    if len(sampler) and not failed & set(sampler.index):
        return f"The forests are not the cause. {wording.go_on} {_SEVERAL_MODES}"
    if (sweeps >= _MANY_SWEEPS).any():
        return f"They had many sweeps already. {wording.go_on} {_SEVERAL_MODES}"
    return wording.sweeps.format(_MANY_SWEEPS) + wording.settle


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
        f"seldom help. Unless warm-up was short, bound {name} from below at twice its highest "
        f"chain's mean: {wording.bound.format(bound)}. That changes the model: f is smoother, and "
        f"intervals wider.{wording.settle}"
    )


def passes_through_rows(noise: Noise, distinct: float) -> bool:
    """Whether f follows every row, of which a share is `distinct`."""
    return noise.leverage is not None and noise.leverage > _THROUGH_EVERY_ROW * distinct


def copies_problem(name: str, copies: NDArray[np.intp], scale: str, wording: Wording) -> str:
    return (
        f"{len(copies)} row(s) are copies of earlier ones, with the same X and outcome: those at "
        f"positions {preview(copies.tolist())}. Once {name!r} passes through them, such "
        f"duplicates pull {scale} to zero, unless its prior vanishes there. Drop the "
        f"copies{wording.prior}."
    )


def chain_problems(
    variables: Mapping[str, xr.DataArray],
    summaries: dict[str, Convergence],
    facts: Facts,
    remedy: str,
) -> Iterator[str]:
    """`remedy` is that of a disagreement."""
    lengths, wording = chains_of(facts.source).sizes, facts.wording
    chains, draws = lengths["chain"], lengths["draw"]
    if chains == 1:
        yield (
            "There is only one chain, so nothing shows whether another would find the same fit. "
            + wording.again.format("chains=4")
        )
    if draws < ENOUGH_DRAWS:
        yield (
            f"There are too few draws to judge or to use: {draws} in each chain. "
            + wording.again.format("draws=1000, tune=1000")
        )
        return
    computed = {name: each for name, each in summaries.items() if not np.isnan(each.rhat_max)}
    if broken := [name for name in summaries if name not in computed]:
        yield f"Some draws of {preview(broken)} are not finite. Check how the model computes them."
    if apart := _known([name for name, each in computed.items() if not each.agrees], facts):
        sizes = (by_chain_text(facts.quantity(name), variables[name]) for name in apart[:_SIZES])
        yield (
            f"The {'halves of the chain' if chains == 1 else 'chains'} disagree about "
            f"{preview(apart)}, so those intervals cannot be trusted: {'; '.join(sizes)}. {remedy}"
        )
    elif slow := [name for name, each in computed.items() if not each.is_precise]:
        fewest = min(computed[name].ess_min for name in slow)
        yield (
            f"There are few effective draws of {preview(_known(slow, facts))} (as few as "
            f"{fewest:.0f}), so estimates are noisy. {wording.go_on}"
        )


def _known(names: list[str], facts: Facts) -> list[str]:
    """Those that the user knows, if there are any."""
    return [name for name in names if not facts.is_internal(name)] or names


def sampler_problems(
    stats: xr.Dataset, sampler: pd.DataFrame, failed: set[str], wording: Wording
) -> Iterator[str]:
    """`failed` names the variables that more draws alone are unlikely to put right."""
    for name, accept in sampler["accept"].items():
        capped = stats.get(f"{name}_capped", xr.DataArray(0.0))
        worst = float((capped.mean("draw") if "draw" in capped.dims else capped).max())
        if worst > CAPPED_LIMIT:
            yield (
                f"The forest of {name!r} presses against its cap on leaves ({worst:.0%} of a "
                "chain's proposals), which truncates the prior. Double its `max_leaves`."
            )
        low, high = np.quantile(stats.get(f"{name}_leaf_scale", np.nan), [0.1, 0.99])
        classes = stats.get(f"{name}_classes")  # which earlier releases did not record
        is_loose = accept < _FAIR_ACCEPTANCE and high > _LOOSE_SCALE * low
        if name in failed and is_loose and (classes is None or classes.all()):
            cause = "" if classes is None else ", as when classes are nearly separated"
            setting = wording.setting.format(name=name, setting=f"leaf_scale={low:.2g}")
            yield (
                f"The data hardly bound the size of {name!r}{cause}. Its posterior has a heavy "
                "tail that chains explore slowly, and its mean is unstable: report medians. To "
                f"remove the tail, which changes the prior, {setting}.{wording.settle}"
            )
        elif name in failed and accept < _LOW_ACCEPTANCE:
            yield (
                f"Only {accept:.0%} of the sweeps of {name!r} are accepted. Look for hard "
                "constraints or jumps in the log-density, and for sums over the rows of the term."
            )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        was_careful = "acceptance_rate" in stats and stats["acceptance_rate"].mean() > 0.98
        yield f"NUTS had {count} divergence(s) in the parameters outside the forest. " + (
            "Its steps were short already, so reparameterise them, or narrow their priors."
            if was_careful
            else wording.again.format(f"target_accept={_CAREFUL}")
        )
    if (
        failed
        and "reached_max_treedepth" in stats
        and stats["reached_max_treedepth"].mean() > _DEEP
    ):
        yield "NUTS often cut its paths short. " + wording.again.format(
            'nuts={"max_treedepth": 13}'
        )
