"""The linear part of a partial linear model: a design matrix."""

import itertools

import numpy as np

from ..predictors import Encoding
from ..predictors.column import Floats
from ..predictors.roles import check_varies
from .expression import Variable, to_table
from .formula import Term, distinct_variables
from .frame import Frame


class LinearDesign:
    """The columns Z of some terms, centred at their training means.

    A category is compared with its first level, except in an interaction whose other factors are
    not a term themselves: there each level has a column.

    Attributes
    ----------
    names : list of str
        Such as ``dose``, ``site[b]`` or ``dose:site[b]``.
    spread : ndarray of shape (columns,)
        Training sd of each column; 1 for a level that no training row has.
    """

    def __init__(self, terms: list[Term], frame: Frame) -> None:
        self.variables = distinct_variables(terms)
        for variable in self.variables:
            values = variable.read_as("linear term", frame).column.values
            check_varies(values, variable.name, "linear term")
        self._encoding = Encoding.learn(to_table(self.variables, frame), "minmax")
        present = {frozenset(term) for term in [*terms, ()]}
        # Each column is a product of factors: a variable's position, and a level's or None.
        self._columns: list[tuple[tuple[int, int | None], ...]] = []
        for term in terms:
            factors = [self._factors(v, frozenset(term) - {v} in present) for v in term]
            self._columns += itertools.product(*factors)
        self.names = [":".join(self._name(*each) for each in column) for column in self._columns]
        products = self._products(frame)
        self._centre = products.mean(axis=0)
        self.spread = np.where(np.ptp(products, axis=0) > 0, products.std(axis=0), 1.0)

    def matrix(self, frame: Frame) -> Floats:
        """Z less its training means, shape (n, columns)."""
        return self._products(frame) - self._centre

    def _factors(self, variable: Variable, skip_first: bool) -> list[tuple[int, int | None]]:
        position = self.variables.index(variable)
        levels = self._encoding.predictors[position].level_codes
        return [(position, level) for level in levels[skip_first:]] or [(position, None)]

    def _name(self, position: int, level: int | None) -> str:
        predictor = self._encoding.predictors[position]
        return predictor.name if level is None else f"{predictor.name}[{predictor.levels[level]}]"

    def _products(self, frame: Frame) -> Floats:
        codes = self._encoding.codes(to_table(self.variables, frame))
        products = np.ones((len(codes), len(self._columns)))
        for product, factors in zip(products.T, self._columns, strict=True):
            for position, level in factors:
                product *= codes[:, position] if level is None else codes[:, position] == level
        return products
