"""The rough part's shares, from tables.

A box's factors are 0 or 1, so a row has one of at most 64 patterns: bit j is set if it passes all
rules on the box's j-th player. A share depends on the row's pattern and on how often each pattern
is in the background.
"""

from functools import cache

import numpy as np

from ..arrays import Array, Indices, Vector
from ..columns import NO_LEVEL, Columns
from ..jit import entry, inner, use_widest_vectors
from ..reading import Formula, Game
from .rules import CUT_BITS, CUTS, MAX_DEPTH, NO_RULE, Boxes, columns_of

_NOBODY = np.iinfo(np.int64).max
_ABOVE_ALL = np.iinfo(np.int32).max  # a dummy is below any cut, except at its own level


def _binned(X: Columns) -> Columns:
    """Numbers as their bins, which pass a rule if they are below its cut. Codes are kept."""
    bins = np.where(X.is_category[:, None], X.stored, np.minimum(X.stored * CUTS, CUTS - 1))
    return X._replace(stored=bins.astype(np.int32))


@inner
def _find_failures(rules: Array, bits: Array, bins: Columns, failed: Array) -> None:
    """The complement of each row's pattern."""
    use_widest_vectors()
    for row in range(len(failed)):
        failed[row] = 0
    for slot in range(len(rules)):
        rule = rules[slot]
        if rule != NO_RULE:
            origin = bins.origin[rule >> (CUT_BITS + 1)]
            x, level = bins.stored[origin.source], origin.level
            cut = np.int32((rule >> 1) & (CUTS - 1) if level == NO_LEVEL else _ABOVE_ALL)
            below, above = np.uint8(bits[slot] * (rule & 1)), np.uint8(bits[slot] * (~rule & 1))
            for row in range(len(failed)):
                failed[row] |= below if (x[row] < cut) & (x[row] != level) else above


@entry
def _count(rules: Array, bits: Array, bins: Columns, failed: Array, counts: Array) -> None:
    for box in range(len(rules)):
        _find_failures(rules[box], bits[box], bins, failed)
        for row in range(len(failed)):
            counts[box, failed[row]] += 1


@entry
def _look_up(
    rules: Array, bits: Array, bins: Columns, failed: Array, tables: Array, slots: Array, out: Array
) -> None:
    for box in range(len(rules)):
        _find_failures(rules[box], bits[box], bins, failed)
        for share in range(slots.shape[1]):
            table, total = tables[box, share], out[slots[box, share]]
            for row in range(len(failed)):
                total[row] += table[failed[row]]


@cache
def _by_patterns(formula: Formula, d: int) -> Vector:
    """A box's shares as (failures of one background row, share, failures of the row)."""
    factors = 1.0 - (np.arange(1 << d) >> np.arange(d)[:, None] & 1)
    return formula(np.tile(factors, (1 << d, 1, 1)), factors.T[:, :, None])


def _players(rules: Array, player: Indices) -> tuple[Indices, Indices]:
    """Each box's distinct players in order, then `_NOBODY`; and the bit of each rule's player."""
    of_rule = np.where(rules == NO_RULE, _NOBODY, player[columns_of(rules)])
    players = np.sort(of_rule, axis=1)
    players[:, 1:][players[:, 1:] == players[:, :-1]] = _NOBODY
    players.sort(axis=1)
    return players, np.left_shift(1, sum(each[:, None] < of_rule for each in players.T))


def add_shares(boxes: Boxes, game: Game, out: Vector) -> None:
    rows, background = game.rows.made(_binned), game.background.made(_binned)
    failed = [np.empty(each.shape[1], np.uint8) for each in (rows, background)]
    players, all_bits = _players(boxes.rules, game.player)
    sizes = (players != _NOBODY).sum(axis=1)
    for d in range(1, MAX_DEPTH + 1):
        chosen = np.flatnonzero(sizes == d)
        rules, bits = boxes.rules[chosen], all_bits[chosen]
        counts = np.zeros((len(chosen), 1 << d), np.int64)
        _count(rules, bits, background, failed[1], counts)
        weights = counts * (boxes.values[chosen, None] / background.shape[1])
        tables = np.tensordot(weights, _by_patterns(game.formula, d), 1)
        places = np.ascontiguousarray(game.slots(players[chosen, :d]))
        _look_up(rules, bits, rows, failed[0], tables, places, out)
