"""What a question does to one column: set it to a value, or move each row's own."""

from dataclasses import replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...formula.expression import column_variable, to_table
from ...formula.frame import Frame
from ...predictors import Encoding
from ...predictors.column import Column, Floats, read_column
from ...predictors.convert import as_category
from ...predictors.levels import preview
from ...predictors.text import suggestion
from ...support.weighted import quantile
from ..model import Model
from ..roles import OF_THE_OUTCOME, columns_of, label_columns
from .cells import shown_values

_MOST_LEVELS = 50  # that are compared by default


def encoded(model: Model, names: list[Any]) -> tuple[Encoding, Floats]:
    """An encoding of some of a model's columns, and their codes at the training rows."""
    outcome = model.response.variable.columns
    used = [name for name in model.frame.columns if name not in outcome]
    if odd := [name for name in names if name not in used]:
        raise ValueError(
            f"The model uses no column {odd[0]!r}.{suggestion(str(odd[0]), used)} It uses "
            f"{preview(used)}."
        )
    columns = {name: model.frame[name] for name in names}
    for name in label_columns(model.roles) & set(names):
        if columns[name].exact is not None:  # identifiers that are too long for a float
            columns[name] = as_category(columns[name], name)
    declared = {name: each._replace(declared=bool(each.levels)) for name, each in columns.items()}
    X = to_table(map(column_variable, columns), replace(model.frame, columns=declared))
    encoding = Encoding.learn(X)
    return encoding, encoding.codes(X)


class Lever:
    """A column that a model predicts from.

    Attributes
    ----------
    name : str
    training : Column
    is_amount : bool
        Whether the model takes it for numbers or times, and not for labels or a flag.
    """

    def __init__(self, model: Model, name: Any) -> None:
        if not isinstance(name, str):
            raise TypeError(f"`column` must be the name of one column, not {name!r}.")
        encoding, codes = encoded(model, [name])
        roles = [role for role, terms in model.roles.items() if name in columns_of(terms)]
        if all(role in OF_THE_OUTCOME and role != "trials" for role in roles):
            raise ValueError(f"{name!r} is the model's `{roles[0]}`, and no predictor. Name one.")
        self._model, self.name, self.training = model, name, model.frame[name]
        self._predictor, shares = encoding.predictors[0], model.response.sizes(model.frame)
        counted = (shares > 0) & ~np.isnan(codes[:, 0])
        self._seen, self._shares = codes[counted, 0], shares[counted]
        is_label = bool(self.training.levels) or name in label_columns(model.roles)
        self.is_amount = not is_label and len(np.unique(self._seen)) > 2

    def settings(self, values: Any) -> tuple[list[Column], list[str]]:
        """The values to compare, each as a column of one row, and as text."""
        predictor = self._predictor
        if values is not None and np.ndim(np.array(values, dtype=object)) != 1:
            raise ValueError(
                f"`values` must list values of {self.name!r}, as in values=[before, after], not "
                f"be {values!r}. To add an amount to each row's own, give `shift`."
            )
        codes = self._usual_codes() if values is None else predictor.codes(list(values))
        if len(codes) < 2 or len(np.unique(codes)) < len(codes):
            raise ValueError(
                f"A contrast needs two or more different values of {self.name!r}, but has "
                f"{preview(predictor.labels(codes).tolist())}. Give them as `values`."
            )
        labels = predictor.labels(codes)
        column = read_column(labels, self.name)._replace(precision=self.training.precision)
        is_label = predictor.kind in ("categorical", "boolean")
        texts = [str(each) for each in labels] if is_label else shown_values(codes, column)
        return [column.take(slice(at, at + 1)) for at in range(len(codes))], texts

    def set(self, frame: Frame, value: Column) -> Frame:
        """The rows, all with this value."""
        return column_variable(self.name).hold(frame, value)

    def read_shift(self, shift: Any) -> float:
        """In the column's units, which for times are seconds."""
        if not self.is_amount:
            raise ValueError(f"{self.name!r} is no amount to shift. Give `values` instead.")
        is_time, amount = self.training.kind != "numeric", np.nan
        if is_time and isinstance(shift, str | timedelta | np.timedelta64):
            amount = pd.to_timedelta(shift, errors="coerce").total_seconds()
        elif not is_time and isinstance(shift, Real) and not isinstance(shift, np.timedelta64):
            amount = float(shift)
        if not np.isfinite(amount) or not amount:
            kind = 'a duration, such as "7D",' if is_time else "a number"
            raise ValueError(f"`shift` must be {kind} other than 0, not {shift!r}.")
        return amount

    def own(self, frame: Frame) -> Floats:
        """Each row's own value, checked against the fit."""
        return replace(self._predictor, has_missing=True).match(frame[self.name])

    def moved(self, frame: Frame, values: Floats) -> Frame:
        """The rows, each with its new value."""
        column = frame[self.name]._replace(kind=self.training.kind, values=values, exact=None)
        return replace(frame, columns=frame.columns | {self.name: column})

    @property
    def spread(self) -> float:
        return float(self._seen.std())

    def _usual_codes(self) -> Floats:
        """The levels that occur, a control first; or the quartiles, or if equal the extremes."""
        if self.is_amount:
            ends = quantile(self._seen, [0.25, 0.75], self._shares)
            return ends if ends[0] < ends[1] else np.array([self._seen.min(), self._seen.max()])
        if self._model.roles.get("treatment") == [(column_variable(self.name),)]:
            return self._predictor.codes(list(getattr(self._model, "treatment_levels", ())))
        seen = np.unique(self._seen)
        if len(seen) > _MOST_LEVELS:
            raise ValueError(
                f"{self.name!r} has {len(seen):,} levels. Name those to compare as `values`."
            )
        order = np.array(self._predictor.level_codes or seen, dtype=float)
        return order[np.isin(order, seen)]
