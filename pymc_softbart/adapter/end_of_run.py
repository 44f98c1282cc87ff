"""The check with which `pm.sample` ends, for a model with a term: it is that of `diagnose`."""

from collections.abc import Callable
from typing import Any

import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType

from ..posterior.convergence import MAX_ENTRIES
from ..posterior.diagnose import alarms
from ..posterior.trace import group, read_term, values_at
from ..posterior.training import spread_rows, training_rows
from ..term.spec import FOREST_SUFFIX, REFERENCE_SUFFIX, unmark_gaps
from . import compat, patches
from .graph import current_value, term_data


def _with_values(idata: Any, model: pm.Model) -> Any:
    """Where a trace has neither f nor its rows, f is computed at some rows of the model."""
    posterior = group(idata, "posterior").copy()
    for term, X in term_data(model).items():
        is_lacking = term.name not in posterior and training_rows(idata, term.name) is None
        if is_lacking and term.name + FOREST_SUFFIX in posterior:
            stored = read_term(idata, term.name)
            codes = current_value(model[term.name + REFERENCE_SUFFIX] if term.moves else X)
            rows = spread_rows(len(codes), MAX_ENTRIES)
            values = values_at(stored, unmark_gaps(codes[rows]))
            posterior[term.name] = stored.label(values, {f"{term.name}_checked_row": rows})
    return compat.as_trace(compat.groups_of(idata) | {"posterior": posterior})


def last_word(result: Callable[[], Any]) -> tuple[str, ...]:
    """The verdict on a run's `result`. No failure of the check may cost the user that run."""
    try:
        return alarms(result())
    except Exception as error:
        return (f"Whether the chains agree could not be checked: {error}",)


def _check(original: Callable[..., Any], idata: Any, model: pm.Model) -> Any:
    if not term_data(model) or not group(idata, "posterior"):
        return original(idata, model)
    messages = last_word(lambda: _with_values(idata, model))
    return [SamplerWarning(WarningType.CONVERGENCE, message, "warn") for message in messages]


patches.around_convergence_checks(_check)
