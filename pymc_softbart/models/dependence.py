"""Partial dependence of a whole model, on the outcome's scale."""

import warnings
from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import xarray as xr

from ..formula.frame import Frame
from ..posterior.dependence import conditional_expectation
from ..posterior.grid import Grid, make_grid
from ..posterior.trace import by_chain, forest_names, read_term
from ..predictors.column import Column, Floats, read_column
from ..predictors.extrapolation import ExtrapolationWarning
from ..support.weighted import representative_rows
from .model import Model
from .questions.ask import read_options, relabelled
from .questions.changes import encoded
from .questions.walk import Scenario
from .roles import columns_of
from .source import StoredDraws, Table

_NOT_PREDICTING = ("outcome", "event", "entry", "weights", "survey_weights", "group_intercepts")
_DEFAULT_ROWS = 1_000
_CELLS = 2**22  # of a table at a time, where it needs every row at every grid point


@dataclass(frozen=True, eq=False, kw_only=True)
class _Crossed(Frame):
    """Each of some `rows` so many `times`. A column is repeated only once it is asked for."""

    rows: Frame
    times: int
    reads: Counter[str] = field(default_factory=Counter)

    def __getitem__(self, name: str) -> Column:
        self.reads[name] += 1
        if name not in self.columns:
            self.columns[name] = self.rows[name].take(np.arange(len(self.index)) // self.times)
        return self.columns[name]

    def take(self, rows: Any) -> Frame:
        self.columns.update({name: self[name] for name in self.rows.columns})
        return super().take(rows)


def _crossed(rows: Frame, grids: dict[str, Any]) -> _Crossed:
    """Each row with each combination of some columns' values in turn."""
    mesh, columns = np.meshgrid(*grids.values(), indexing="ij"), {}
    for name, values in zip(grids, mesh, strict=True):
        column = read_column(np.tile(values.ravel(), len(rows.index)), name)
        columns[name] = column._replace(precision=(rows.training or rows)[name].precision)
    own = {"index": rows.index.repeat(mesh[0].size), "columns": columns}
    given = {each.name: getattr(rows, each.name) for each in fields(Frame)}
    return _Crossed(**given | own, rows=rows, times=mesh[0].size)


class _OnGrid(Scenario):
    """Draws at each row with each grid point in turn. Forests take a short cut where they can."""

    def __init__(self, source: Scenario, grid: Grid) -> None:
        self._rows, self._count = source.frame, grid.unit.shape[1]
        self._grids = {
            predictor.name: labels.values
            for predictor, labels in zip(grid.predictors, grid.coords.values(), strict=True)
        }
        super().__init__(
            source.idata, _crossed(self._rows, self._grids), source.groups, source.seed
        )

    def forest(self, name: str, table: Table) -> Any:
        probe = _crossed(self._rows.take(slice(1)), self._grids)
        seen = table(probe).columns
        features = [each for each in self._grids if probe.reads[each]]
        # A column that is read for another's sake enters an expression, or a propensity score.
        if any(probe.reads[each] > (each in seen) for each in features):
            parts = self._rows.chunks(max(_CELLS // (self._count * len(probe.columns)), 1))
            sources = (StoredDraws(self.idata, _crossed(part, self._grids)) for part in parts)
            return np.concatenate([each.forest(name, table) for each in sources], axis=-1)
        if features:
            grids = [self._grids[each] for each in features]
            asked: Any = (tuple(features), grids) if len(features) == 2 else (*features, *grids)
            X, (feature, grid) = table(self._rows), asked
            with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
                curves = conditional_expectation(self.idata, X, feature, grid, name)
            values = by_chain(curves).values  # `_grid` has warned of any extrapolation
        else:
            values = StoredDraws(self.idata, self._rows).forest(name, table)
        leading = values.shape[: values.ndim - len(features)]
        own = [len(grid) if each in features else 1 for each, grid in self._grids.items()]
        whole = (*leading, *map(len, self._grids.values()))
        return np.broadcast_to(values.reshape(*leading, *own), whole).reshape(*leading[:-1], -1)


def average(
    model: Model, idata: Any, rows: Frame | None, feature: Any, grid: Any, **options: Any
) -> tuple[Grid, xr.DataArray]:
    """The grid, and the result of `Fit.partial_dependence`."""
    points = _grid(model, idata, feature, grid)
    request, walk = read_options(model, idata, model.frame if rows is None else rows, options)
    shares = np.ones(len(walk.frame.index))
    if rows is None:
        shares = request.counts(model.frame) * model.response.sampling(model.frame)
        walk.frame, shares = _default_rows(model.frame, shares)
    first = request.draws(walk.first_draw())

    def measure(source: Scenario) -> Floats:
        values = request.draws(_OnGrid(source, points)).values
        return values.reshape(*values.shape[:-1], -1, points.unit.shape[1]).swapaxes(-1, -2)

    means = walk.means(measure, first.size // len(shares) * points.unit.shape[1], shares)
    request.warn(4)
    return points, relabelled(
        first, idata, means.reshape(*means.shape[:-2], *points.shape), points.coords
    )


def _default_rows(training: Frame, shares: Floats) -> tuple[Frame, Floats]:
    """The training rows that count, or some that stand for them, with their weights."""
    rows = np.flatnonzero(shares)
    if len(rows) <= _DEFAULT_ROWS:
        return training.take(rows), shares[rows]
    rows, counts = np.unique(representative_rows(shares, _DEFAULT_ROWS), return_counts=True)
    return training.take(rows), counts.astype(np.float64)


def predictor_columns(model: Model) -> list[str]:
    """The model's columns, less those that only hold groups, outcomes, events or weights."""
    in_forests, others = model.table(model.frame).columns, set()
    for role, terms in model.roles.items():
        if role in _NOT_PREDICTING or role.startswith("groups in"):
            others |= columns_of(terms)
    return [name for name in model.frame.columns if name in in_forests or name not in others]


def _grid(model: Model, idata: Any, feature: Any, grid: Any) -> Grid:
    """Over the training values of the columns."""
    names = list(feature) if isinstance(feature, tuple | list) else [feature]
    encoding, codes = encoded(model, names)
    seen = [
        p for name in forest_names(idata) for p in read_term(idata, name).spec.encoding.predictors
    ]
    levelling = {predictor.name for predictor in seen if predictor.period is None}
    return make_grid(encoding, codes, feature, grid, quiet=set(names) - levelling)
