"""Whether a fit can be trusted, and what to do if not."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kernel.moves import MOVES
from ..kernel.settings import CAPPED_LIMIT
from ..predictors.levels import preview
from ..spec import FOREST_SUFFIX
from .convergence import MAX_ENTRIES, Convergence, summarise, varying_entries
from .trace import chains_of, group, read_term, term_names
from .training import fitted_values

_MIN_DRAWS = 50
_LOW_ACCEPTANCE = 0.1
_LITTLE_NOISE = 3  # the sd of a term over its rows, in units of sigma
_STATS = ("sweeps", "accept", "leaves", "capped", *(f"accept_{move}" for move in MOVES))
_MANY_SWEEPS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """The result of `diagnose`. Printing it gives the verdict and both tables.

    Attributes
    ----------
    problems : tuple of str
        What is wrong, each with what to do.
    convergence : DataFrame
        For each variable: the `entries` checked, `rhat_median`, `rhat_max`, `ess_median`,
        `ess_min`, and whether these are `ok`.
    sampler : DataFrame
        For each term: its `route`, its `sweeps` in a draw, the share of them accepted (`accept`),
        `leaves` per tree, the share of proposals refused by a cap (`capped`), and `accept_<move>`
        for each move.
    """

    problems: tuple[str, ...]
    convergence: pd.DataFrame
    sampler: pd.DataFrame

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def __repr__(self) -> str:
        lines = ["OK: the chains agree, and there are enough effective draws."]
        if self.problems:
            lines = ["Do not rely on this fit yet."]
            lines += [textwrap.fill(f"- {p}", 88, subsequent_indent="  ") for p in self.problems]
        rounded = {"rhat_median": "{:.3f}", "rhat_max": "{:.3f}"}
        rounded |= {"ess_median": "{:.0f}", "ess_min": "{:.0f}"}
        if len(self.convergence):
            formats: Any = {name: pattern.format for name, pattern in rounded.items()}
            lines += ["", self.convergence.to_string(formatters=formats, index_names=False)]
        if len(self.sampler):
            short = self.sampler.rename(columns=lambda name: name.removeprefix("accept_"))
            lines += ["", short.to_string(float_format="{:.2f}".format, index_names=False)]
        return "\n".join(lines)


def _variables(idata: Any, posterior: xr.Dataset) -> dict[str, xr.DataArray | None]:
    """Each term's values, or None where they cannot be had; then all else but the forests."""
    found: dict[str, xr.DataArray | None] = {}
    terms = term_names(idata)
    for name in terms:
        if name in posterior.data_vars:
            found[name] = posterior[name]
        elif name + FOREST_SUFFIX in posterior.data_vars:
            found[name] = fitted_values(idata, posterior, read_term(idata, name), MAX_ENTRIES)
        else:
            found[name] = None
    forests = {name + FOREST_SUFFIX for name in terms}
    others = [name for name in posterior.data_vars if name not in forests]
    return found | {str(name): posterior[name] for name in others}


def _sample_stats(idata: Any) -> xr.Dataset:
    """The stats by their plain names: PyMC's Zarr backend puts "sampler_0__" and so on first."""
    stats = group(idata, "sample_stats")
    return xr.Dataset({re.sub(r"^sampler_\d+__", "", str(k)): v for k, v in stats.items()})


def _sampler_table(stats: xr.Dataset, terms: list[str]) -> pd.DataFrame:
    rows = {}
    for name in terms:
        if f"{name}_gaussian" in stats:
            share = float(stats[f"{name}_gaussian"].mean())
            route = {0.0: "general", 1.0: "gaussian"}.get(share, "mixed")
            means = [pd.Series(np.ravel(stats.get(f"{name}_{s}", np.nan))).mean() for s in _STATS]
            rows[name] = [route, *means]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["route", *_STATS])
    return table.rename_axis("term")


def _longer_run(sampler: pd.DataFrame) -> str:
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


