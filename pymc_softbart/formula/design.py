"""The design matrix of linear terms, varying coefficients and the slopes of groups."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from ..predictors import Encoding
from ..predictors.column import Floats
from ..predictors.roles import check_varies
from .algebra import Product, distinct_variables
from .expression import to_table
from .frame import Frame

Rows = slice | NDArray[np.intp]
ALL_ROWS = slice(None)

_MAX_COLUMNS = 10_000


class Design:
    """The columns Z of some terms.

    A category is compared with its first level that has rows that count, except in an interaction
    whose other factors are not a term themselves: there each level has a column. Without an
    `intercept`, the first category has a column for each level too.

    Attributes
    ----------
    names : list of str
        Such as ``dose``, ``site[b]`` or ``dose:site[b]``.
    centre, spread : ndarray of shape (columns,)
        Training mean and sd of each column; the sd is 1 for a level that no training row has.
    """

    def __init__(
        self,
        terms: list[Product],
        frame: Frame,
        role: str,
        *,
        intercept: bool = True,
        counted: Rows = ALL_ROWS,
    ) -> None:
        self.variables = distinct_variables(terms)
        for variable in self.variables:
            values = variable.read_as(role, frame).column.values
            check_varies(values, variable.name, role)
        table = to_table(self.variables, frame)
        self._encoding = Encoding.learn(table, "minmax")
        # Fits of earlier formats took the first level, with or without rows.
        seen = self._encoding.codes(table)[counted] if frame.version >= 3 else None
        present = {frozenset(term) for term in terms + [()] * intercept}
        # Each column is a product of factors: a variable's position, and a level's or None.
        self._columns: list[tuple[tuple[int, int | None], ...]] = []
        at = {variable: position for position, variable in enumerate(self.variables)}
        for term in terms:
            factors = [self._factors(at[v], frozenset(term) - {v} in present, seen) for v in term]
            if len(self._columns) + math.prod(map(len, factors)) > _MAX_COLUMNS:
                raise ValueError(
                    f"The {role} {':'.join(v.name for v in term)!r} takes the design beyond "
                    f"{_MAX_COLUMNS:,} columns. Leave it to the forest, or make it a group term."
                )
            self._columns += itertools.product(*factors)
            if len(term) == 1 and factors[0][0][1] is not None:  # its levels span the intercept
                present.add(frozenset())
        self.names = [":".join(self._name(*each) for each in column) for column in self._columns]
        products = self.matrix(frame)
        self.centre = products.mean(axis=0)
        self.spread = np.where(np.ptp(products, axis=0) > 0, products.std(axis=0), 1.0)

    def _factors(
        self, position: int, has_reference: bool, seen: Floats | None
    ) -> list[tuple[int, int | None]]:
        levels = self._encoding.predictors[position].level_codes
        if levels and has_reference:
            levels.pop(0 if seen is None else int(np.isin(levels, seen[:, position]).argmax()))
        return [(position, level) for level in levels] or [(position, None)]

    def _name(self, position: int, level: int | None) -> str:
        predictor = self._encoding.predictors[position]
        return predictor.name if level is None else f"{predictor.name}[{predictor.levels[level]}]"

    def matrix(self, frame: Frame) -> Floats:
        """Z, shape (n, columns)."""
        codes = self._encoding.codes(to_table(self.variables, frame))
        products = np.ones((len(codes), len(self._columns)))
        for product, factors in zip(products.T, self._columns, strict=True):
            for position, level in factors:
                product *= codes[:, position] if level is None else codes[:, position] == level
        return products
