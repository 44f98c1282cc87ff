"""How much f varies with each predictor, and with each pair."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..kernel.arrays import Indices
from ..kernel.columns import Columns
from ..posterior.intervals import PROB, bounds
from ..posterior.trace import StoredTerm, free_name
from ..posterior.training import spread_rows
from ..predictors.column import Floats
from ..support.numbers import check_count, check_number
from ..support.progress import track
from . import products
from .shares import each_share
from .subject import Subject, read_subject

_MAX_PAIRED = 15  # predictors, unless the user names more
_FEW_DRAWS, _FEW_ROWS = 24, 256
_ROUNDING = 1e-12  # a spread that is this much smaller than the values is none


def _thinned(term: StoredTerm, draws: int) -> StoredTerm:
    """Evenly spaced draws from all chains of one output."""
    packed = term.forests.values.reshape(term.count, -1)
    kept = np.linspace(0, term.count - 1, min(draws, term.count)).round().astype(int)
    return replace(term, forests=xr.DataArray(packed[kept]))


def _by_output(
    subject: Subject,
    X: Any,
    draws: int,
    prob: float,
    make: Callable[[StoredTerm, Columns], pd.DataFrame],
) -> pd.DataFrame:
    """The tables of all outputs, each made from its thinned term and points of the unit cube."""
    check_count("draws", draws, 1, 10**9)
    check_number("prob", prob, 0, 1)
    codes = subject.some_rows(X)
    if len(codes) < 2:
        raise ValueError(
            "Effects are measured by how f varies over the rows of X, which has only one. Pass "
            "typical rows, or explain this one with psb.shapley_values."
        )
    unit, (dim, terms) = subject.term.spec.encoding.columns(codes), subject.outputs()
    tables = {label: make(_thinned(term, draws), unit) for label, term in terms.items()}
    if dim is None:
        table = tables[None]
    else:
        table = pd.concat(tables, names=[free_name(dim, ("predictor", "first", "second"))])
    table.attrs = {"long_name": subject.quantity, "prob": prob}
    return table


def _summary(name: str, draws: Floats, prob: float) -> dict[str, Floats]:
    """The mean and the interval of (draws, any) values."""
    lower, upper = bounds(draws, prob)
    return {name: draws.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}


def _effects(term: StoredTerm, unit: Columns) -> tuple[Floats, Indices]:
    """Mean absolute Shapley values, (draws, predictors), and the predictors by falling mean."""
    players = np.arange(len(term.spec.encoding.names))
    shares = track(each_share(term, unit, unit, products.shapley, players), "Effects", term.count)
    effects = np.array([np.abs(values).mean(axis=1) for values in shares])
    return effects, np.argsort(-effects.mean(axis=0), kind="stable")


def leading_predictors(idata: Any, var_name: str) -> pd.Series:
    """A rough `effect` of each predictor, from few draws and rows, in the mean over outputs."""
    subject = read_subject(idata, var_name)
    codes, term = subject.some_rows(None), subject.term
    unit = term.spec.encoding.columns(codes[spread_rows(len(codes), _FEW_ROWS)])
    outputs = subject.outputs()[1].values()
    effects = np.mean([_effects(_thinned(each, _FEW_DRAWS), unit)[0] for each in outputs], (0, 1))
    return pd.Series(effects, term.spec.encoding.names).sort_values(ascending=False, kind="stable")


def _r_squared(steps: Floats) -> Floats:
    """The squared correlation of each partial sum of (steps, rows) with the whole sum."""
    sums = steps.cumsum(axis=0)
    floor = _ROUNDING * np.abs(sums).max()
    sums -= sums.mean(axis=1, keepdims=True)
    spread = np.sqrt((sums**2).mean(axis=1))
    if spread[-1] <= floor:  # f is constant, so any predictors give all of it
        return np.ones(len(steps))
    covariance = sums @ sums[-1] / sums.shape[1]
    return (covariance / spread[-1] / np.where(spread > floor, spread, np.inf)).clip(-1, 1) ** 2


def effect_importance(
    idata: Any, X: Any = None, var_name: str | None = None, *, prob: float = PROB, draws: int = 200
) -> pd.DataFrame:
    """Rank the predictors by how much they move f, and say how much of f the leading ones give.

    Parameters
    ----------
    idata : DataTree, InferenceData, Fit or fitted estimator
        The result of `pm.sample`, also thinned or reloaded.
    X : array, or pandas or polars frame, optional
        Typical rows; by default the training rows. Up to 1,000 of them are used.
    var_name : str, optional
        The term; needed only where there are several.
    prob : float
        The probability of the equal-tailed interval.
    draws : int
        The most draws to use. They are spread evenly over all chains.

    Returns
    -------
    DataFrame
        Indexed by predictor, or by (output, predictor), the most important first. `effect` is the
        mean absolute Shapley value over the rows, in the units of f. `r_squared` is the squared
        correlation of f with its partial dependence on this predictor and all above it. Both are
        posterior means; the columns that end in `_lower` and `_upper` bound intervals.

    Warns
    -----
    UserWarning
        If `var_name` is not given, and the model has parts beside the term.
    """

    def make(term: StoredTerm, unit: Columns) -> pd.DataFrame:
        effects, order = _effects(term, unit)
        steps = each_share(term, unit, unit, products.in_turn, np.argsort(order))
        fits = np.array([_r_squared(each) for each in track(steps, "R-squared", term.count)])
        index = pd.Index(term.spec.encoding.names, name="predictor")[order]
        columns = _summary("effect", effects[:, order], prob) | _summary("r_squared", fits, prob)
        return pd.DataFrame(columns, index)

    return _by_output(read_subject(idata, var_name), X, draws, prob, make)


def _strengths(term: StoredTerm, unit: Columns, chosen: Indices, prob: float) -> pd.DataFrame:
    """Of all pairs of the chosen predictors. The others act as one last player."""
    names, count = np.array(term.spec.encoding.names, dtype=object), len(chosen)
    player_of = np.full(len(names), count)
    player_of[chosen] = np.arange(count)
    first, second = np.triu_indices(count, 1)
    slot = np.full((count + 1, count + 1), len(first))  # the last collects what is not wanted
    slot[first, second] = np.arange(len(first))

    def slots(players: Indices) -> Indices:
        one, other = np.triu_indices(players.shape[1], 1)
        return slot[players[:, one], players[:, other]]

    shares = each_share(term, unit, unit, products.in_pairs, player_of, slots, len(first) + 1)
    spreads = np.array([each[:-1].std(axis=1) for each in track(shares, "Pairs", term.count)])
    pairs = names[chosen[first]], names[chosen[second]]
    index = pd.MultiIndex.from_arrays(pairs, names=["first", "second"])
    table = pd.DataFrame(_summary("strength", spreads, prob), index)
    return table.sort_values("strength", ascending=False, kind="stable")


def interaction_strength(
    idata: Any,
    X: Any = None,
    features: Sequence[str | int] | None = None,
    var_name: str | None = None,
    *,
    prob: float = PROB,
    draws: int = 200,
) -> pd.DataFrame:
    """How far the joint effect of each pair of predictors is from the sum of their own effects.

    The strength is the sd, over the rows, of the pair's partial dependence less that of each
    alone. It is Friedman and Popescu's (2008) H before that is normalised, so in the units of f.

    Parameters
    ----------
    idata, X, var_name, prob, draws
        As for `effect_importance`.
    features : list of str or int, optional
        The predictors to pair, by name or position. By default all, or the 15 with most effect.

    Returns
    -------
    DataFrame
        Indexed by (first, second), or by (output, first, second), the strongest pair first. It has
        the posterior mean `strength`, and an interval from `strength_lower` to `strength_upper`.
    """
    subject = read_subject(idata, var_name)
    encoding = subject.term.spec.encoding
    given = range(len(encoding.names)) if features is None else np.array(features, object, ndmin=1)
    positions = np.unique([encoding.index(each) for each in given])
    if len(positions) < 2:
        raise ValueError(
            f"An interaction needs two predictors, but {subject.term.name!r} has only one."
            if features is None
            else f"`features` must list two or more different predictors, not {features!r}."
        )

    def make(term: StoredTerm, unit: Columns) -> pd.DataFrame:
        if features is None and len(positions) > _MAX_PAIRED:
            return _strengths(term, unit, np.sort(_effects(term, unit)[1][:_MAX_PAIRED]), prob)
        return _strengths(term, unit, positions, prob)

    return _by_output(subject, X, draws, prob, make)
