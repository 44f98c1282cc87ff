"""A rough part as float64 entries: a stream of bits, 59 to an entry (docs/format.md)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..jit import entry, inner, keep_code_small
from ..trees import Array
from .boxes import (
    CUT_BITS,
    CUTS,
    DEPTHS,
    MAX_BOXES,
    MAX_DEPTH,
    NO_RULE,
    QUANTUM,
    VALUE_BITS,
    Boxes,
)

_COUNT, _RULE_BITS, _UNITS, _STREAM = 0, 1, 2, 4  # where each part of the block begins
_PAYLOAD = 59
_FRAME = 0b00111 << _PAYLOAD  # the leading bits that make any payload a number from 2**-127 to 2
_ZERO = 1 << (VALUE_BITS - 1)


def _rule_bits(columns: int) -> int:
    return (columns - 1).bit_length() + CUT_BITS + 1


@cache
def block_length(count: int, columns: int) -> int:
    """The entries that `count` boxes take."""
    cycles, rest = divmod(count, len(DEPTHS))
    bits = VALUE_BITS * count + _rule_bits(columns) * (cycles * sum(DEPTHS) + sum(DEPTHS[:rest]))
    return _STREAM + -(-bits // _PAYLOAD) if count else 0


@inner
def _get(words: Array, position: int, width: int) -> int:
    word, shift = position // _PAYLOAD, position % _PAYLOAD
    number = (words[word] ^ _FRAME) >> shift
    if shift + width > _PAYLOAD:
        number |= words[word + 1] << (_PAYLOAD - shift)
    return number & ((1 << width) - 1)


@entry
def _write(boxes: Boxes, width: int, words: Array) -> None:
    keep_code_small()
    word = filled = waiting = 0
    for box in range(len(boxes.values)):
        for slot in range(-1, DEPTHS[box % len(DEPTHS)]):
            if slot < 0:
                number = int(np.rint(boxes.values[box] / boxes.units[QUANTUM])) + _ZERO
            else:
                number = boxes.rules[box, slot]
            size = VALUE_BITS if slot < 0 else width
            waiting, filled = waiting | number << filled, filled + size
            if filled >= _PAYLOAD:
                words[word] = _FRAME | waiting & ((1 << _PAYLOAD) - 1)
                word, filled = word + 1, filled - _PAYLOAD
                waiting = number >> (size - filled)
    if filled:
        words[word] = _FRAME | waiting


@entry
def _read(words: Array, width: int, columns: int, draws: Boxes) -> bool:
    keep_code_small()
    valid = True
    for draw in range(len(words)):
        position, stream = 0, words[draw]
        for box in range(draws.values.shape[1]):
            steps = _get(stream, position, VALUE_BITS) - _ZERO
            draws.values[draw, box] = steps * draws.units[draw, QUANTUM]
            position += VALUE_BITS
            for slot in range(DEPTHS[box % len(DEPTHS)]):
                rule = draws.rules[draw, box, slot] = _get(stream, position, width)
                valid &= rule >> (CUT_BITS + 1) < columns and (rule >> 1) & (CUTS - 1) > 0
                position += width
    return valid


def pack_boxes(boxes: Boxes, columns: int) -> NDArray[np.float64]:
    """The block of boxes whose values are rounded; empty if there are none."""
    words = np.empty(block_length(len(boxes.values), columns), np.int64)
    block = words.view(np.float64)
    if len(block):
        _write(boxes, _rule_bits(columns), words[_STREAM:])
        block[:_STREAM] = len(boxes.values), _rule_bits(columns), *boxes.units
    return block


def unpack_boxes(blocks: NDArray[np.float64], columns: int) -> Boxes | None:
    """Read one block of finite numbers for each draw; None if they describe no boxes."""
    draws, length = blocks.shape
    count, width = int(blocks[0, _COUNT]) if length else 0, _rule_bits(columns)
    if not 0 <= count <= MAX_BOXES or length != block_length(count, columns):
        return None
    rules = np.full((draws, count, MAX_DEPTH), NO_RULE, np.int32)
    if not count:
        return Boxes(rules, np.zeros((draws, 0)), np.tile([0.0, 1.0], (draws, 1)))
    found = Boxes(rules, np.empty((draws, count)), blocks[:, _UNITS:_STREAM].copy())
    words = blocks[:, _STREAM:].copy().view(np.int64)
    is_alike = (blocks[:, [_COUNT, _RULE_BITS]] == (count, width)).all() and found.units.min() > 0
    return found if is_alike and _read(words, width, columns, found) else None
