"""A rough part as float64 entries: a stream of bits, 59 to an entry (docs/format.md)."""

from functools import cache

import numpy as np

from ..arrays import Array, Vector
from ..jit import entry, inner, keep_code_small
from ..settings import MAX_BOXES, Prior
from .rules import CUT_BITS, CUTS, DEPTHS, MAX_DEPTH, NO_RULE, QUANTUM, VALUE_BITS, Boxes

_UNITS, _STREAM = 4, 6  # where these begin. Before them: the count, two widths, and the depths
_PAYLOAD = 59
_FRAME = 0b00111 << _PAYLOAD  # the leading bits that make any payload a number from 2**-127 to 2
_WIDEST = 32  # bits of a value
_FORMAT_2 = (24, 342534163425)  # the bits of a value and the depths, which that format left unsaid


def _rule_bits(columns: int) -> int:
    return (columns - 1).bit_length() + CUT_BITS + 1


@cache
def _length(count: int, rule_bits: int, value_bits: int, depths: tuple[int, ...]) -> int:
    bits = value_bits * count + rule_bits * int(np.resize(depths, count).sum())
    return _STREAM + -(-bits // _PAYLOAD)


def block_length(prior: Prior) -> int:
    return prior.rough and _length(prior.rough, _rule_bits(len(prior.group)), VALUE_BITS, DEPTHS)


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
                number = int(np.rint(boxes.values[box] / boxes.units[QUANTUM]))
                number += 1 << (VALUE_BITS - 1)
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
def _read(words: Array, widths: tuple[int, int], depths: Array, columns: int, draws: Boxes) -> bool:
    keep_code_small()
    (rule_bits, value_bits), valid = widths, True
    for draw in range(len(words)):
        position, stream = 0, words[draw]
        for box in range(draws.values.shape[1]):
            steps = _get(stream, position, value_bits) - (1 << (value_bits - 1))
            draws.values[draw, box] = steps * draws.units[draw, QUANTUM]
            position += value_bits
            for slot in range(depths[box % len(depths)]):
                rule = draws.rules[draw, box, slot] = _get(stream, position, rule_bits)
                valid &= rule >> (CUT_BITS + 1) < columns and (rule >> 1) & (CUTS - 1) > 0
                position += rule_bits
    return valid


def pack_boxes(boxes: Boxes, prior: Prior, out: Vector) -> None:
    """Fill the block of boxes whose values are rounded."""
    width, depths = _rule_bits(len(prior.group)), int("".join(map(str, DEPTHS)))
    out[:_STREAM] = len(boxes.values), width, VALUE_BITS, depths, *boxes.units
    _write(boxes, width, out[_STREAM:].view(np.int64))


def unpack_boxes(blocks: Array, columns: int) -> Boxes | None:
    """Read one block of finite numbers for each draw; None if they describe no boxes."""
    draws, length = blocks.shape
    if length <= _STREAM or blocks[:, :_STREAM].min() <= 0 or np.ptp(blocks[:, :_UNITS], 0).any():
        return None
    count, width, value_bits, digits = map(int, blocks[0, :_UNITS])
    depths = tuple(map(int, str(digits)))
    if not (
        1 <= count <= MAX_BOXES
        and width == _rule_bits(columns)
        and 1 <= value_bits <= _WIDEST
        and 1 <= min(depths) <= max(depths) <= MAX_DEPTH
        and length == _length(count, width, value_bits, depths)
    ):
        return None
    rules = np.full((draws, count, MAX_DEPTH), NO_RULE, np.int32)
    found = Boxes(rules, np.empty((draws, count)), blocks[:, _UNITS:_STREAM].copy())
    words = blocks[:, _STREAM:].copy().view(np.int64)
    return found if _read(words, (width, value_bits), np.array(depths), columns, found) else None


def from_format_2(blocks: Array) -> Array:
    return np.hstack([blocks[:, :2], np.tile(_FORMAT_2, (len(blocks), 1)), blocks[:, 2:]])
