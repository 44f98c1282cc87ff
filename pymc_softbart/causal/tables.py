"""Effects by subgroup, along columns, and among the rows that gain most."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ..formula.algebra import parse_terms
from ..formula.design import Design
from ..formula.expression import Variable, parse_variable
from ..formula.frame import Frame
from ..formula.groups import INTERCEPT
from ..models.summary import COLUMNS, describe
from ..posterior.convergence import RHAT_LIMIT
from ..predictors.column import Column, Floats, to_times
from ..predictors.levels import label_array, preview
from .averages import Averages, like
from .treatment import Pair

_MOST_VALUES = 10  # of a numeric column whose values are subgroups; more are cut at the quartiles


def tabulate(
    draws: xr.DataArray, prob: float, index: pd.Index, *, warn: bool = True
) -> pd.DataFrame:
    """A row for each entry of (chain, draw, ..., cell); `index` labels the cells."""
    outer = [draws.get_index(dim) for dim in draws.dims[2:-1]]
    for level in reversed(outer):
        index = pd.concat(dict.fromkeys(level, pd.Series(0, index)), names=[level.name]).index
    entries = np.moveaxis(draws.values.reshape(*draws.shape[:2], -1), -1, 0)
    table = pd.DataFrame([describe(each, prob) for each in entries], index, COLUMNS)
    if warn and draws.sizes["chain"] > 1 and (table["r_hat"] > RHAT_LIMIT).any():
        warnings.warn(
            f"The chains disagree on {preview(list(index[table['r_hat'] > RHAT_LIMIT]))}: R-hat "
            f"reaches {table['r_hat'].max():.2f}. Sample for longer before you rely on those rows.",
            stacklevel=3,
        )
    table.attrs = dict(draws.attrs)
    return table


def subgroups(averages: Averages, by: Any) -> tuple[xr.DataArray, pd.Index, Floats]:
    """Draws of each subgroup's effect, its label, and its number of rows."""
    frame = averages.frame
    if by is None:
        positions, labels = np.zeros(len(frame.index), int), pd.Index(["average"])
    else:
        texts = list(by) if isinstance(by, list | tuple) else [by]
        variables = [parse_variable(text, frame.names, "by") for text in texts]
        _check_kept(variables, frame)
        keys = pd.DataFrame({v.name: _subgroup_of(v, frame) for v in variables})
        grouped = keys.groupby(list(keys), observed=True, dropna=False)
        positions, labels = grouped.ngroup().to_numpy(), grouped.size().index
    rows = np.arange(len(positions))
    cells = sparse.csr_array((np.ones(len(rows)), (rows, positions)))
    outcomes, coords = averages.outcomes, {"cell": np.arange(len(labels))}
    draws = outcomes.by_pair(lambda pair: averages.effect(pair, cells), coords)
    counts = np.array([(averages.weights(pair) > 0) @ (1.0 * cells) for pair in outcomes.pairs])
    categories = draws.sizes.get("category", 1)
    return draws, labels, counts.repeat(categories, axis=0).ravel().astype(int)


def projection(averages: Averages, text: Any) -> tuple[xr.DataArray, pd.Index]:
    """In each draw, the weighted least squares fit of the rows' effects to some terms."""
    frame = averages.frame.for_new_text()
    terms = parse_terms(text, frame, [], "terms", linear=True)
    _check_kept([variable for term in terms for variable in term], frame)
    design = Design(terms, frame, "term")
    standard = (design.matrix(frame) - design.centre) / design.spread
    used = np.ptp(standard, axis=0) > 0  # a declared level may have no rows
    Z = np.column_stack([np.ones(len(standard)), standard[:, used]])
    centre, spread = design.centre[used], design.spread[used]

    def solve(pair: Pair) -> Floats:
        if np.linalg.matrix_rank(Z[averages.weights(pair) > 0]) < Z.shape[1]:
            raise ValueError(
                f"Among the rows that count, the terms {text!r} are constant or repeat each other. "
                "Leave some out."
            )
        squares: Any = 0.0
        products: Any = 0.0
        for rows, under, weights in averages.chunks(pair):
            effects = averages.outcomes.contrast(*map(under, pair))
            weights = like(weights, effects)
            squares += np.stack([(weights * z) @ Z[rows] for z in Z[rows].T], axis=-1)
            products += (weights * effects) @ Z[rows]
        solved = np.linalg.solve(squares, products[..., None])[..., 0]
        slopes = solved[..., 1:] / spread
        return np.concatenate([(solved[..., 0] - slopes @ centre)[..., None], slopes], axis=-1)

    names = pd.Index([INTERCEPT, *np.array(design.names)[used].tolist()], name="term")
    return averages.outcomes.by_pair(solve, {"cell": np.arange(len(names))}), names


