"""The subgroups that `by` names, and the weights of the rows in them."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ...formula.expression import Variable, parse_variable
from ...formula.frame import Frame
from ...predictors.column import Column, Floats, read_column, to_times
from ...predictors.levels import label_array, preview
from ...predictors.outcome import is_reordered
from ...predictors.roles import RoleColumn
from ..model import Model
from ..roles import label_columns

_MOST_VALUES = 10  # of a numeric column whose values are subgroups; more are cut at the quartiles


def subgroup_variables(frame: Frame, by: Any) -> list[Variable]:
    """Those that `by` names. Their columns have been read when it returns."""
    texts = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
    variables = [parse_variable(text, frame.names, "by") for text in texts]
    check_kept(variables, frame)
    for variable in variables:
        variable.read(frame)
    return variables


def subgroup_keys(model: Model, frame: Frame, by: Any) -> pd.DataFrame:
    """Each row's subgroup in each variable of `by`. Numbers that are labels are never cut."""
    labels = {("column", name) for name in label_columns(model.roles)}
    keys = {v.name: _subgroup_of(v, frame, v.tree in labels) for v in subgroup_variables(frame, by)}
    return pd.DataFrame(keys, pd.RangeIndex(len(frame.index)))


def cells_of(keys: pd.DataFrame) -> tuple[Any, pd.Index]:
    """The matrix (n, cell) of the combinations of keys that occur, and their labels."""
    rows = np.arange(len(keys))
    positions, labels = np.zeros_like(rows), pd.Index(["average"])
    if len(keys.columns):
        grouped = keys.groupby(list(keys), observed=True, dropna=False)
        positions, labels = grouped.ngroup().to_numpy(), grouped.size().index
    return sparse.csr_array((np.ones(len(rows)), (rows, positions))), labels


def read_column_or_values(frame: Frame, given: Any, name: str) -> RoleColumn:
    """An argument that is a column or an expression of the frame, or else a value for each row."""
    if isinstance(given, str):
        variable = parse_variable(given, frame.names, name)
        check_kept([variable], frame, f"its values, as in {name}=data[{given!r}]")
        return variable.read_as(name, frame)
    if np.shape(given) != (len(frame.index),):
        raise ValueError(
            f"`{name}` must name a column, or hold one value for each of the "
            f"{len(frame.index):,} rows, but has shape {np.shape(given)}."
        )
    if isinstance(given, pd.Series) and is_reordered(given.index, frame.index):
        raise ValueError(
            f"`{name}` has the labels of the rows in another order. Put it in theirs, or pass "
            f"{name}.to_numpy() if the positions are right."
        )
    values = given if isinstance(given, pd.Series) else pd.Series(np.asarray(given))
    return RoleColumn(read_column(values, name), name, "argument")


def _subgroup_of(variable: Variable, frame: Frame, is_label: bool) -> pd.Categorical:
    column = variable.read(frame)
    labels, positions = column.distinct()
    if column.levels or column.kind == "boolean":
        keys = pd.Categorical.from_codes(positions, label_array(labels))
        return keys.set_categories(column.order) if column.order else keys
    if is_label or len(labels) <= _MOST_VALUES:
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


def check_kept(
    variables: list[Variable], frame: Frame, way_out: str = "the frame as `data`"
) -> None:
    """Refuse a column of the training rows that the fit has not kept."""
    needed = set().union(*(variable.columns for variable in variables))
    if frame.source is None and (absent := sorted(needed - set(frame.columns))):
        raise ValueError(
            f"The fit keeps only the columns that its model uses, and not {preview(absent)}. Pass "
            f"{way_out}."
        )
