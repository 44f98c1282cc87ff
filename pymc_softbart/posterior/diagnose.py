"""Whether a fit can be trusted, and what to do if not."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kernel.soft.moves import MOVES
from ..predictors.levels import preview
from ..term.spec import FOREST_SUFFIX
from .convergence import MAX_ENTRIES, STUCK, Convergence, stuck_message, summarise, varying_entries
from .facts import facts_of
from .noise import copied_rows
from .problems import (
    chain_problems,
    copies_problem,
    is_sinking,
    longer_run,
    noise_remedy,
    passes_through_rows,
    sampler_problems,
)
from .trace import chains_of, group, read_term
from .training import fitted_values, training_rows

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
    terms = facts_of(idata).forests()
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
    if table["accept_wave"].isna().all():
        del table["accept_wave"]
    return table.rename_axis("term")


def _noise_findings(
    idata: Any, posterior: xr.Dataset, summaries: dict[str, Convergence], spreads: dict[str, float]
) -> tuple[list[str], str | None]:
    """The problems with copied rows, and the remedy if the noise is why the chains disagree."""
    problems, remedy, facts = [], None, facts_of(idata)
    for name, spread in spreads.items():
        codes = training_rows(idata, name)
        y = facts.outcome(name, codes)
        if (noise := facts.noise(name, y)) is None:
            continue
        is_disputed = not summaries[name].agrees
        if is_disputed:
            remedy = remedy or noise_remedy(posterior, summaries, noise, spread)
        if y is None or codes is None or not len(copies := copied_rows(codes, y)):
            continue
        is_disputed |= noise.leverage is not None and not summaries.get(noise.scale, STUCK).agrees
        if has_collapsed := passes_through_rows(noise, 1 - len(copies) / len(y)):
            remedy = "Deal with the copied rows first."
        if has_collapsed or (is_disputed and is_sinking(posterior, noise, spread)):
            problems.append(copies_problem(name, copies, noise.scale))
    return problems, remedy


def diagnose(idata: Any) -> Diagnosis:
    """Check that the chains of a model with SoftBART terms agree and have mixed.

    R-hat and ESS are those of each term's values at its training rows and of every other
    variable, on up to 300 entries each. The trees themselves, such as `f_forest`, are not judged:
    many different forests give the same function.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also reloaded. It need not hold f, if it holds the forest.

    Returns
    -------
    Diagnosis
        Print it for a verdict and what to do. It has `ok`, `problems`, and the tables
        `convergence` and `sampler`.
    """
    terms, posterior = facts_of(idata).forests(), chains_of(idata)
    summaries, unchecked, spreads = {}, [], {}
    variables = _variables(idata, posterior)
    for name, values in variables.items():
        if values is None:
            unchecked.append(name)
        elif (draws := varying_entries(values)).size:
            summaries[name] = summarise(draws)
            if name in terms:
                spreads[name] = float(draws.mean(axis=(0, 1)).std())
        elif name in terms:  # a term that never moves is stuck; others may be constants
            summaries[name] = STUCK
    failed = {name for name, each in summaries.items() if not (each.agrees and each.is_precise)}
    convergence = pd.DataFrame(
        list(summaries.values()), pd.Index(summaries, name="variable"), Convergence._fields
    ).assign(ok=[name not in failed for name in summaries])

    stats = _sample_stats(idata)
    sampler = _sampler_table(stats, terms)
    copies, remedy = _noise_findings(idata, posterior, summaries, spreads)
    remedy = remedy or longer_run(sampler)
    stuck = (stuck_message(name, f) for name in terms if (f := variables[name]) is not None)
    problems = [
        *filter(None, stuck),
        *copies,
        *chain_problems(posterior.sizes["chain"], posterior.sizes["draw"], summaries, remedy),
        *sampler_problems(stats, sampler, failed),
    ]
    if unchecked:
        problems.append(
            f"{preview(unchecked)} could not be checked: the trace holds neither the values nor "
            "a forest with its training rows. Sample again with the term among `var_names`."
        )
    return Diagnosis(tuple(problems), convergence, sampler)
