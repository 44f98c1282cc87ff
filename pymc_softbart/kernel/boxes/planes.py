"""Which rows are in a box, from planes of bits that are made once for all rows.

A row's bin in a column has a high and a low digit, in base 32. A plane marks the rows in which one
digit is below some number, so that three planes decide any cut, and a column needs at most 64.

A category's code has two digits too, in a base of about the root of its number of levels. A plane
marks the rows in which one digit differs from some number, so that two planes decide any dummy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, Indices, aligned_zeros
from ..columns import NO_LEVEL, AnyColumns, Columns, as_columns
from ..jit import entry, inner, keep_code_small, use_widest_vectors
from .lanes import keep_passing
from .rules import CUT_BITS, CUTS, NO_RULE

_DIGIT_BITS = CUT_BITS // 2
_BASE = 1 << _DIGIT_BITS
_NO_ROWS, ALL_ROWS = 0, 1  # planes
_SURELY, _MAYBE, _LOW = range(3)  # a row is below a cut if it is in `surely | maybe & low`
_FOUND = 3  # no plane: a bit for each low digit that some row has with this high one


class Planes(NamedTuple):
    bits: Array  # (planes, words) uint64; a multiple of 8 words
    below: Array  # (columns, 4, _BASE) by the cut's high digit; `low` by its low one


@entry
def _fill_numbers(X: Columns, planes: Planes, count: int, levels: Array) -> None:
    """Add the planes of all columns that are no dummies, after the first `count`."""
    keep_code_small()
    bits, below = planes
    for column in range(len(X.origin)):
        if X.origin[column].level != NO_LEVEL:
            continue
        x = X.stored[X.origin[column].source]
        for row in range(len(x)):
            bin_, bit = min(int(x[row] * CUTS), CUTS - 1), np.uint64(1) << np.uint64(row & 63)
            levels[0, bin_ >> _DIGIT_BITS, row >> 6] |= bit
            levels[1, bin_ & (_BASE - 1), row >> 6] |= bit
            below[column, _FOUND, bin_ >> _DIGIT_BITS] |= 1 << (bin_ & (_BASE - 1))
        for digit in range(2):
            plane = _NO_ROWS
            for level in range(_BASE):
                below[column, _LOW if digit else _SURELY, level] = plane
                rows, found = levels[digit, level], np.uint64(0)
                for word in range(len(rows)):
                    found |= rows[word]
                if found:  # otherwise the last plane serves, which keeps flags in the cache
                    for word in range(len(rows)):
                        bits[count, word], rows[word] = bits[plane, word] | rows[word], 0
                    plane, count = count, count + 1
                if not digit:
                    below[column, _MAYBE, level] = plane


def _fill_dummies(X: Columns, planes: Planes, bases: Indices) -> int:
    """Add the planes of the stored rows that have a base; return how many there are then."""
    (bits, below), rows, widths = planes, np.arange(X.shape[1]), X.widths
    word, bit = rows >> 6, np.uint64(1) << (rows & 63).astype(np.uint64)
    np.add.at(bits[ALL_ROWS], word, bit)
    count, ends = ALL_ROWS + 1, widths.cumsum()
    for source in np.flatnonzero(bases):
        base, own = bases[source], below[ends[source] - widths[source] : ends[source]]
        codes, levels = X.stored[source].astype(np.intp), np.arange(len(own))
        own[:, _MAYBE] = ALL_ROWS
        for role, digit in ((_SURELY, np.floor_divide), (_LOW, np.remainder)):
            block = bits[count : count + base]
            np.add.at(block.reshape(-1), digit(codes, base) * bits.shape[1] + word, bit)
            block ^= bits[ALL_ROWS]
            own[:, role] = count + digit(levels, base)[:, None]
            count += base
    return int(count)


def make_planes(X: AnyColumns, order: Indices | None = None) -> Planes:
    """For points of the unit cube, taken in some order. Planes that go unused take no memory."""
    X, words = as_columns(X), -(-X.shape[1] // 512) * 8
    if order is not None:
        X = X._replace(stored=X.stored.take(order, axis=1))
    bases = np.ceil(np.sqrt(X.widths)).astype(np.int64) * X.is_category
    planes = Planes(
        aligned_zeros(2 + 2 * int(np.where(bases, bases, _BASE).sum()), words, dtype=np.uint64),
        np.zeros((X.shape[0], 4, _BASE), np.uint32),
    )
    count = _fill_dummies(X, planes, bases)
    _fill_numbers(X, planes, count, np.zeros((2, _BASE, words), np.uint64))
    return planes


def new_masks(planes: Planes, count: int) -> NDArray[np.uint64]:
    return aligned_zeros(count, -(-planes.bits.shape[1] // 64) * 64, dtype=np.uint64)


def new_rows(planes: Planes, *leading: int, dtype: type = np.float64) -> Array:
    """Zeros, with a last axis that covers every row of a mask."""
    return aligned_zeros(*leading, 64 * planes.bits.shape[1], dtype=dtype)


@inner
def rule_planes(rule: int, planes: Planes) -> tuple[int, int, int]:
    """`surely`, `maybe` and `low`. Where values are few, one plane serves as all three."""
    below, cut = planes.below[rule >> (CUT_BITS + 1)], (rule >> 1) & (CUTS - 1)
    high, low = cut >> _DIGIT_BITS, cut & (_BASE - 1)
    surely, maybe, found = below[_SURELY, high], below[_MAYBE, high], below[_FOUND, high]
    lower, both = found & ((1 << low) - 1), np.int64(surely) ^ np.int64(maybe)
    # Without branches, which no CPU could predict.
    surely ^= both * ((found > 0) & (lower == found))
    maybe ^= both * ((found > 0) & (lower == 0))
    last = np.int64(below[_LOW, low])
    return surely, maybe, last + (surely - last) * (surely == maybe)


@inner
def select_rows(rules: Array, planes: Planes, first: int, mask: Array) -> None:
    """Mark the rows that pass all rules, from the word `first` on."""
    use_widest_vectors()
    bits, last, is_filled = planes.bits, first + len(mask), False
    previous = bits[ALL_ROWS, first:last]
    for rule in rules:
        if rule == NO_RULE:
            continue
        surely, maybe, low = rule_planes(rule, planes)
        kept, flip = bits[surely, first:last], np.uint64(-(rule & 1))
        keep_passing(previous, kept, bits[maybe, first:], bits[low, first:], flip, mask)
        previous, is_filled = mask, True
    if not is_filled:
        keep_passing(previous, previous, previous, previous, np.uint64(0), mask)
