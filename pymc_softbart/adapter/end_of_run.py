"""The checks with which `pm.sample` ends: they judge each term's values, and skip its forest."""

from collections.abc import Callable
from typing import Any

import pymc as pm
import xarray as xr
from pymc.stats.convergence import SamplerWarning, WarningType

from ..posterior.convergence import (
    ENOUGH_DRAWS,
    MAX_ENTRIES,
    stuck_message,
    summarise,
    varying_entries,
)
from ..posterior.trace import StoredTerm, group, values_at
from ..posterior.training import spread_rows
from ..term.spec import FOREST_SUFFIX, unmark_gaps
from . import compat, patches
from .graph import current_value, term_data
from .ops import Term


def _values(posterior: xr.Dataset, term: Term, X: Any) -> xr.DataArray:
    """f from the trace, or else from its forests at some of the model's rows."""
    if term.name in posterior:
        return posterior[term.name]
    if term.name + FOREST_SUFFIX not in posterior:
        raise ValueError("`var_names` left out both the term and its forest.")
    stored = StoredTerm(term.name, term.spec, posterior[term.name + FOREST_SUFFIX].compute())
    codes = current_value(X)
    rows = spread_rows(len(codes), MAX_ENTRIES)
    return stored.label(values_at(stored, unmark_gaps(codes[rows])), {"row": rows})


def _judge(posterior: xr.Dataset, term: Term, X: Any) -> list[SamplerWarning]:
    can_compare = posterior.sizes["chain"] > 1 and posterior.sizes["draw"] >= ENOUGH_DRAWS
    try:
        values = _values(posterior, term, X)
        message = stuck_message(term.name, values)
        if can_compare and not message:
            message = _disagreement(term.name, values)
    except Exception as error:  # no check may cost the user a finished run
        failure = f"Whether the chains agree about {term.name!r} could not be checked: {error}"
        message = failure if can_compare else None
    return [SamplerWarning(WarningType.CONVERGENCE, message, "warn")] if message else []


def _disagreement(name: str, values: xr.DataArray) -> str | None:
    if (found := summarise(varying_entries(values), with_ess=False)).agrees:
        return None
    return (
        f"The chains disagree about the SoftBART term {name!r} (R-hat over its rows: median "
        f"{found.rhat_median:.2f}, largest {found.rhat_max:.2f}), so its intervals cannot be "
        "trusted. psb.diagnose(idata) says what to do."
    )


def _check(original: Callable[..., Any], idata: Any, model: pm.Model) -> Any:
    data = term_data(model)
    if not data or not (posterior := group(idata, "posterior")):
        return original(idata, model)
    others = posterior.drop_vars([term.name + FOREST_SUFFIX for term in data], errors="ignore")
    if any(rv.name in others for rv in model.free_RVs):
        groups = {"posterior": others, "sample_stats": group(idata, "sample_stats")}
        found = original(compat.as_trace(groups), model)
    else:  # PyMC's check fails where there is no variable
        found = compat.nuts_warnings(idata)
    return found + [warning for term, X in data.items() for warning in _judge(posterior, term, X)]


patches.around_convergence_checks(_check)
