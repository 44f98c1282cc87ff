"""Rows with equal predictors, at which f is one number.

The sampler then works on the distinct rows alone. To it, that is just another log-density of fewer
values, so nothing in it changes, and it stays exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..kernel.arrays import Indices, Vector

LEAST_ROWS = 2000  # on fewer, a sweep is cheap anyway
_MOST_DISTINCT = 2 / 3  # merged rows have unequal weights, which cost the boxes a third more


class Repeats(NamedTuple):
    first: Indices  # one row of each kind
    kind: Indices  # of each row

    def summed(self, values: Vector) -> Vector:
        """Over the rows of each kind. They are the last axis, and the result is flat."""
        each = values.reshape(-1, len(self.kind))
        return np.concatenate([np.bincount(self.kind, own, len(self.first)) for own in each])


def find_repeats(tables: Sequence[Vector]) -> Repeats | None:
    """The rows that are equal in all of some (rows, columns) tables; None if too few are."""
    rows = len(tables[0])
    if rows < LEAST_ROWS or any(len(table) != rows for table in tables):
        return None
    kind = np.zeros(rows, np.int64)
    for column in (column for table in tables for column in table.reshape(rows, -1).T):
        codes, values = pd.factorize(column, use_na_sentinel=False)
        kind, kinds = pd.factorize(kind * len(values) + codes)
        if len(kinds) > _MOST_DISTINCT * rows:
            return None
    return Repeats(np.unique(kind, return_index=True)[1], kind)
