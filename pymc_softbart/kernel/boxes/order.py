"""An order of the rows in which similar ones share a word, so that a box touches few words."""

import numpy as np

from ..arrays import Indices, Vector
from ..columns import NO_LEVEL, AnyColumns, Columns, as_columns

_NEIGHBOURS = 32  # rows that are too few to be worth ordering
_MANY_LEVELS = 64


def _without_many_dummies(X: Columns, chances: Vector) -> tuple[Columns, Vector]:
    """A category of many levels as one number, its code. A dummy would split off too few rows."""
    origin, widths = X.origin.copy(), X.widths
    firsts, is_many = widths.cumsum() - widths, widths > _MANY_LEVELS
    kept, chances, codes = ~is_many[origin["source"]], chances.copy(), firsts[is_many]
    kept[codes], origin["level"][codes] = True, NO_LEVEL
    chances[codes] = (np.maximum.reduceat(chances, firsts) / widths**2)[is_many]
    return Columns(X.stored, origin[kept]), chances[kept]


def neighbourly_order(X: AnyColumns, chances: Vector) -> Indices:
    """Split the rows again and again, at the mean of the column that boxes separate most."""
    (stored, origin), chances = _without_many_dummies(as_columns(X), chances)
    done, waiting = [], [np.arange(stored.shape[1])]
    has_dummies = len(origin) > len(stored)
    while waiting:
        rows = waiting.pop()
        if len(rows) > _NEIGHBOURS:
            some = stored[:, rows[:: 1 + len(rows) // 256]]
            if has_dummies:
                some = np.asfortranarray(Columns(some, origin).dense())
            source, level = origin[np.argmax(chances * some.var(axis=1))].item()
            x = stored[source, rows]
            lower = x < x.mean() if level == NO_LEVEL else x != level
            if lower.any() and not lower.all():
                waiting += [rows[lower], rows[~lower]]
                continue
        done.append(rows)
    return np.concatenate(done)
