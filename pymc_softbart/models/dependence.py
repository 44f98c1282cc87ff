"""Partial dependence of a whole model, on the outcome's scale."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..formula.frame import Frame
from ..posterior.dependence import conditional_expectation
from ..posterior.grid import Grid, make_grid
from ..posterior.trace import by_chain, forest_names, read_term
from ..predictors.column import Floats, read_column
from ..predictors.extrapolation import ExtrapolationWarning
from ..support.weighted import representative_rows
from .model import Model
from .questions.ask import read_options, relabelled
from .questions.changes import encoded
from .questions.walk import Scenario
from .roles import columns_of
from .source import Table

_NOT_PREDICTING = ("outcome", "event", "entry", "weights", "survey_weights", "group_intercepts")
_DEFAULT_ROWS = 1_000


class _OnGrid(Scenario):
    """Draws at each row with each grid point in turn. Forests take a short cut where they can."""

    def __init__(self, source: Scenario, grid: Grid) -> None:
        rows = source.frame
        self._rows, self._count = rows, grid.unit.shape[1]
        self._values = {
            predictor.name: labels.values
            for predictor, labels in zip(grid.predictors, grid.coords.values(), strict=True)
        }
        frame = rows.take(np.arange(len(rows.index)).repeat(self._count))
        mesh = np.meshgrid(*self._values.values(), indexing="ij")
        for name, values in zip(self._values, mesh, strict=True):
            column = read_column(np.tile(values.ravel(), len(rows.index)), name)
            frame.columns[name] = column._replace(precision=(rows.training or rows)[name].precision)
        super().__init__(source.idata, frame, source.groups, source.seed)

    def forest(self, name: str, table: Table) -> Any:
        X, moved = table(self._rows), table(self.frame)
        held = X.iloc[np.arange(len(X)).repeat(self._count)]
        features = [each for each in self._values if each in X]
        others = [each for each in X if each not in features]
        if len(features) < len(self._values) or not held[others].equals(moved[others]):
            return super().forest(name, table)
        is_pair, grids = len(features) == 2, list(self._values.values())
        feature, grid = ((features[0], features[1]), grids) if is_pair else (features[0], grids[0])
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):  # `_grid` did
            curves = by_chain(conditional_expectation(self.idata, X, feature, grid, name)).values
        return curves.reshape(*curves.shape[: -1 - len(features)], -1)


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
