"""Which rows are in a box, from planes of bits that are made once for all rows.

A row's bin in a column has a high and a low digit, in base 32. A plane marks the rows in which one
digit is below some number, so that three planes decide any cut, and a column needs at most 64.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array, aligned_zeros
from ..jit import entry, inner, keep_code_small, use_widest_vectors
from .lanes import keep_passing, masked_add
from .rules import CUT_BITS, CUTS, NO_RULE, Boxes

_DIGIT_BITS = CUT_BITS // 2
_BASE = 1 << _DIGIT_BITS
_NO_ROWS, ALL_ROWS = 0, 1  # planes
_NEIGHBOURS = 32  # rows that are too few to be worth ordering


class Planes(NamedTuple):
    bits: Array  # (planes, words) uint64; a multiple of 8 words
    below: Array  # (columns, 2, _BASE + 1) the plane in which the high or low digit is below k


@entry
def _fill_planes(X: Array, planes: Planes, levels: Array) -> None:
    keep_code_small()
    bits, count = planes.bits, ALL_ROWS + 1
    for row in range(X.shape[1]):
        bits[ALL_ROWS, row >> 6] |= np.uint64(1) << np.uint64(row & 63)
    for column in range(len(X)):
        for row in range(X.shape[1]):
            bin_, bit = (
                min(int(X[column, row] * CUTS), CUTS - 1),
                np.uint64(1) << np.uint64(row & 63),
            )
            levels[0, bin_ >> _DIGIT_BITS, row >> 6] |= bit
            levels[1, bin_ & (_BASE - 1), row >> 6] |= bit
        for digit in range(2):
            plane = _NO_ROWS
            for level in range(_BASE):
                rows, found = levels[digit, level], np.uint64(0)
                for word in range(len(rows)):
                    found |= rows[word]
                if found:  # otherwise the last plane serves, which keeps dummies in the cache
                    for word in range(len(rows)):
                        bits[count, word], rows[word] = bits[plane, word] | rows[word], 0
                    plane, count = count, count + 1
                planes.below[column, digit, level + 1] = plane


def make_planes(X: NDArray[np.float64]) -> Planes:
    """For (columns, rows) points of the unit cube. Planes that go unused take no memory."""
    words = -(-X.shape[1] // 512) * 8
    planes = Planes(
        aligned_zeros(2 + 2 * _BASE * len(X), words, dtype=np.uint64),
        np.zeros((len(X), 2, _BASE + 1), np.int32),
    )
    _fill_planes(np.ascontiguousarray(X), planes, np.zeros((2, _BASE, words), np.uint64))
    return planes


def new_masks(planes: Planes, count: int) -> NDArray[np.uint64]:
    return aligned_zeros(count, -(-planes.bits.shape[1] // 64) * 64, dtype=np.uint64)


def new_rows(planes: Planes, *leading: int, dtype: type = np.float64) -> Array:
    """Zeros, with a last axis that covers every row of a mask."""
    return aligned_zeros(*leading, 64 * planes.bits.shape[1], dtype=dtype)


@inner
def select_rows(rules: Array, planes: Planes, mask: Array) -> None:
    """Mark the rows that pass all rules."""
    use_widest_vectors()
    bits, previous, is_filled = planes.bits, planes.bits[ALL_ROWS], False
    for rule in rules:
        if rule == NO_RULE:
            continue
        below, cut = planes.below[rule >> (CUT_BITS + 1)], (rule >> 1) & (CUTS - 1)
        high, flip = cut >> _DIGIT_BITS, np.uint64(-(rule & 1))
        surely, maybe = bits[below[0, high]], bits[below[0, high + 1]]
        low = bits[below[1, cut & (_BASE - 1)]]
        keep_passing(previous, surely, maybe, low, flip, mask)
        previous, is_filled = mask, True
    if not is_filled:
        keep_passing(previous, previous, previous, previous, np.uint64(0), mask)


@entry
def add_boxes(rules: Array, values: Array, planes: Planes, mask: Array, out: Array) -> None:
    """Add (draws, boxes) boxes to the rows of `out`, (draws, rows)."""
    use_widest_vectors()
    for draw in range(len(values)):
        for box in range(values.shape[1]):
            select_rows(rules[draw, box], planes, mask)
            masked_add(mask, values[draw, box], out[draw])


def sum_boxes(draws: Boxes, planes: Planes) -> NDArray[np.float64]:
    """Values, (draws, rows), of rough parts at the rows of some planes, and their padding."""
    out = new_rows(planes, len(draws.values))
    add_boxes(draws.rules, draws.values, planes, new_masks(planes, 1)[0], out)
    return out


def neighbourly_order(X: NDArray[np.float64], chances: NDArray[np.float64]) -> NDArray[np.intp]:
    """An order of the rows in which similar ones share a word, so that a box touches few words."""
    done, waiting = [], [np.arange(X.shape[1])]
    while waiting:
        rows = waiting.pop()
        if len(rows) > _NEIGHBOURS:
            spread = X[:, rows[:: 1 + len(rows) // 256]].var(axis=1)
            x = X[np.argmax(chances * spread), rows]
            if (lower := x < x.mean()).any() and not lower.all():
                waiting += [rows[lower], rows[~lower]]
                continue
        done.append(rows)
    return np.concatenate(done)
