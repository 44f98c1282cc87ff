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
from ..term.spec import COMPONENTS_NAME, FOREST_SUFFIX
from .convergence import (
    ENOUGH_DRAWS,
    MAX_ENTRIES,
    STUCK,
    Convergence,
    stuck_message,
    summarise,
    varying_entries,
)
from .facts import facts_of
from .noise_problems import noise_findings
from .problems import chain_problems, far_remedy, is_within_reach, quantile_remedy, sampler_problems
from .sizes import by_chain_text
from .trace import chains_of, group, read_term
from .training import fitted_values

_STATS = ("sweeps", "accept", "leaves", "capped", *(f"accept_{move}" for move in MOVES))


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """The result of `diagnose`. Printing it gives the verdict and both tables.

    Attributes
    ----------
    problems : tuple of str
        What is wrong with the draws, each with what to do.
    misfit : tuple of str
        For a ready-made fit: how its outcomes contradict its family, and which one to try.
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
    _lead: str = ""
    misfit: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the draws stand for the model's posterior. See `misfit` for the model."""
        return not self.problems

    def __repr__(self) -> str:
        lines = ["OK: the chains agree, and there are enough effective draws."]
        lines += textwrap.wrap(self._lead, 88)
        if self.problems:
            lines = ["Do not rely on this fit yet."]
            lines += [textwrap.fill(f"- {p}", 88, subsequent_indent="  ") for p in self.problems]
        lines += [line for text in self.misfit for line in ["", *textwrap.wrap(text, 88)]]
        rounded = {"rhat_median": "{:.3f}", "rhat_max": "{:.3f}"}
        rounded |= {"ess_median": "{:.0f}", "ess_min": "{:.0f}"}
        if len(self.convergence):
            formats: Any = {name: pattern.format for name, pattern in rounded.items()}
            lines += ["", self.convergence.to_string(formatters=formats, index_names=False)]
        if len(self.sampler):
            short = self.sampler.rename(columns=lambda name: name.removeprefix("accept_"))
            lines += ["", short.to_string(float_format="{:.2f}".format, index_names=False)]
        return "\n".join(lines)


def _terms(idata: Any) -> dict[str, xr.DataArray]:
    """The values of each term for which they can be had."""
    found, posterior = {}, chains_of(idata)
    for name in facts_of(idata).forests():
        values = posterior.data_vars.get(name)
        if values is None and name + FOREST_SUFFIX in posterior.data_vars:
            values = fitted_values(idata, posterior, read_term(idata, name), MAX_ENTRIES)
        if values is not None:
            found[name] = values
    return found


def _variables(idata: Any) -> dict[str, xr.DataArray]:
    """Any effects, the terms, and then all else but the forests and a mixture's components."""
    effects = facts_of(idata).effects().items()
    found = {name: xr.DataArray(draws, dims=("chain", "draw")) for name, draws in effects}
    forests = [name + FOREST_SUFFIX for name in facts_of(idata).forests()]
    others = chains_of(idata).drop_vars([*forests, COMPONENTS_NAME], errors="ignore").data_vars
    return found | _terms(idata) | {str(name): values for name, values in others.items()}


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


def _summaries(idata: Any, variables: dict[str, xr.DataArray]) -> dict[str, Convergence]:
    summaries, terms = {}, facts_of(idata).forests()
    for name, values in variables.items():
        if (draws := varying_entries(values)).size:
            summaries[name] = summarise(draws)
        elif name in terms:  # a term that never moves is stuck; others may be constants
            summaries[name] = STUCK
    return summaries


def _stuck(idata: Any, variables: dict[str, xr.DataArray]) -> list[str]:
    terms = (name for name in facts_of(idata).forests() if name in variables)
    return [message for name in terms if (message := stuck_message(name, variables[name]))]


def _lead(
    posterior: xr.Dataset,
    variables: dict[str, xr.DataArray],
    summaries: dict[str, Convergence],
    terms: list[str],
) -> str:
    """That the chains agree about the effects, if so. Otherwise those lead the disagreement."""
    effects = [name for name in summaries if name not in (*terms, *posterior.data_vars)]
    can_tell = posterior.sizes["chain"] > 1 and posterior.sizes["draw"] >= ENOUGH_DRAWS
    if not (effects and can_tell and all(summaries[name].agrees for name in effects)):
        return ""
    worst = max(effects, key=lambda name: summaries[name].rhat_max)
    return f"The chains agree about the effect: {by_chain_text(worst, variables[worst])}."


def mixing_of(idata: Any) -> list[Convergence]:
    """The rows of `diagnose`'s table that could be computed; or else one that is stuck."""
    summaries = _summaries(idata, _variables(idata)).values()
    return [each for each in summaries if not np.isnan(each.ess_min)] or [STUCK]


def alarms(idata: Any) -> tuple[str, ...]:
    """What is said unasked: the problems of `diagnose`. One chain is not compared with itself."""
    if chains_of(idata).sizes["chain"] > 1:
        verdict = diagnose(idata)
        return verdict.problems + verdict.misfit
    stats, facts = _sample_stats(idata), facts_of(idata)
    sampler = _sampler_table(stats, facts_of(idata).forests())
    stuck = _stuck(idata, _terms(idata))
    return (*stuck, *sampler_problems(stats, sampler, set(), facts.wording), *facts.misfit())


def diagnose(idata: Any) -> Diagnosis:
    """Check that the chains of a model with SoftBART terms agree and have mixed.

    R-hat and ESS are those of each term's values at its training rows and of every other
    variable, on up to 300 entries each, and of a causal fit's average effect. The end of
    `pm.sample` and a fit's `summary` make this same check. The trees, such as `f_forest`, are not
    judged: many different forests give the same function.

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
    terms, posterior, facts = facts_of(idata).forests(), chains_of(idata), facts_of(idata)
    variables, wording = _variables(idata), facts.wording
    summaries = _summaries(idata, variables)
    failed = {name for name, each in summaries.items() if not (each.agrees and each.is_precise)}
    convergence = pd.DataFrame(
        list(summaries.values()), pd.Index(summaries, name="variable"), Convergence._fields
    ).assign(ok=[name not in failed for name in summaries])

    stats = _sample_stats(idata)
    sampler = _sampler_table(stats, terms)
    copies, cause, remedy = noise_findings(facts, variables, summaries)
    if is_within_reach(summaries, posterior.sizes["chain"]) and not copies:
        remedy, failed = wording.go_on, set()
    remedy = (
        cause + (remedy or far_remedy(stats, sampler, failed, wording)) + quantile_remedy(stats)
    )
    problems = [
        *_stuck(idata, variables),
        *copies,
        *chain_problems(variables, summaries, facts, remedy),
        *sampler_problems(stats, sampler, failed, wording),
    ]
    if unchecked := [name for name in terms if name not in variables]:
        problems.append(
            f"{preview(unchecked)} could not be checked: the trace holds neither the values nor "
            "a forest with its training rows. Sample again with the term among `var_names`."
        )
    if lead := _lead(posterior, variables, summaries, terms):
        problems[:1] = [f"{lead} {first}" for first in problems[:1]]
    return Diagnosis(tuple(problems), convergence, sampler, lead, tuple(facts.misfit()))