def top_shares(
    averages: Averages, shares: Any, priority: Any, lowest: bool
) -> tuple[xr.DataArray, pd.Index]:
    """Draws of the effect among the first rows by a ranking, which is the same in all draws."""
    wanted, frame = np.atleast_1d(shares), averages.frame
    is_list = wanted.ndim == 1 and wanted.size and wanted.dtype.kind in "iuf"
    if not (is_list and ((wanted > 0) & (wanted <= 1)).all()):
        raise ValueError(f"`shares` must be numbers above 0 and up to 1, not {shares!r}.")

    def score(pair: Pair) -> Floats:
        if priority is not None:
            variable = parse_variable(priority, frame.names, "priority")
            _check_kept([variable], frame)
            return variable.read_as("priority", frame).numbers()
        means = [each.mean(axis=(0, 1)) for _, each in averages.outcomes.effects(pair)]
        if means[0].ndim > 1:
            raise ValueError("Each class has its own effect. Rank rows by a column, as `priority`.")
        return np.concatenate(means)

    def answer(pair: Pair) -> Floats:
        # Rows that tie are taken in equal parts, so that their order does not matter.
        ranks = np.unique(score(pair) * (1 if lowest else -1), return_inverse=True)[1]
        mass = np.bincount(ranks, averages.weights(pair))
        room = wanted * mass.sum() - (mass.cumsum() - mass)[:, None]
        parts = (room / np.where(mass > 0, mass, 1.0)[:, None]).clip(0, 1)
        return averages.effect(pair, parts[ranks])

    draws = averages.outcomes.by_pair(answer, {"cell": np.arange(len(wanted))})
    return draws, pd.Index(wanted.astype(float), name="share")


def _subgroup_of(variable: Variable, frame: Frame) -> pd.Categorical:
    column = variable.read(frame)
    labels, positions = column.distinct()
    if column.levels or column.kind == "boolean":
        keys = pd.Categorical.from_codes(positions, label_array(labels))
        return keys.set_categories(column.order) if column.order else keys
    if len(labels) <= _MOST_VALUES:
        is_time = column.kind != "numeric"
        names = to_times(np.array(labels, float), column.kind) if is_time else label_array(labels)
        return pd.Categorical.from_codes(positions, names)
    cuts = np.unique(np.nanquantile(column.values, [0.25, 0.5, 0.75], method="lower"))
    cuts = np.unique(cuts.clip(max=float(labels[-2])))
    shown = shown_values(cuts, column)
    ranges = [f"<= {shown[0]}", *(f"({a}, {b}]" for a, b in pairwise(shown)), f"> {shown[-1]}"]
    codes = np.where(positions < 0, -1, np.searchsorted(cuts, column.values))
    return pd.Categorical.from_codes(codes, ranges)


def shown_values(values: Floats, column: Column) -> list[str]:
    """Different values of a column of numbers or times, in as few digits as tell them apart."""
    if column.kind != "numeric":
        return [str(each) for each in pd.Index(to_times(values, column.kind)).astype(str)]
    spellings = (
        [
            np.format_float_positional(x, max(digits, len(f"{x:.0f}")), fractional=False, trim="-")
            for x in values
        ]
        for digits in range(4, 18)
    )
    return next(each for each in spellings if len(set(each)) == len(values))


def _check_kept(variables: list[Variable], frame: Frame) -> None:
    needed = set().union(*(variable.columns for variable in variables))
    if frame.source is None and (absent := sorted(needed - set(frame.columns))):
        raise ValueError(
            f"The fit keeps only the columns that its model uses, and not {preview(absent)}. Pass "
            "the frame as `data`."
        )
