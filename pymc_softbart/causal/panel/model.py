"""The event study."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from ...formula.algebra import check_apart
from ...formula.expression import Variable, to_table
from ...formula.frame import Frame, read_frame
from ...formula.reader import Reader
from ...models.priors import forest_settings
from ...models.regression import Regression
from ...models.roles import check_roles
from ...models.saving.storage import LEARNED
from ...posterior.trace import free_name
from ...predictors.column import Floats
from ...predictors.levels import preview
from ...predictors.roles import RoleColumn
from .comparison import Comparison, fit_trend
from .fit import EventFit
from .layout import Layout, numbered

_FEW = 6  # clusters that adopt


class EventStudy(Regression):
    """Difference in differences for a treatment that starts at different times, and then stays on.

    Without the treatment, units with the same covariates are assumed to follow parallel trends. A
    row's *gain* is its change since its unit's last untreated row, less that of like units which
    are not yet treated. A forest f fits the gains to the covariates, the cohort and the event time.

    Parameters
    ----------
    formula : str
        The outcome, and the covariates of the units; ``"y ~ 1"`` for none.
    data : pandas or polars frame
        One row for a unit and time. Some may be absent.
    unit, time : str
        Columns. The distinct times are the periods.
    treatment : str
        The column that says whether a row is treated, as for `CausalForest`.
    weights : str, optional
        A column that says how much each unit counts, such as its population.
    cluster : str, optional
        A column of groups of units whose errors may be related, such as the states of counties.
    **forest
        Settings of `SoftBART` for f.
    """

    fit_class = EventFit

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str,
        treatment: str,
        weights: str | None = None,
        cluster: str | None = None,
        **forest: Any,
    ) -> None:
        reader, given = Reader(formula, data), {"unit": unit, "time": time, "treatment": treatment}
        given |= {
            name: text for name, text in {"weights": weights, "cluster": cluster}.items() if text
        }
        frame, roles = (
            reader.frame,
            {name: reader.column(text, name) for name, text in given.items()},
        )
        assigned = roles["treatment"].read_as("treatment", frame)
        is_treated = assigned.codes(assigned.treatment_levels()) > 0
        self.layout = layout = Layout(frame, roles["unit"], roles["time"], is_treated)
        X, y = (
            _covariates(reader, roles, layout),
            reader.outcome.read_as("outcome", frame).numbers(),
        )
        sizes, clusters = _weights(frame, roles, layout), _clusters(frame, roles, layout)

        def learn() -> xr.Dataset:
            return xr.Dataset({"trend": (("unit", "period"), fit_trend(layout, y, X, sizes))})

        changes = layout.changes()
        changes = changes.take(sizes[changes.unit] > 0)
        outcomes = y[layout.rows] - frame.settle(LEARNED, learn)["trend"].values
        self.comparison = Comparison(layout, changes, outcomes, X, sizes, clusters)
        _check_comparison(self.comparison, int(np.sum(changes.event_time >= 0)))

        is_on = self.comparison.changes.event_time >= 0
        row, own, period, _, start = self.comparison.changes.take(is_on)
        times = to_table([roles["time"]], frame).iloc[layout.rows[own, start], 0]
        added = {"cohort": times.array, "event_time": period - start, "unit": clusters[own]}
        added["gain"] = self.comparison.gains[is_on]
        table = X.iloc[own].set_axis(frame.index[row])
        table = table.rename(columns={name: free_name(name, [*X, *added]) for name in added})
        groups = " + (1 | unit)" if len(set(added["unit"])) < len(row) else " - unit"
        gains = replace(read_frame(table.assign(**added)), settled=frame.settled, accepted=True)
        forest = forest_settings(forest)
        settings: dict[str, Any] = {"family": "gaussian", "rough": False} | forest
        super().__init__(f"gain ~ .{groups}", gains, **settings)
        # The panel has the rows of `data`. The model's own frame has the gains of the treated ones.
        self.panel, self._recipe = frame.detached(), (formula, given | forest)

    def __repr__(self) -> str:
        units, periods = self.layout.rows.shape
        return f"EventStudy({self._recipe[0]!r}, {units:,} units, {periods:,} periods)"

    def recipe(self) -> tuple[str, dict[str, Any], Frame]:
        return *self._recipe, self.panel

    def fit(self, **sample_kwargs: Any) -> EventFit:
        """Sample the posterior; the arguments are those of `Regression.fit`."""
        return cast(EventFit, super().fit(**sample_kwargs))

    def cross_validate(self, *arguments: Any, **options: Any) -> Any:
        """Not for an event study."""
        raise TypeError("No effect is ever observed, so none can be held out. Check `event_table`.")


def _covariates(reader: Reader, roles: dict[str, Variable], layout: Layout) -> pd.DataFrame:
    """Those of each unit's first row."""
    rest, groupings = reader.groupings(reader.right_side, "formula")
    if groupings:
        raise ValueError(
            "Each unit has a level of its own already, so the formula takes no group term. For "
            "groups with their own trends, name the column plainly; for related errors, as "
            "`cluster`."
        )
    variables = reader.predictors(rest, "formula", optional=True)
    for name in ("unit", "time", "treatment"):
        check_apart(variables, roles[name], name)
    check_roles(reader)
    values = {each.name: each.read(reader.frame).values for each in variables}
    if changing := [name for name, each in values.items() if not layout.is_constant(each)]:
        warnings.warn(
            f"{preview(changing)} changes within units, and the treatment could change it too. So "
            "each unit's first value stands for all its rows. To choose another, put it in all "
            "rows.",
            stacklevel=3,
        )
    if not variables:
        return pd.DataFrame(index=range(len(layout.first)))
    return to_table(variables, reader.frame).iloc[layout.first].reset_index(drop=True)


def _of_units(variable: Variable, role: str, frame: Frame, layout: Layout) -> RoleColumn:
    column = variable.read_as(role, frame)
    if not layout.is_constant(column.column.values):
        raise ValueError(f"{column} changes within a unit. Give all rows of a unit the same.")
    return column


def _weights(frame: Frame, roles: dict[str, Variable], layout: Layout) -> Floats:
    if "weights" not in roles:
        return np.ones(len(layout.first))
    column = _of_units(roles["weights"], "weight", frame, layout)
    return column.checked(column.numbers() >= 0, "positive or 0")[layout.first]


def _clusters(frame: Frame, roles: dict[str, Variable], layout: Layout) -> Any:
    if "cluster" not in roles:
        return np.arange(len(layout.first))
    return numbered(_of_units(roles["cluster"], "cluster", frame, layout))[1][layout.first]


def _check_comparison(comparison: Comparison, treated_rows: int) -> None:
    changes = comparison.changes.take(comparison.changes.event_time >= 0)
    if not len(changes.row):
        raise ValueError(
            "No treated row has an untreated comparison. That takes an earlier, untreated row of "
            "its unit, and at least two other units that are untreated at both times."
        )
    if lost := treated_rows - len(changes.row):
        warnings.warn(
            f"{lost:,} treated row(s) are left out, since fewer than two units are still untreated "
            f"then. The effects are those on the other {len(changes.row):,}.",
            stacklevel=3,
        )
    count = len(np.unique(comparison.clusters[changes.unit]))
    if count < 2:
        raise ValueError(
            "Only one unit or cluster adopts the treatment, so its effect cannot be told from its "
            "noise. Use a synthetic control, as in CausalPy."
        )
    if count < _FEW:
        warnings.warn(
            f"Only {count} units or clusters adopt the treatment, so intervals are too narrow.",
            stacklevel=3,
        )
