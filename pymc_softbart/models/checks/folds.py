"""Dealing rows into folds, and the same model on the rows that a fold leaves."""

import inspect
import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...adapter.distribution import term_of
from ...formula.frame import Frame
from ...term.spec import FOREST_SUFFIX
from ..model import Model
from ..questions.cells import read_column_or_values
from ..roles import coded_columns
from ..saving.storage import FORESTS
from ..terms import ForestTerm

Positions = NDArray[np.intp]

# What a fit has settled about its meaning. All else is derived anew in a fold.
_MEANING = ("causes", "noise_prior", "survey_is_confounder", "wide_dots")


def deal(frame: Frame, folds: Any, by: Any) -> tuple[Positions, Positions]:
    """Each row's fold, and its unit: itself, or its group. They depend on no model and no seed."""
    units = np.arange(len(frame.index)) if by is None else _numbered(frame, by, "by")
    if not isinstance(folds, Integral):
        if np.isscalar(folds) and not isinstance(folds, str):
            raise TypeError(f"`folds` must be a whole number, or each row's fold, not {folds!r}.")
        given = _numbered(frame, folds, "folds")
        if not given.any():
            raise ValueError("`folds` puts all rows into one fold, which leaves none to fit.")
        if np.unique([units, given], axis=1).shape[1] > units.max() + 1:
            raise ValueError("`folds` splits a group of `by`. Give one of the two.")
        return given, units
    sizes = np.bincount(units)
    if not 2 <= int(folds) <= len(sizes):
        raise ValueError(
            f"`folds` must be from 2 to the number of {'rows' if by is None else 'groups'}, "
            f"{len(sizes):,}, not {folds}."
        )
    shuffled = np.random.default_rng(0).permutation(len(sizes))
    ranks = np.argsort(shuffled[np.argsort(-sizes[shuffled], kind="stable")])
    rounds, seats = np.divmod(ranks, int(folds))  # there and back, so that the sizes even out
    return np.where(rounds % 2, int(folds) - 1 - seats, seats)[units], units


def _numbered(frame: Frame, given: Any, name: str) -> Positions:
    """By first appearance, so that the spelling of labels does not matter."""
    return pd.factorize(read_column_or_values(frame, given, name).column.distinct()[1])[0]


def fold_model(model: Model, rows: Positions) -> Any:
    """The model as its arguments define it on some rows. It keeps all levels, and its boxes."""
    settled = {key: value for key, value in model.frame.settled.items() if key in _MEANING}
    settled |= {"levels": model.levels} if model.levels else {}
    settled[FORESTS] = {}
    for forest in model.parts(ForestTerm):
        term = term_of(model.model[forest.name + FOREST_SUFFIX])
        assert term is not None
        settled[FORESTS][forest.name] = {"rough": term.spec.priors[0].rough}
    frame = model.frame.take(rows)
    columns = {k: each._replace(declared=bool(each.levels)) for k, each in frame.columns.items()}
    kind, arguments = model.package_class, dict(model.arguments)
    if "progressbar" in inspect.signature(kind).parameters:
        arguments["progressbar"] = False
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # given for all rows
        return kind(model.formula, replace(frame, columns=columns, settled=settled), **arguments)


def held_out_rows(model: Model, rows: Positions, fitted: Positions) -> tuple[Frame, list[str]]:
    """The rows, and the columns in which some had a first gap, or a new value inside ``C()``.

    The fold's model can read neither, so such a cell takes the value of a `fitted` row.
    """
    frame, rng, filled = model.frame.take(rows), np.random.default_rng(0), []
    coded = coded_columns(model.roles)
    for name, column in model.frame.columns.items():
        known, own = column.values[fitted], column.values[rows]
        is_new = np.isnan(own) & ~np.isnan(known).any()
        if name in coded and not column.levels:
            is_new |= ~np.isin(own, known) & ~np.isnan(own)
        if is_new.any():
            frame.columns[name] = column.take(np.where(is_new, rng.choice(fitted, len(rows)), rows))
            filled.append(name)
    return frame, filled
