"""Partial dependence of a whole model, on the outcome's scale."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..formula.expression import column_variable, to_table
from ..formula.frame import Frame
from ..posterior.dependence import conditional_expectation
from ..posterior.grid import Grid, make_grid
from ..posterior.trace import by_chain, chains_of, group, read_term, term_names
from ..predictors import Encoding
from ..predictors.column import Floats, read_column
from ..predictors.extrapolation import ExtrapolationWarning
from ..predictors.levels import preview
from ..predictors.text import suggestion
from ..support.weighted import representative_rows
from .follow_up import FollowUp
from .model import Model
from .prediction import chosen_groups, predicted
from .roles import columns_of
from .source import StoredDraws, Table

_NOT_PREDICTING = ("outcome", "event", "weights", "survey_weights", "group_intercepts")
_DEFAULT_ROWS = 1_000
_CHUNK = 2**23  # numbers: draws times rows times grid points


class _OnGrid(StoredDraws):
    """Draws at each row with each grid point in turn. Forests take a short cut where they can."""

    def __init__(self, idata: Any, rows: Frame, grid: Grid, groups: Any) -> None:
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
        super().__init__(idata, frame, groups)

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
    model: Model,
    idata: Any,
    rows: Frame | None,
    feature: Any,
    grid: Any,
    *,
    kind: str = "mean",
    term: str | None = None,
    times: Any = None,
    horizon: Any = None,
    groups: Any = True,
) -> tuple[Grid, xr.DataArray]:
    """The grid, and the result of `Fit.partial_dependence`."""
    if kind == "outcome":
        raise ValueError('New outcomes average to their mean. Ask for kind="mean".')
    points, groups = _grid(model, idata, feature, grid), chosen_groups(model, groups)
    response, rng = model.response, np.random.default_rng(0)
    if rows is None:  # a row's mean is that of all its trials already
        counts = response.counts if (kind, term) == ("mean", None) else response.units
        shares = counts(model.frame) * response.sampling(model.frame)
        rows, shares = _default_rows(model.frame, shares)
    else:  # one draw reads, and so checks, all that is needed of the user's rows
        first, shares = OneDraw(idata, rows, groups), np.ones(len(rows.index))
        predicted(model, first, kind, term, times, rng, FollowUp(response, horizon))
    follow_up = FollowUp(response, horizon)
    sizes = chains_of(idata).sizes
    width = sizes["chain"] * sizes["draw"] * points.unit.shape[1]
    width *= len(model.levels or [0]) * np.size(times)
    total: Any = 0.0
    size = max(_CHUNK // width, 1)
    for start, part in zip(range(0, len(shares), size), rows.chunks(size), strict=True):
        source = _OnGrid(idata, part, points, groups)
        values = predicted(model, source, kind, term, times, rng, follow_up)
        by_row = values.values.reshape(*values.shape[:-1], -1, *points.shape)
        total += np.tensordot(shares[start : start + size], by_row, (0, values.ndim - 1))
    follow_up.warn()
    coords = dict(values.coords) | points.coords
    dims = (*values.dims[:-1], *points.coords)
    return points, xr.DataArray(total / shares.sum(), coords, dims, values.name, values.attrs)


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


class OneDraw(StoredDraws):
    """The first draw alone."""

    def __init__(self, idata: Any, frame: Frame, groups: Any) -> None:
        first = chains_of(idata).isel(chain=[0], draw=[0])
        trace = {"posterior": first, "constant_data": group(idata, "constant_data")}
        super().__init__(xr.DataTree.from_dict(trace), frame, groups)


def _grid(model: Model, idata: Any, feature: Any, grid: Any) -> Grid:
    """Over the training values of the columns."""
    outcome = model.response.variable.columns
    used = [name for name in model.frame.columns if name not in outcome]
    names = list(feature) if isinstance(feature, tuple | list) else [feature]
    if odd := [name for name in names if name not in used]:
        raise ValueError(
            f"The model uses no column {odd[0]!r}.{suggestion(str(odd[0]), used)} It uses "
            f"{preview(used)}."
        )
    columns = {name: model.frame[name] for name in names}
    declared = {name: each._replace(declared=bool(each.levels)) for name, each in columns.items()}
    X = to_table(map(column_variable, columns), replace(model.frame, columns=declared))
    encoding = Encoding.learn(X)
    seen = [
        p for name in term_names(idata) for p in read_term(idata, name).spec.encoding.predictors
    ]
    levelling = {predictor.name for predictor in seen if predictor.period is None}
    return make_grid(encoding, encoding.codes(X), feature, grid, quiet=set(names) - levelling)
