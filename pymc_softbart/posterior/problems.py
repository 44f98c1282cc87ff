"""The problems that `diagnose` reports, each with its remedy."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..kernel.settings import CAPPED_LIMIT
from ..predictors.levels import preview
from .convergence import ENOUGH_DRAWS, Convergence
from .facts import Facts
from .sizes import by_chain_text
from .trace import chains_of
from .wording import CAREFUL, Wording

_LOW_ACCEPTANCE, _FAIR_ACCEPTANCE = 0.1, 0.6
_LOOSE_SCALE = 2.5  # the leaf scale's 99% quantile over its 10% one
_MANY_SWEEPS = 20
_WITHIN_REACH = (
    4  # the ESS in each chain from which a run that is some times longer is likely to do
)
_DEEP = 0.05  # the share of paths that NUTS may cut short
_SIZES = 3  # variables for which a disagreement is spelt out

_SEVERAL_MODES = (
    "If that does not help, the posterior has several modes: pool many chains, and rely only on "
    "what each one shows."
)


def is_within_reach(summaries: dict[str, Convergence], chains: int) -> bool:
    """Whether the chains overlap enough for more draws to settle the matter."""
    return not any(each.ess_min < _WITHIN_REACH * chains for each in summaries.values())


def _heavy_tail(stats: xr.Dataset, name: str, accept: float, wording: Wording) -> str | None:
    low, high = np.quantile(stats.get(f"{name}_leaf_scale", np.nan), [0.1, 0.99])
    classes = stats.get(f"{name}_classes")  # which earlier releases did not record
    is_loose = accept < _FAIR_ACCEPTANCE and high > _LOOSE_SCALE * low
    if not is_loose or (classes is not None and not classes.all()):
        return None
    cause = "" if classes is None else ", as when classes are nearly separated"
    setting = wording.setting.format(name=name, setting=f"leaf_scale={low:.2g}")
    return (
        f"The data hardly bound the size of {name!r}{cause}. Its posterior has a heavy tail that "
        "chains explore slowly, and its mean is unstable: report medians. To remove the tail, "
        f"which changes the prior, {setting}.{wording.settle}"
    )


def far_remedy(stats: xr.Dataset, sampler: pd.DataFrame, failed: set[str], wording: Wording) -> str:
    """For chains that are far apart, where the noise is not the reason."""
    for name, accept in sampler["accept"].items():
        if name in failed and (remedy := _heavy_tail(stats, str(name), accept, wording)):
            return remedy
    sweeps = sampler["sweeps"]
    if len(sampler) and not failed & set(sampler.index):
        return f"The forests are not the cause. {wording.go_on} {_SEVERAL_MODES}"
    if (sweeps >= _MANY_SWEEPS).any():
        return f"They had many sweeps already. {wording.go_on} {_SEVERAL_MODES}"
    return wording.sweeps.format(_MANY_SWEEPS)


def quantile_remedy(stats: xr.Dataset) -> str:
    """A sentence to put after any other remedy."""
    if not any(str(name).endswith("_quantile") for name in stats):
        return ""
    return (
        " Few rows inform an extreme quantile. A model of the whole distribution uses all: fit "
        'psb.Regression with family="mixture", and ask it for predict(kind="quantile").'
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
        if name in failed and accept < _LOW_ACCEPTANCE:
            yield (
                f"Only {accept:.0%} of the sweeps of {name!r} are accepted. Look for hard "
                "constraints or jumps in the log-density, and for sums over the rows of the term. "
                "For a curve that must rise or fall, give the term `monotone=` in place of those."
            )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        was_careful = "acceptance_rate" in stats and stats["acceptance_rate"].mean() > 0.98
        yield f"NUTS had {count} divergence(s) in the parameters outside the forest. " + (
            "Its steps were short already, so reparameterise them, or narrow their priors."
            if was_careful
            else wording.again.format(f"target_accept={CAREFUL}")
        )
    if (
        failed
        and "reached_max_treedepth" in stats
        and stats["reached_max_treedepth"].mean() > _DEEP
    ):
        yield "NUTS often cut its paths short. " + wording.again.format(
            'nuts={"max_treedepth": 13}'
        )
