"""The derivative of a prediction in one column, through all terms and the link.

It is a central difference over a tiny step. The boxes of a rough part are steps themselves, so each
forest is first replaced by its tangent, which has the slopes of `psb.derivative`.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...formula.expression import has_step
from ...posterior.derivative import slopes_at
from ...posterior.trace import by_chain, read_term
from ...predictors.column import Floats
from ...predictors.convert import DAY
from ..model import Model
from ..prediction import Request
from ..source import Table
from .changes import Lever
from .walk import Scenario

_STEP, _LEAST_STEP = 1e-5, 1e-9  # of the column's sd, and less near 0, where a log is steep


def check_smooth(model: Model, lever: Lever) -> None:
    """Refuse a column in which the model has no derivative."""
    name = lever.name
    if not lever.is_amount:
        raise ValueError(
            f"{name!r} has levels or only two values, and so no slope. Ask for contrast({name!r})."
        )
    for role, terms in model.roles.items():
        for variable in (each for term in terms for each in term if name in each.columns):
            if role == "trials" or has_step(variable.tree, name):
                raise ValueError(
                    f"The model changes in steps with {name!r}, through {variable.name!r} in "
                    f"`{role}`, and so has no slope. Ask for contrast({name!r}, shift=...)."
                )


def row_slopes(request: Request, lever: Lever, source: Scenario) -> Floats:
    """(chain, draw, ..., row), per unit of the column, or per day; 0 where it is missing."""
    x, spread = lever.own(source.frame), lever.spread
    step = np.clip(_STEP * np.abs(x), _LEAST_STEP * spread, _STEP * spread)
    step = np.maximum(step, 4 * np.spacing(np.abs(x)))
    ends: list[Floats] = [x - step, x + step]
    slopes: dict[tuple[str, int], Floats] = {}
    low, high = (
        request.draws(_Tangent(source, lever.moved(source.frame, end), slopes)).values
        for end in ends
    )
    width = np.nan_to_num(ends[1] - ends[0], nan=np.inf)
    return (high - low) / (width if lever.training.kind == "numeric" else width / DAY)


class _Tangent(Scenario):
    """Draws at rows very near those of `origin`. It fills in `slopes`, by forest and predictor."""

    def __init__(self, origin: Scenario, frame: Any, slopes: dict[tuple[str, int], Floats]) -> None:
        super().__init__(origin.idata, frame, origin.groups, origin.seed)
        self._origin, self._slopes = origin, slopes

    def forest(self, name: str, table: Table) -> Any:
        values, term = self._origin.forest(name, table), read_term(self.idata, name)
        start, end = (term.spec.encoding.codes(table(each.frame)) for each in (self._origin, self))
        moves = np.nan_to_num(end - start)
        for at in np.flatnonzero(moves.any(axis=0)).tolist():
            if (name, at) not in self._slopes:
                rows = {"row": pd.RangeIndex(len(start))}
                slopes = by_chain(term.label(slopes_at(term, start, at), rows)).values
                self._slopes[name, at] = np.nan_to_num(slopes)
            values = values + self._slopes[name, at] * moves[:, at]
        return values
