"""Keep `pm.sample_posterior_predictive` from taking the trace's f for f at other rows.

PyMC reuses a Deterministic unless it sees that its data have changed. After `pm.do` or freezing, it
overlooks small changes and, on PyMC 5, any change in a constant. This is also where rows
beyond the training range are reported, however they were set.
"""

from collections.abc import Callable
from typing import Any

import pymc as pm
from pytensor.graph.traversal import ancestors

from ..predictors.extrapolation import warn_of_extrapolation
from ..term.spec import FOREST_SUFFIX, unmark_gaps
from . import patches
from .graph import current_value, is_random, shared_inputs, term_data
from .ops import Term


def _reusable_variables(original: Callable[..., Any], trace: Any, model: pm.Model) -> Any:
    """The variables in the trace, less the Deterministics that new rows of a term have changed."""
    found, data = original(trace, model), term_data(model)
    if not data:
        return found
    names, stale = {variable.name for variable in found}, set()
    said: set[str] = set()
    for term, X in data.items():
        for shared in shared_inputs(X):
            patches.notice_small_changes(shared)
        if term.name + FOREST_SUFFIX in names and (
            is_random(X) or not term.was_made_on(current_value(X))
        ):
            stale.add(model[term.name])
            _check_range(model, term, X, said)
    kept = [*model.free_RVs, *(model[name] for name in patches.frozen_by_request())]
    return [v for v in found if stale.difference(kept).isdisjoint(ancestors([v], blockers=kept))]


def _check_range(model: pm.Model, term: Term, X: Any, said: set[str]) -> None:
    if is_random(X) or getattr(model, "checks_range", False):  # as `CausalPyModel` does
        return
    codes, predictors = unmark_gaps(current_value(X)), term.spec.encoding.predictors
    if codes.size == len(codes) * len(predictors) > 0:  # the op refuses any other shape
        warn_of_extrapolation(predictors, codes.reshape(len(codes), -1).T, said)


patches.around_variables_in_trace(_reusable_variables)
