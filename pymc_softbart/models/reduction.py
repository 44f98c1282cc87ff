"""A statistic of each row's draws of f, computed in little memory."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..formula.frame import CHUNK_ROWS
from ..posterior.trace import StoredTerm, read_term, values_at
from ..posterior.training import spread_rows, training_rows
from ..predictors.column import Floats
from ..predictors.extrapolation import warn_of_extrapolation
from ..predictors.levels import preview

Statistic = Callable[[Floats], Floats]  # from (rows, draws) to (rows, ...)

_DONORS = 64  # training rows that lend their values to an unknown cell


def reduce_draws(term: StoredTerm, codes: Floats, statistic: Statistic, pool: int = 1) -> Floats:
    """The statistic at each row of `codes`, or of the draws of each `pool` consecutive rows."""
    size, parts = CHUNK_ROWS // pool * pool, []
    for start in range(0, len(codes), size):
        draws = np.ascontiguousarray(values_at(term, codes[start : start + size]).T)
        parts.append(statistic(draws.reshape(-1, pool * term.count)))
    return np.concatenate(parts)


def reduce_any_rows(trace: Any, X: Any, statistic: Statistic) -> Floats:
    """The statistic at each row of X, averaging over what the fit knows nothing about.

    A test fold may hold a level or a gap that its training fold lacks. Such a cell takes the
    values of some training rows in turn, and their draws are pooled.
    """
    term = read_term(trace)
    encoding, training = term.spec.encoding, training_rows(trace, term.name)
    if training is None:
        codes = encoding.codes(X)
        warn_of_extrapolation(encoding.predictors, codes.T)
        return reduce_draws(term, codes, statistic)
    codes, unknown = encoding.known_codes(X)
    warn_of_extrapolation(encoding.predictors, np.where(unknown, np.nan, codes).T)
    result, rows = reduce_draws(term, codes, statistic), np.flatnonzero(unknown.any(axis=1))
    if len(rows):
        names = [encoding.names[position] for position in np.flatnonzero(unknown.any(axis=0))]
        warnings.warn(
            f"{len(rows):,} row(s) hold a level or a missing value unseen at fit, in "
            f"{preview(names)}. Their predictions average over the training values there.",
            stacklevel=4,
        )
    donors = training[spread_rows(len(training), _DONORS)]
    for start in range(0, len(rows), size := CHUNK_ROWS // _DONORS):
        part = rows[start : start + size]
        filled = np.where(unknown[part, None], donors, codes[part, None])
        result[part] = reduce_draws(term, np.concatenate(filled), statistic, len(donors))
    return result
