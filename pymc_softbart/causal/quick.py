"""Short fits of one forest, with a fixed seed, for what an answer needs beside its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..formula.frame import CHUNK_ROWS
from ..models.gibbs import sample_forest
from ..posterior.trace import StoredTerm, read_term, values_at
from ..predictors.column import Floats

_RUN: dict[str, Any] = {"draws": 100, "tune": 300, "thin": 3, "rough": False, "progressbar": False}


def _run(X: pd.DataFrame, y: Floats, weights: Floats, binary: bool) -> Any:
    options: dict[str, Any] = _RUN | {"binary": binary, "counts": weights / weights.mean()}
    return sample_forest(X, y, rng=np.random.default_rng(0), **options)


def posterior_mean(term: StoredTerm, codes: Floats, link: Callable[[Floats], Floats]) -> Floats:
    """That of ``link(f)`` at some rows, (outputs, rows)."""
    draws = term.forests.sizes["chain"] * term.forests.sizes["draw"]
    parts = (codes[start : start + CHUNK_ROWS] for start in range(0, len(codes), CHUNK_ROWS))
    return np.hstack(
        [link(values_at(term, at)).reshape(draws, -1, len(at)).mean(0) for at in parts]
    )


def _mean(trace: Any, X: pd.DataFrame, link: Any) -> Floats:
    term = read_term(trace)
    return posterior_mean(term, term.spec.encoding.codes(X), link)[0]


def mean_at(X: pd.DataFrame, y: Floats, weights: Floats, new: pd.DataFrame) -> Floats:
    """The expected y at new rows."""
    return (
        _mean(_run(X, y, weights, False), new, np.positive)
        if np.ptp(y)
        else np.full(len(new), y[0])
    )


def chances(X: pd.DataFrame, events: Floats, weights: Floats) -> Floats:
    """The probability of each row's event."""
    if X.empty:
        return np.full(len(events), np.average(events, weights=weights))
    return _mean(_run(X, events, weights, True), X, special.ndtr)


def noise_variance(X: pd.DataFrame, y: Floats, weights: Floats) -> float:
    """That of y around its mean given X."""
    if X.empty:
        return float(np.cov(y, aweights=weights))
    return float((_run(X, y, weights, False).posterior["sigma"] ** 2).mean())