def _noise_bound(
    posterior: xr.Dataset, summaries: dict[str, Convergence], spread: float
) -> str | None:
    """The remedy for narrow modes, if any; `spread` is the largest sd of a disputed term."""
    if "sigma" not in summaries or posterior["sigma"].ndim != 2 or summaries["sigma"].agrees:
        return None
    sigma = posterior["sigma"]
    if not 0 < _LITTLE_NOISE * float(sigma.mean()) < spread or _rests_on_a_bound(sigma):
        return None
    bound = 2 * float(sigma.mean("draw").max())  # the other chains may have sunk far below
    return (
        "With so little noise, each chain settles in a narrow mode of its own, and more sweeps "
        "seldom help. Unless warm-up was short, bound sigma from below at twice its highest "
        f"chain's mean: wrap its prior in pm.Truncated(..., lower={bound:.2g}), or give a "
        f"ready-made model min_sigma={bound:.2g}. That changes the model: f is smoother, and "
        "intervals wider."
    )


def _chain_problems(
    chains: int, draws: int, summaries: dict[str, Convergence], remedy: str
) -> Iterator[str]:
    if chains == 1:
        yield (
            "There is only one chain, so nothing shows whether another would find the same fit. "
            "Sample with chains=4."
        )
    if draws < _MIN_DRAWS:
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


def _sampler_problems(stats: xr.Dataset, sampler: pd.DataFrame, failed: set[str]) -> Iterator[str]:
    for name, accept in sampler["accept"].items():
        capped = stats.get(f"{name}_capped", xr.DataArray(0.0))
        worst = float((capped.mean("draw") if "draw" in capped.dims else capped).max())
        if worst > CAPPED_LIMIT:
            yield (
                f"The forest of {name!r} presses against its cap on leaves ({worst:.0%} of a "
                "chain's proposals), which truncates the prior. Raise `max_leaves`."
            )
        if name in failed and accept < _LOW_ACCEPTANCE:
            yield (
                f"Only {accept:.0%} of the sweeps of {name!r} are accepted. Raise `tune`, and "
                "look for hard constraints or jumps in the log-density."
            )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        yield (
            f"NUTS had {count} divergence(s) in the parameters outside the forest. Raise "
            "`target_accept`, or reparameterise them."
        )


def diagnose(idata: Any) -> Diagnosis:
    """Check that the chains of a model with SoftBART terms agree and have mixed.

    R-hat and ESS are those of each term's values at its training rows and of every other
    variable, on up to 300 entries each. The packed forests have no meaningful R-hat.

    Parameters
    ----------
    idata : DataTree or InferenceData
        The result of `pm.sample`, also reloaded. It need not hold f, if it holds the forest.

    Returns
    -------
    Diagnosis
        Print it for a verdict and what to do. It has `ok`, `problems`, and the tables
        `convergence` and `sampler`.
    """
    terms, posterior = term_names(idata), chains_of(idata)
    summaries, unchecked, spread = {}, [], 0.0
    for name, values in _variables(idata, posterior).items():
        if values is None:
            unchecked.append(name)
        elif (draws := varying_entries(values)).size:
            summaries[name] = summarise(draws)
            if name in terms and not summaries[name].agrees:
                spread = max(spread, draws.mean(axis=(0, 1)).std())
        elif name in terms:  # a term that never moves is stuck; others may be constants
            summaries[name] = Convergence(1, np.inf, np.inf, 1.0, 1.0)
    failed = {name for name, each in summaries.items() if not (each.agrees and each.is_precise)}
    convergence = pd.DataFrame(
        list(summaries.values()), pd.Index(summaries, name="variable"), Convergence._fields
    ).assign(ok=[name not in failed for name in summaries])

    stats = _sample_stats(idata)
    sampler = _sampler_table(stats, terms)
    remedy = _noise_bound(posterior, summaries, spread) or _longer_run(sampler)
    problems = [
        *_chain_problems(posterior.sizes["chain"], posterior.sizes["draw"], summaries, remedy),
        *_sampler_problems(stats, sampler, failed),
    ]
    if unchecked:
        problems.append(
            f"{preview(unchecked)} could not be checked: the trace holds neither the values nor "
            "a forest with its training rows. Sample again with the term among `var_names`."
        )
    return Diagnosis(tuple(problems), convergence, sampler)
