"""Whether a fit can be trusted, and what to do if not."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kernel.moves import MOVES
from ..predictors.levels import preview
from ..spec import FOREST_SUFFIX
from .convergence import MAX_ENTRIES, Convergence, summarise, varying_entries
from .problems import chain_problems, longer_run, noise_bound, sampler_problems
from .trace import chains_of, group, read_term, term_names
from .training import fitted_values

_STATS = ("sweeps", "accept", "leaves", "capped", *(f"accept_{move}" for move in MOVES))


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
    remedy = noise_bound(posterior, summaries, spread) or longer_run(sampler)
    problems = [
        *chain_problems(posterior.sizes["chain"], posterior.sizes["draw"], summaries, remedy),
        *sampler_problems(stats, sampler, failed),
    ]
    if unchecked:
        problems.append(
            f"{preview(unchecked)} could not be checked: the trace holds neither the values nor "
            "a forest with its training rows. Sample again with the term among `var_names`."
        )
    return Diagnosis(tuple(problems), convergence, sampler)
