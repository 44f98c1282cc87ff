"""The map from a table of predictors to the unit cube, learned once from the training rows."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernel.columns import NO_LEVEL, ORIGIN, Columns
from ..support.memory import check_room
from . import stored
from .column import Column, Floats, read_column
from .learning import learn_predictors
from .levels import preview
from .predictor import Predictor
from .table import Table, find_columns, read_table
from .text import suggestion


@dataclass(frozen=True)
class Encoding:
    """The names, levels and knots of P predictors, which take up C unit columns.

    Attributes
    ----------
    predictors : tuple of Predictor
        One for each input column.
    by_name : bool
        Whether the training columns had names, by which later frames are matched.
    """

    predictors: tuple[Predictor, ...]
    by_name: bool

    @classmethod
    def learn(cls, X: Any, scaling: str = "smooth", *, names: Iterable[Any] | None = None) -> Self:
        """Learn an encoding from the training rows.

        Parameters
        ----------
        X : array, list, DataFrame, Series or DataArray
            Shape (n, P), or (n,) for one predictor.
        scaling : {"smooth", "quantile", "minmax", "both"}
            How numbers are mapped onto [0, 1].
        names : iterable, optional
            Names for the columns of an array, in place of x0, x1, ...
        """
        table = read_table(X)
        given = table.names if names is None else tuple(map(str, names))
        if given is not None and len(given) != table.column_count:
            raise ValueError(
                f"X has {table.column_count} columns, but {len(given)} names were given."
            )
        return cls(learn_predictors(table, given, scaling), by_name=given is not None)

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        """Rebuild an encoding from `to_dict`'s result; raise ValueError if that is damaged."""
        return cls(*stored.read(data))

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form, which survives JSON exactly."""
        return stored.write(self.predictors, self.by_name)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each predictor."""
        return tuple(predictor.name for predictor in self.predictors)

    @cached_property
    def fingerprint(self) -> int:
        """A hash of the names, levels and knots, below 2**48 so that a float64 holds it."""
        return stored.fingerprint(self.predictors)

    @cached_property
    def owner(self) -> NDArray[np.int64]:
        """The predictor that each unit column belongs to, shape (C,), non-decreasing."""
        return np.repeat(np.arange(len(self.predictors), dtype=np.int64), self._widths)

    @cached_property
    def sources(self) -> tuple[slice, ...]:
        """The stored rows of each predictor, in `Columns`."""
        counts = (1 if each.has_dummies else each.width for each in self.predictors)
        return tuple(starmap(slice, pairwise(accumulate(counts, initial=0))))

    def index(self, feature: str | int) -> int:
        """Return the position of a predictor that is given by name or by position."""
        if isinstance(feature, str):
            if feature not in self._position_of:
                raise ValueError(
                    f"There is no predictor {feature!r}.{suggestion(feature, self.names)} "
                    f"The fit has {preview(self.names)}."
                )
            return self._position_of[feature]
        if isinstance(feature, bool) or not isinstance(feature, int | np.integer):
            raise TypeError(f"Give a predictor by name or by position, not as {feature!r}.")
        if not 0 <= feature < len(self.names):
            raise ValueError(
                f"There is no predictor at position {feature}. Positions run from 0 to "
                f"{len(self.names) - 1}, for {preview(self.names)}."
            )
        return int(feature)

    def codes(self, X: Any) -> Floats:
        """Return the raw numeric form of X, shape (n, P).

        Numbers stay as they are, booleans become 0 and 1, times become seconds, categories the
        index of their level, and missing values NaN.
        """
        return np.stack([predictor.match(column) for predictor, column in self._read(X)], axis=1)

    def known_codes(self, X: Any) -> tuple[Floats, NDArray[np.bool_]]:
        """Return codes, and a mask of the cells that the fit knows nothing about; both (n, P).

        Those are unseen levels, and gaps in a column that had none. Their codes mean nothing.
        """
        codes, unknown = zip(*(p.match_known(column) for p, column in self._read(X)), strict=True)
        return np.stack(codes, axis=1), np.stack(unknown, axis=1)

    def unit(self, codes: ArrayLike) -> Floats:
        """`columns` as a matrix, shape (C, n), with every dummy written out."""
        columns = self.columns(codes)
        sizes = dict(zip(("columns (one for each level)", "rows"), columns.shape, strict=True))
        check_room(sizes, way_out="Group rare levels, or leave out the category with most.")
        return columns.dense()

    def columns(self, codes: ArrayLike) -> Columns:
        """Validate codes, shape (n, P), and map them to n points of the unit cube."""
        try:
            matrix = np.ma.asarray(codes, dtype=np.float64).filled(np.nan)
        except (TypeError, ValueError) as error:
            raise TypeError(
                "The predictors must be a matrix of numbers here. Pass frames to psb.set_data."
            ) from error
        table = read_table(matrix)
        self._check_shape(table)
        columns = self.blank_columns(len(matrix))
        for position, predictor in enumerate(self.predictors):
            column = np.ascontiguousarray(table.source(position))
            columns.stored[self.sources[position]] = predictor.unit(column)
        return columns

    def blank_columns(self, count: int) -> Columns:
        """So many points, whose stored rows are all 0."""
        return Columns(np.zeros((self.sources[-1].stop, count)), self._origin)

    @cached_property
    def _origin(self) -> NDArray[Any]:
        owner, origin = self.owner, np.empty(len(self.owner), ORIGIN)
        within = np.arange(len(owner)) - owner.searchsorted(owner)
        is_dummy = np.array([each.has_dummies for each in self.predictors])[owner]
        first = np.array([rows.start for rows in self.sources])[owner]
        origin["source"] = np.where(is_dummy, first, first + within)
        origin["level"] = np.where(is_dummy, within, NO_LEVEL)
        return origin

    @cached_property
    def _position_of(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def _widths(self) -> tuple[int, ...]:
        return tuple(predictor.width for predictor in self.predictors)

    def _read(self, X: Any) -> Iterator[tuple[Predictor, Column]]:
        table = read_table(X)
        for predictor, position in zip(self.predictors, self._positions(table), strict=True):
            yield predictor, read_column(table.source(position), predictor.name)

    def _positions(self, table: Table) -> Sequence[int]:
        """Return where each predictor is in `table`."""
        # A Series among many predictors is most likely a row, whatever its name.
        is_row = len(table.shape) == 1 and len(self.names) > 1
        if table.names and not is_row and (self.by_name or set(table.names) == set(self.names)):
            return find_columns(self.names, table.names)
        self._check_shape(table)
        positions = range(len(self.names))
        if table.names and len(table.names) > 1 and table.names != tuple(map(str, positions)):
            warnings.warn(
                f"The columns {preview(table.names)} are read by position, since the fit was made "
                "without names. Another order than in training gives wrong predictions. To match "
                "by name, fit on a frame. If the order is right, pass an array.",
                stacklevel=4,
            )
        return positions

    def _check_shape(self, table: Table) -> None:
        count = len(self.names)
        if len(table.shape) == 1 and count > 1:
            raise ValueError(
                f"X is one-dimensional, but the fit has {count} predictors. Pass one row with "
                f"shape (1, {count}): X[[i]] of an array, X.iloc[[i]] of a pandas frame."
            )
        if table.column_count != count:
            raise ValueError(
                f"X has {table.column_count} columns, but the fit has {count}, matched by "
                f"position. Pass exactly these, in order: {preview(self.names)}."
            )
