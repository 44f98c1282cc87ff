"""Going through rows a few at a time, and summing what the draws say there into cells.

Every mean over rows is made here: the questions, partial dependence and the causal averages.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...formula.frame import CHUNK_ROWS, Frame
from ...posterior.trace import chains_of, group
from ...predictors.column import Floats
from ..model import Model
from ..over_groups import chosen_groups
from ..source import StoredDraws, Table
from ..terms import GroupTerm

Measure = Callable[..., Any]  # from a `Scenario`, and any arguments, to (chain, draw, ..., row)

_CHUNK = 2**23  # numbers in the values of one chunk


class Scenario(StoredDraws):
    """Draws at some rows, of which a column may have been changed.

    The scenarios that come from one another by `at` give a new group the same effects, and
    evaluate a forest again only if its predictors have changed.
    """

    def __init__(self, idata: Any, frame: Frame, groups: Any, seed: Any) -> None:
        super().__init__(
            idata, frame, groups, None if seed is None else np.random.default_rng(seed)
        )
        self.seed = seed
        self._known: dict[str, tuple[pd.DataFrame, Floats]] = {}

    def at(self, frame: Frame) -> "Scenario":
        other = Scenario(self.idata, frame, self.groups, self.seed)
        other._known = self._known
        return other

    def forest(self, name: str, table: Table) -> Any:
        X = table(self.frame)
        if name not in self._known or not X.equals(self._known[name][0]):
            self._known[name] = X, super().forest(name, lambda _: X)
        return self._known[name][1]


class Walk:
    """A fit at some rows. The keywords are those of `Fit.predict`.

    Attributes
    ----------
    model : Model
    frame : Frame
    groups : collection of str, or None
        The groupings that count; None for all.
    """

    def __init__(
        self,
        model: Model,
        idata: Any,
        frame: Frame,
        *,
        groups: Any = True,
        new_groups: bool = False,
        random_seed: Any = None,
    ) -> None:
        self.model, self.idata, self.frame = model, idata, frame
        self.groups, self._seed = chosen_groups(model, groups), random_seed if new_groups else None
        if new_groups and not isinstance(random_seed, int | np.integer):
            self._seed = np.random.default_rng(random_seed).integers(2**63)

    @property
    def draws(self) -> tuple[int, int]:
        """The numbers of chains and of draws."""
        sizes = chains_of(self.idata).sizes
        return sizes["chain"], sizes["draw"]

    def at(self, frame: Frame) -> "Walk":
        """The same at other rows."""
        other = copy(self)
        other.frame = frame
        return other

    def first_draw(self) -> Scenario:
        """One draw at all rows. Ask it first: that reads, and so checks, the columns needed."""
        return self.some_draws(1)

    def some_draws(self, count: int) -> Scenario:
        """Up to so many draws at all rows, from as many chains as they can be."""
        chains, length = min(self.draws[0], count), self.draws[1]
        kept = np.unique(np.linspace(0, length - 1, count // chains).astype(int))
        some = chains_of(self.idata).isel(chain=slice(chains), draw=kept)
        trace = {"posterior": some, "constant_data": group(self.idata, "constant_data")}
        frame = (
            self.frame if self.frame.reported is not None else replace(self.frame, reported=set())
        )
        return Scenario(xr.DataTree.from_dict(trace), frame, self.groups, self._seed)

    def chunks(self, measure: Measure, width: int = 0) -> Iterator[tuple[slice, Measure]]:
        """Some rows at a time, and the measure at them. It has `width` values a row and draw.

        A row of each new group comes along with every chunk, so that all draw the same effects.
        """
        size = min(_CHUNK // max(width * math.prod(self.draws), 1), CHUNK_ROWS)
        guests, count = self._rows_of_new_groups(), len(self.frame.index)
        size = max(size, len(guests), 1)
        for start in range(0, count, size):
            own = np.arange(start, min(start + size, count))
            frame = self.frame.take(np.append(own, np.setdiff1d(guests, own)))
            source = Scenario(self.idata, frame, self.groups, self._seed)
            yield slice(start, start + size), partial(_first_rows, len(own), measure, source)

    def means(self, measure: Measure, width: int, weights: Floats, cells: Any = None) -> Floats:
        """`cell_means` of a measure that takes no arguments, with one weight for each row."""
        chunks = self.chunks(measure, width)
        parts = ((rows, [values()], weights[rows]) for rows, values in chunks)
        return cell_means(parts, np.ones((len(weights), 1)) if cells is None else cells)[0]

    def _rows_of_new_groups(self) -> NDArray[np.intp]:
        found = [np.zeros(0, np.intp)]
        for term in self.model.parts(GroupTerm) if self._seed is not None else ():
            grouping = term.grouping
            counts = self.groups is None or grouping.name in self.groups
            if counts and grouping.columns <= set(self.frame.columns):
                positions = grouping.positions(self.frame, allow_new=True)
                labels, rows = np.unique(positions, return_index=True)
                found.append(rows[labels >= len(grouping.labels)])
        return np.unique(np.concatenate(found))


def _first_rows(count: int, measure: Measure, source: Scenario, *arguments: Any) -> Floats:
    return measure(source, *arguments)[..., :count]


def cell_means(parts: Iterable[tuple[slice, Iterable[Floats], Floats]], cells: Any) -> list[Floats]:
    """The weighted means of some quantities in each cell, each (chain, draw, ..., cell).

    Parameters
    ----------
    parts : iterable
        Some rows; the quantities there, each (chain, draw, ..., row); and the rows' weights,
        (row,) or (chain, draw, row).
    cells : matrix of shape (n, cell), sparse or not
        Each row's part in each cell. A cell with no weight has the mean NaN.
    """
    totals: dict[int, Any] = {}
    mass: Any = 0.0
    for rows, quantities, weights in parts:
        for at, values in enumerate(quantities):
            if values.dtype.kind not in "biuf":
                raise ValueError('Labels have no mean. Ask for kind="probability".')
            weights = like(weights, values)
            totals[at] = totals.get(at, 0.0) + _sums(values * weights, cells[rows])
        mass = mass + _sums(weights, cells[rows])
    with np.errstate(invalid="ignore"):
        return [total / mass for total in totals.values()]


def like(weights: Floats, values: Floats) -> Floats:
    """Weights that broadcast over whatever axes some values have between draws and rows."""
    missing = (1,) * (values.ndim - weights.ndim)
    return weights.reshape(*weights.shape[:-1], *missing, -1)


def _sums(values: Floats, cells: Any) -> Floats:
    return (values.reshape(-1, values.shape[-1]) @ cells).reshape(*values.shape[:-1], -1)
