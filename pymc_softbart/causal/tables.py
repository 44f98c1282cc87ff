"""Effects by subgroup, along columns, and among the rows that gain most."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..formula.algebra import parse_terms
from ..formula.design import Design
from ..formula.expression import parse_variable
from ..formula.groups import INTERCEPT
from ..models.questions.cells import cells_of, check_kept, subgroup_keys
from ..models.questions.walk import like
from ..models.summary import COLUMNS, describe
from ..posterior.convergence import RHAT_LIMIT
from ..predictors.column import Floats
from ..predictors.levels import preview
from .averages import Averages
from .treatment import Pair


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
    cells, labels = cells_of(subgroup_keys(averages.study.model, averages.frame, by))
    outcomes, coords = averages.outcomes, {"cell": np.arange(len(labels))}
    draws = outcomes.by_pair(lambda pair: averages.effect(pair, cells), coords)
    counts = np.array([(averages.weights(pair) > 0) @ (1.0 * cells) for pair in outcomes.pairs])
    outputs = draws[0, 0].size // counts.size
    return draws, labels, counts.repeat(outputs, axis=0).ravel().astype(int)


def projection(averages: Averages, text: Any) -> tuple[xr.DataArray, pd.Index]:
    """In each draw, the weighted least squares fit of the rows' effects to some terms."""
    frame = averages.frame.for_new_text()
    terms = parse_terms(text, frame, [], "terms", linear=True)
    check_kept([variable for term in terms for variable in term], frame)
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
            check_kept([variable], frame)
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
