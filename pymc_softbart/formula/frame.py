"""A user's frame as named columns that no longer depend on its library or dtypes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..predictors.column import DOUBLE, Column, read_column
from ..predictors.levels import preview
from ..predictors.table import read_table, row_labels
from ..predictors.text import suggestion

FORMAT_VERSION = 3  # of a saved fit
CHUNK_ROWS = 2048  # at a time, where only a summary of their draws is wanted


@dataclass(frozen=True, eq=False)
class Frame:
    """Columns that are read when first asked for, so that unused ones cannot fail.

    Attributes
    ----------
    names : tuple of str
        All of the columns, used or not.
    index : pandas.Index
        The rows' labels.
    columns : dict
        Copies of those read so far.
    source : callable or None
        Gives the original column at a position.
    training : Frame or None
        For new rows, the rows of the fit.
    accepted : bool
        Whether a fit has taken these rows already, so that their spelling is not questioned.
    version : int
        The format of the saved fit that these rows belong to. They and its formulas are read as
        they were in that format (docs/format.md).
    settled : dict
        The defaults that a model has derived from these rows. A saved fit brings them back.
    held : dict
        From expressions' trees to one-row columns: the values that all rows get in their place.
    reported : set or None
        In a user's new rows, the predictors that have been reported as out of range. Other rows,
        and parts of those, are not checked.
    """

    names: tuple[str, ...]
    index: pd.Index
    columns: dict[str, Column] = field(default_factory=dict)
    source: Callable[[int], Any] | None = None
    training: "Frame | None" = None
    accepted: bool = False
    version: int = FORMAT_VERSION
    settled: dict[str, Any] = field(default_factory=dict)
    held: dict[tuple[Any, ...], Column] = field(default_factory=dict)
    reported: set[str] | None = None

    @property
    def format_1(self) -> bool:
        """Whether long integers are rounded, and levels sorted."""
        return self.version == 1

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            found.setdefault(name, []).append(position)
        return found

    def __getitem__(self, name: str) -> Column:
        if name not in self.columns:
            if name not in self._positions or self.source is None:
                raise missing_column(name, self.names)
            first, *others = self._positions[name]
            if others:
                raise ValueError(
                    f"`data` has duplicate columns named {name!r}. Rename or drop one."
                )
            column = read_column(self.source(first), name)
            if self.format_1:
                column = column._replace(order=(), exact=None)
            if self.version < 3:
                column = column._replace(precision=DOUBLE)
            self.columns[name] = column.take(slice(None))
        return self.columns[name]

    def detached(self) -> "Frame":
        """The columns read so far, without the original frame."""
        return replace(self, source=None, accepted=True, reported=None)

    def new_rows(self, data: Any) -> "Frame":
        """View `data` as new rows for the fit that was made from this frame."""
        if isinstance(data, Frame):
            return data
        frame = replace(read_frame(data), reported=set())
        return replace(frame, training=self, accepted=self.format_1, version=self.version)

    def for_new_text(self) -> "Frame":
        """A copy in which formulas mean what they do today, whatever the format of its fit."""
        return replace(self, columns=dict(self.columns), version=FORMAT_VERSION)

    def settle(self, key: str, derive: Callable[[], Any]) -> Any:
        """A default that is derived once, and is never derived again for a saved fit."""
        if key not in self.settled:
            self.settled[key] = derive()
        return self.settled[key]

    def take(self, rows: slice | NDArray[np.intp]) -> "Frame":
        """Some rows of the columns read so far."""
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self.detached(), index=self.index[rows], columns=columns)

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator["Frame"]:
        """The columns read so far, `size` rows at a time."""
        for start in range(0, len(self.index), size):
            yield self.take(slice(start, start + size))


def read_frame(data: Any) -> Frame:
    """View a pandas or polars frame, or a mapping from names to columns."""
    if isinstance(data, Frame):
        return data
    data = pd.DataFrame(data) if isinstance(data, Mapping) else data
    table = read_table(data, "`data`")
    if table.names is None or isinstance(data, pd.Series):
        raise TypeError(
            f"`data` must be a frame with named columns, not a {type(data).__name__}. Wrap an "
            "array in pd.DataFrame(X, columns=...), and pass one row as data.iloc[[i]]."
        )
    index = row_labels(data)
    index = pd.RangeIndex(table.shape[0]) if index is None else index.to_flat_index()
    return Frame(table.names, index, source=table.source)


def missing_column(name: str, names: tuple[str, ...]) -> ValueError:
    """The error for a column that is not among `names`."""
    return ValueError(
        f"`data` has no column {name!r}.{suggestion(name, names)} It has {preview(names)}."
    )
