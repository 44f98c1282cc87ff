"""The values of boxes at rows, a chunk at a time."""

import numpy as np

from ...support.threads import in_threads
from ..arrays import Array, Indices, Vector, aligned_zeros
from ..columns import AnyColumns
from ..jit import entry, use_widest_vectors
from .lanes import masked_add
from .order import neighbourly_order
from .planes import Planes, make_planes, new_rows, select_rows
from .rules import QUANTUM, Boxes

_WORDS = 64  # of a chunk, whose sums stay in the fastest cache
_TASK = 2**27  # rows times boxes that are worth handing to another thread


@entry
def _add_boxes(
    rules: Array,
    values: Array,
    planes: Planes,
    words: tuple[int, int],
    run: int,
    scratch: tuple[Array, Array],
    out: Array,
) -> None:
    """Add boxes to some words of `out`, summing each `run` of them in the type of their values."""
    use_widest_vectors()
    mask, sums = scratch
    for first in range(words[0], words[1], _WORDS):
        for word in range(_WORDS):  # the last chunk may be short
            mask[word] = 0
        for draw in range(len(values)):
            own = out[draw, 64 * first : 64 * (first + _WORDS)]
            for start in range(0, values.shape[1], run):
                for box in range(start, min(start + run, values.shape[1])):
                    select_rows(rules[draw, box], planes, first, mask)
                    masked_add(mask, values[draw, box], sums)
                for row in range(len(own)):
                    own[row], sums[row] = own[row] + sums[row], 0


class OrderedRows:
    """Rows in an order that lets a box skip most of them.

    Attributes
    ----------
    order : array
        The row at each position.
    place : array
        The position of each row.
    """

    def __init__(self, X: AnyColumns, chances: Vector) -> None:
        self.order: Indices = neighbourly_order(X, chances)
        self.place = np.argsort(self.order)
        self.planes = make_planes(X, self.order)

    def values(self, draws: Boxes) -> Vector:
        """Those of rough parts with a leading axis of draws: (draws, rows).

        Values that are whole multiples of their quantum are summed as 32-bit integers, which is
        exact and takes half the time.
        """
        quanta, out = draws.units[:, [QUANTUM]], new_rows(self.planes, len(draws.values))
        values, run = draws.values / quanta, draws.values.shape[1]
        whole, words = np.rint(values), self.planes.bits.shape[1]
        largest = np.abs(whole).max(initial=1)
        if largest < 2**31 and np.abs(values - whole).max() <= 1e-13 * largest:
            values, run = whole.astype(np.int32), (2**31 - 1) // int(largest)
        step = _WORDS * -(-_TASK // (64 * _WORDS * values.size))

        def add(first: int) -> None:
            sums = aligned_zeros(64 * _WORDS, dtype=values.dtype.type)
            scratch, own = (np.zeros(_WORDS, np.uint64), sums), (first, min(first + step, words))
            _add_boxes(draws.rules, values, self.planes, own, run, scratch, out)

        in_threads(add, range(0, words, step))
        return quanta * out.take(self.place, axis=1)
